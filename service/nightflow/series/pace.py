"""Moved to `rates`."""

from nightflow.series.rates import OVERLOAD

__all__ = ["OVERLOAD"]
