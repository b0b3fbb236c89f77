"""Ordinary use that can look like a burst: a busy day, a day off, or residents coming back."""

import numpy as np

from nightflow.method.detection import robust
from nightflow.method.detection.forecast import Forecast
from nightflow.method.detection.pattern import Pattern
from nightflow.method.detection.table import HOURS, WEEK, Table

_BUSY_HOURS = 5


def explained_m3h(
    table: Table, pattern: Pattern, ahead: Forecast, cell: int, hours: int, size_m3h: float
) -> float:
    """How much of an excess, over the `hours` that end with `cell`, is better put down to use."""
    return max(
        _day_off_m3h(table, ahead, cell, hours),
        _busy_day_m3h(table, ahead, cell, hours),
        _return_m3h(table, pattern, cell, hours, size_m3h),
    )


def _busy_day_m3h(table: Table, ahead: Forecast, cell: int, hours: int) -> float:
    """What these hours gain if they run as far over, in proportion, as all those just before."""
    row, clock = divmod(cell, HOURS)
    first = clock + 1 - hours
    before = slice(max(first - _BUSY_HOURS, 0), max(first, 0))
    expected_m3h = ahead.expected_m3h[row]
    over = table.flow_m3h[row, before] / expected_m3h[before] - 1
    if len(over) < 3 or not ((over > 0) & (over < 1)).all():
        return 0.0
    gain_m3h = robust.median(over[-3:]) * robust.mean(expected_m3h[first : clock + 1])
    return max(float(gain_m3h - ahead.carried_m3h[(row + 1) * HOURS + first]), 0.0)


def _day_off_m3h(table: Table, ahead: Forecast, cell: int, hours: int) -> float:
    """What a Sunday would add to these hours, if the morning shows a day off that no list has."""
    row, clock = divmod(cell, HOURS)
    first = clock + 1 - hours
    if first <= 0:
        return 0.0
    flow, expected, sunday = table.flow_m3h[row], ahead.expected_m3h[row], ahead.sunday_m3h[row]
    as_sunday, as_usual = (robust.mean((flow - day)[:first] ** 2) for day in (sunday, expected))
    added_m3h = float(robust.mean((sunday - expected)[first : clock + 1]))
    return added_m3h if as_sunday < as_usual / 2 and added_m3h > 0 else 0.0


def _return_m3h(table: Table, pattern: Pattern, cell: int, hours: int, size_m3h: float) -> float:
    """The use that these hours lacked last week, if its return explains most of the excess."""
    row, clock = divmod(cell, HOURS)
    week, today = pattern.place(row)
    adjusted_m3h = pattern.adjusted_m3h[week, :today]
    lack_m3h = robust.median(adjusted_m3h, axis=0) - robust.median(adjusted_m3h[-WEEK:], axis=0)
    # What the night lacked too may be a leak that was repaired.
    lack_m3h -= np.maximum(robust.mean(lack_m3h[table.night]), 0)
    use_m3h = float(robust.mean(lack_m3h[np.arange(clock + 1 - hours, clock + 1)]))
    return use_m3h if use_m3h > size_m3h / 2 else 0.0
