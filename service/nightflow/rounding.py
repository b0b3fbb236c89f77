"""Estimates, rounded to what their doubt supports. `estimate` in the page's words.js is alike."""

from collections.abc import Callable
from math import ceil, floor, log10


def decimals_for(value: float, doubt: float | None = None) -> int:
    """The decimals worth showing; negative for tens and hundreds.

    Two significant figures, and a third where `doubt`, half the width of the value's
    interval, is under two units of the second.
    """
    if not value:
        return 0
    second = 1 - floor(log10(abs(value) / 0.995))  # 9.96 is 10, not 10.0
    return min(second + (doubt is not None and doubt < 2 * 10.0**-second), 3)


def rounded(value: float, doubt: float | None = None) -> float:
    """577.9 is 580 with no doubt given or with one of 120, and 578 with one of 8."""
    return _to_decimals(value, decimals_for(value, doubt), lambda x: floor(x + 0.5))


def rounded_interval(low: float, high: float) -> tuple[float, float]:
    """Both ends to the same place, and outwards, so that rounding claims no certainty."""
    decimals = decimals_for(max(abs(low), abs(high)), (high - low) / 2)
    return _to_decimals(low, decimals, floor), _to_decimals(high, decimals, ceil)


def five_digits(value: float) -> float:
    """For storing: more than is known, and it hides the order in which sums were taken."""
    return float(f"{value:.5g}")


def _to_decimals(value: float, decimals: int, to_whole: Callable[[float], int]) -> float:
    scale = 10.0**decimals
    return round(to_whole(round(value * scale, 6)) / scale, decimals)
