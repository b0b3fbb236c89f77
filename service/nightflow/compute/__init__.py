"""The work queue: hours, zones and their schedule."""
