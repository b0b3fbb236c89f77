"""Hours that cannot be computed again: moving them to another clock, and combining them."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.series.calendar import HOUR_S
from nightflow.series.types import Hours, ZoneHours

Series = TypeVar("Series", Hours, ZoneHours)


def overlay(base: Series, other: Series, where: Bools) -> Series:
    """`base` with these hours taken from `other`, which is on the same edges."""
    merged: dict[str, Any] = {}
    for name in {field.name for field in fields(base)} - {"edges_s", "calendar"}:
        own, theirs = getattr(base, name), getattr(other, name)
        if own.size:
            merged[name] = own.copy()
            merged[name][where] = theirs[where] if theirs.shape == own.shape else np.nan
    return replace(base, **merged)


def regrid(old: Hours, edges_s: Floats) -> Hours:
    """Whole hours on other edges, which lie within theirs and a number of quarters away.

    An old hour is split by its quarters, or evenly if it has none. A new hour is known only as
    well as the worse of the two that it comes from.
    """
    middles_s = edges_s[:-1, None] + np.diff(edges_s)[:, None] * (np.arange(4) + 0.5) / 4
    hour, quarter = np.divmod(((middles_s - old.edges_s[0]) // (HOUR_S / 4)).astype(int), 4)
    average = old.quarters.mean(axis=1)
    uneven = np.nan_to_num(old.quarters - average[:, None])[hour, quarter]
    # A level's quarters are its rise, which says nothing about its mean.
    of_mean = np.isclose(average, old.mean, rtol=0.01)[hour]
    return Hours(
        edges_s,
        mean=(old.mean[hour] + uneven * of_mean).mean(axis=1),
        change=(old.change[hour] + uneven).mean(axis=1) * np.diff(edges_s) / HOUR_S,
        coverage=old.coverage[hour].min(axis=1),
        flags=np.bitwise_or.reduce(old.flags[hour], axis=1),
        quarters=old.quarters[hour, quarter],
        resolution_m3=old.resolution_m3[hour].max(axis=1),
    )
