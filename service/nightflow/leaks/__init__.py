"""Leaks from their start to a verified repair, and the water that a zone could recover. Pure."""
