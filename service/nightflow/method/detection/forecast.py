"""The one-hour-ahead forecast of the flow, and its standard deviation.

The baseline is the last week's median for that hour, plus the weekday's effect. An autoregressive
term carries part of the recent residuals forward. Sigma comes from the last four weeks' mean
absolute errors, and is scaled by the last 24 hours' volatility.
"""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.daytypes import HOLIDAY
from nightflow.method.detection import robust
from nightflow.method.detection.pattern import LEARNT_DAYS, SUNDAY, WEDNESDAY, Pattern
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Table

ABSORBED_HOURS = 5 * HOURS  # by then the last week's median holds a leak that still runs

_SCATTER_DAYS = 4 * WEEK
_RECENT_HOURS = 12
# A warm day stays above the pattern for hours, so this much of a surplus is expected to go on.
_CARRY_LAST, _CARRY_RECENT = 0.25, 0.4
_MOST_CARRIED_DEFICIT = 0.05  # of the mean flow: the end of a shut-off is no burst
_LEAST_SIGMA_SHARE = 0.005
_LEAST_SIGMA_M3H = 1e-6
_OUTLIER_MEANS = 5
_SAME_KIND_WEIGHT = 3.0  # working days and weekends are noisy at different hours
_WEEKEND = np.arange(WEEK) >= 5
_DAY_WEIGHTS = np.where(
    _WEEKEND[(np.arange(WEEK)[:, None] + np.arange(_SCATTER_DAYS)) % WEEK] == _WEEKEND[:, None],
    _SAME_KIND_WEIGHT,
    1.0,
)
_AROUND = (np.arange(HOURS)[:, None] + np.array([-1, 0, 0, 1])) % HOURS  # its own counts twice


@dataclass(frozen=True, eq=False)
class Forecast:
    """Hour after hour, from the day before the table."""

    surplus_m3h: Floats  # the residual: the flow less the baseline
    carried_m3h: Floats  # the autoregressive forecast of the surplus
    sigma_m3h: Floats
    volatility: Floats  # the factor on sigma, from the last 24 hours' errors
    expected_m3h: Floats  # (days, 24), the table's own days
    usual_m3h: Floats  # the same, had none been a holiday
    sunday_m3h: Floats  # the same, had all been Sundays
    workday_m3h: Floats  # the same, had all been working days
    history_m3h: Floats  # the surplus again, from a week before the table


def forecast(table: Table, pattern: Pattern, past: Checkpoints) -> Forecast:
    last_week = robust.windows(pattern.adjusted_m3h.swapaxes(0, 1)[LEARNT_DAYS - WEEK : -1], WEEK)
    base_m3h = robust.median(
        pattern.by_day(last_week.transpose(2, 0, 3, 1), table.days), at_least=3
    )
    usual_m3h = table.shifted(base_m3h + pattern.by_day(pattern.effect_m3h, table.days))
    sunday_m3h, workday_m3h = (
        table.shifted(base_m3h + pattern.each_day(pattern.effect_m3h[:, weekday], table.days))
        for weekday in (SUNDAY, WEDNESDAY)
    )
    between = nearest_between(table.live_m3h, usual_m3h, sunday_m3h)
    expected_m3h = np.where((table.types == HOLIDAY)[:, None], between, usual_m3h)
    mean_m3h = pattern.each_day(pattern.mean_m3h, table.days)

    history = past.join("surplus_m3h", WEEK, table.live_m3h - expected_m3h).ravel()
    own = WEEK * HOURS
    carried_m3h = carried(history[own - HOURS :], mean_m3h)

    error = np.abs(history[own:].reshape(-1, HOURS) - carried_m3h)
    errors_m3h = past.join("miss_m3h", _SCATTER_DAYS, table.shifted(error, -1))
    sigma = table.shifted(_sigma(errors_m3h, pattern.skipped))
    least_m3h = np.fmax(_LEAST_SIGMA_SHARE * mean_m3h, _LEAST_SIGMA_M3H)
    sigma = np.maximum(sigma, least_m3h[:, None])
    factor = volatility(past.join("misfit", 1, misfit(error, sigma)).ravel()).reshape(-1, HOURS)
    joined = past.join("forecast", 1, np.stack([carried_m3h, sigma, factor], axis=1))
    carried_m3h, sigma, factor = joined.swapaxes(0, 1).reshape(3, -1)
    return Forecast(
        history[own - HOURS :],
        carried_m3h,
        sigma,
        factor,
        expected_m3h,
        usual_m3h,
        sunday_m3h,
        workday_m3h,
        history,
    )


def nearest_between(flow_m3h: Floats, usual_m3h: Floats, sunday_m3h: Floats) -> Floats:
    """On a holiday, anything between its weekday's flow and a Sunday's is as expected."""
    return robust.clip(flow_m3h, (usual_m3h + sunday_m3h) / 2, np.abs(usual_m3h - sunday_m3h) / 2)


def carried(surplus_m3h: Floats, mean_m3h: Floats) -> Floats:
    """(days, 24), of the days after the first of `surplus_m3h`."""
    recent = robust.windows(surplus_m3h[HOURS - _RECENT_HOURS : -1], _RECENT_HOURS)
    recent, last = robust.zeroed(robust.median(recent)), surplus_m3h[HOURS - 1 : -1]
    ahead_m3h = _CARRY_RECENT * recent + _CARRY_LAST * np.where(last == last, last, recent)
    return np.maximum(ahead_m3h.reshape(-1, HOURS), -_MOST_CARRIED_DEFICIT * mean_m3h[:, None])


def misfit(error_m3h: Floats, sigma_m3h: Floats) -> Floats:
    return np.minimum(error_m3h / sigma_m3h, 4) * robust.MEAN_TO_SIGMA


def volatility(misfits: Floats) -> Floats:
    """Of the hours after the first 24."""
    # The square root shrinks the mean standardised error towards 1. An unknown hour counts as 1.
    misfits = np.where(misfits == misfits, misfits, 1.0)
    mean = np.add.reduce(robust.windows(misfits[:-1], HOURS).copy(), -1) / HOURS
    factor: Floats = np.sqrt(np.maximum(mean, 0.25))
    return factor


def _sigma(error_m3h: Floats, first_weekday: int) -> Floats:
    """From the absolute errors at that hour and its neighbours on the days before."""
    known = robust.windows((error_m3h == error_m3h)[:-1].astype(np.float64), _SCATTER_DAYS)
    errors = robust.windows(robust.zeroed(error_m3h[:-1]), _SCATTER_DAYS)
    weights = _DAY_WEIGHTS[(np.arange(len(errors)) + first_weekday) % WEEK, None]
    total = weights @ known
    typical = weights @ np.minimum(errors, _OUTLIER_MEANS * (weights @ errors) / total) / total
    variance = np.where(total >= WEEK, typical, np.nan)[:, 0] ** 2
    variance = robust.mean(variance[:, _AROUND])
    sigma_m3h: Floats = robust.MEAN_TO_SIGMA * np.sqrt(variance)
    return sigma_m3h
