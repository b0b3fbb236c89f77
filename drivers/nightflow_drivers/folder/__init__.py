"""A folder into which loggers and historians drop files."""
