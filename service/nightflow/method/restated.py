"""Each day's loss as known now, from a zone's stored days, events and bills."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.bills import Bill
from nightflow.method.plain import known
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, Event


def restate(
    days: Sequence[Day],
    events: Sequence[Event],
    zone: ZoneMethod,
    timezone: ZoneInfo,
    bills: Sequence[Bill] = (),
    dismissed_m3: Floats | None = None,
) -> Floats:
    """(days, 3): the m³ lost on each day and the ends of its 90% interval. NaN where unknown.

    `days` is the zone's whole history, oldest first. `dismissed_m3` holds each day's water
    that passed for a leak and was found to be none.
    """
    rows = [(day["best_leak_m3"], day["best_low_m3"], day["best_high_m3"]) for day in days]
    lost_m3 = np.array(rows, np.float64).reshape(-1, 3)
    return lost_m3 if dismissed_m3 is None else np.maximum(lost_m3 - dismissed_m3[:, None], 0)


def write_restated(days: Sequence[Day], lost_m3: Floats) -> None:
    """Put the rows of `restate` into their days' records."""
    for day, leak, low, high in zip(days, *map(known, lost_m3.T), strict=True):
        day.update({"restated_leak_m3": leak, "restated_low_m3": low, "restated_high_m3": high})
