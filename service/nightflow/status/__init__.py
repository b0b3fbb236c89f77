"""Health, and the snapshots that outputs read."""
