"""Ordinary use that can look like a burst: another kind of day, the weather, or the clock."""

from datetime import date

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.detection import robust
from nightflow.method.detection.forecast import Forecast
from nightflow.method.detection.pattern import Pattern
from nightflow.method.detection.table import HOURS, WEEK, Table

_BUSY_HOURS = 5
_COMPARED_HOURS = 10
_LAGS_H = np.array([-3, -2, -1, 1, 2, 3])[:, None]
_TIE = 2.0  # of chi-square: a burst has a free size, which Akaike's criterion charges this for
_JUMP = 2.0  # and a clock that jumps within these very hours has a free onset
_RAMP_HOURS = 4  # watering builds up over an afternoon, where a pipe breaks within the hour
_HUMP_HOURS = np.array([5, 7])[:, None, None]  # from its start to its peak
_WARM_HOURS = range(12, 22)
_NEW_YEAR_UNTIL_H = 7
_EVENING = slice(18, 23)


def explained_m3h(
    table: Table, pattern: Pattern, ahead: Forecast, cell: int, hours: int, size_m3h: float
) -> float:
    """How much of an excess, over the `hours` that end with `cell`, is better put down to use."""
    return max(
        _day_off_m3h(table, ahead, cell, hours),
        _busy_day_m3h(table, ahead, cell, hours),
        _return_m3h(table, pattern, cell, hours, size_m3h),
        _new_year_m3h(table, ahead, cell, hours),
        size_m3h * _better_shape(ahead, cell, hours),
    )


def _new_year_m3h(table: Table, ahead: Forecast, cell: int, hours: int) -> float:
    """On New Year's night, use can stay as high as on an evening."""
    row, clock = divmod(cell, HOURS)
    day = date.fromordinal(table.first_day + row)
    if (day.month, day.day) != (1, 1) or clock >= _NEW_YEAR_UNTIL_H:
        return 0.0
    usual_m3h = ahead.usual_m3h[row]
    night_m3h = robust.mean(usual_m3h[np.arange(clock + 1 - hours, clock + 1)])
    return float(np.fmax(robust.mean(usual_m3h[_EVENING]) - night_m3h, 0))


def _better_shape(ahead: Forecast, cell: int, hours: int) -> float:
    """The share of an excess that some shape of use explains, if it fits as well as a step does.

    The shapes are a working day's, a Sunday's, the day's own at another time of the clock, and a
    warm afternoon's ramp or hump. Each is compared with the last hours by its chi-square.
    """
    row, clock = divmod(cell, HOURS)
    window = slice(cell + HOURS + 1 - _COMPARED_HOURS, cell + HOURS + 1)
    clocks = np.arange(clock + 1 - _COMPARED_HOURS, clock + 1)
    start = cell + WEEK * HOURS + 1 - _COMPARED_HOURS
    level_m3h = robust.zeroed(robust.median(ahead.history_m3h[start - HOURS : start]))
    surplus_m3h = ahead.surplus_m3h[window] - level_m3h
    weight = robust.zeroed((ahead.sigma_m3h[window] * ahead.volatility[window]) ** -2)
    weight, surplus_m3h = weight * (surplus_m3h == surplus_m3h), robust.zeroed(surplus_m3h)

    def chi_square(shapes_m3h: Floats) -> Floats:
        misfit: Floats = ((surplus_m3h - shapes_m3h) ** 2 * weight).sum(-1)
        return misfit

    def scaled(shapes: Floats) -> Floats:
        size = (shapes * surplus_m3h * weight).sum(-1) / (shapes**2 * weight).sum(-1)
        fitted: Floats = robust.zeroed(size)[:, None] * shapes
        return fitted

    # For each onset, the hours since then. A step's first hour may be half of one.
    since_h = np.maximum(np.arange(_COMPARED_HOURS) - np.arange(_COMPARED_HOURS)[:, None] + 1.0, 0)
    steps = np.concatenate([np.minimum(since_h, 1), np.minimum(since_h[:-1] / 2, 1)])
    burst = chi_square(scaled(steps)).min()

    usual_m3h = ahead.usual_m3h[row]
    expected_m3h = np.where(clocks < 0, usual_m3h[clocks], ahead.expected_m3h[row, clocks])
    other_days = np.stack([ahead.workday_m3h[row], ahead.sunday_m3h[row]])[:, clocks]
    lagged_m3h = usual_m3h[(clocks - _LAGS_H) % HOURS] - expected_m3h
    onsets = (since_h > 0)[: _COMPARED_HOURS + 1 - hours, None]
    shapes_m3h = np.concatenate(
        [(other_days - expected_m3h) * (clocks >= 0), *(lagged_m3h * onsets)]
    )
    shapes_m3h = robust.zeroed(shapes_m3h)
    misfit = chi_square(shapes_m3h) - _TIE
    misfit[len(other_days) + len(_LAGS_H) :] += _JUMP
    if clock in _WARM_HOURS:
        ramps = since_h[: _COMPARED_HOURS + 1 - _RAMP_HOURS]
        humps = np.sin(np.pi / 2 * ramps / _HUMP_HOURS) ** 2
        ramps_m3h = scaled(np.concatenate([ramps, *humps]))
        shapes_m3h = np.concatenate([shapes_m3h, ramps_m3h])
        misfit = np.append(misfit, chi_square(ramps_m3h) + _TIE)
    best = int(misfit.argmin())
    share = shapes_m3h[best, -hours:].sum() / surplus_m3h[-hours:].sum()
    return float(share) if misfit[best] < burst and share > 0 else 0.0


def _busy_day_m3h(table: Table, ahead: Forecast, cell: int, hours: int) -> float:
    """What these hours gain if they run as far over, in proportion, as all those just before."""
    row, clock = divmod(cell, HOURS)
    first = clock + 1 - hours
    before = slice(max(first - _BUSY_HOURS, 0), max(first, 0))
    expected_m3h = ahead.expected_m3h[row]
    over = table.live_m3h[row, before] / expected_m3h[before] - 1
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
    flow, expected, sunday = table.live_m3h[row], ahead.expected_m3h[row], ahead.sunday_m3h[row]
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
