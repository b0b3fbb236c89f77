"""The one error that users are meant to read."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and, if there is one, the cure."""

    def __str__(self) -> str:
        """A `Message` comes back with its code."""
        only = self.args[0] if len(self.args) == 1 else None
        return only if isinstance(only, str) else super().__str__()
