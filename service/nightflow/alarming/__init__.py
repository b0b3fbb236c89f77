"""Runs the alarm rules and records their changes."""
