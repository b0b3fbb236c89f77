"""How a delivery fails."""


class Undelivered(Exception):
    """Its text holds no secret, and no address."""

    def __init__(self, cause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s  # how long the target asked to be left alone
