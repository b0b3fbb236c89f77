"""Billed use, as an input of the method."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True, order=True)
class Bill:
    """What a zone's customers were billed for a period, both dates included, net of credits.

    A zone's bills reach the method oldest first, and do not overlap. There may be gaps.
    """

    first: date
    last: date
    volume_m3: float

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1
