"""Readings in: buffering, clock steps and imports."""
