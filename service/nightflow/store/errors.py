"""Temporary failures of the store."""


class Unavailable(Exception):
    """The database cannot be used now. Trying again later may work."""
