"""Signs that the method does not fit a zone. A sign must recur to give a warning."""

import numpy as np

from nightflow.arrays import Bools
from nightflow.method import messages
from nightflow.method.measure import Measures, Spans
from nightflow.method.settings import ZoneMethod
from nightflow.series.types import ZoneHours

SIGNS = (messages.NIGHT_USE, messages.UNMETERED_TANK)
_MEMORY_DAYS = 14
_RECURS = 0.35  # more often than a weekend, when the night is rightly late
_QUIET_HOURS = 3


def daily_signs(hours: ZoneHours, zone: ZoneMethod, spans: Spans, means: Measures) -> Bools:
    """(days, signs): whether each day shows each of `SIGNS`."""
    flow_m3h, day = hours.flow_m3h[spans.hours], spans.day
    mean_m3h = means.day_flow_m3h

    # Irrigation and night work: some other three hours are clearly quieter than the night.
    run_m3h = np.full(len(day), np.nan)
    sums = flow_m3h[2:] + flow_m3h[1:-1] + flow_m3h[:-2]
    run_m3h[2:] = np.where(day[2:] == day[:-2], sums / _QUIET_HOURS, np.nan)
    quiet_m3h = spans.lowest(run_m3h)
    by_pressure_m3h = np.fmax(means.k_leak - 1, 0) * quiet_m3h
    excess_m3h = means.night_flow_m3h - quiet_m3h - by_pressure_m3h
    night_use = excess_m3h > np.maximum((mean_m3h - quiet_m3h) / 3, mean_m3h / 20)

    # A pump that fills a tank: the flow leaps by half its range within an hour, both ways.
    # A morning does so only upwards. In one building, a few baths do the same.
    leap_m3h = np.full(len(day), np.nan)
    leap_m3h[1:] = np.where(day[1:] == day[:-1], np.diff(flow_m3h), np.nan)
    both_ways_m3h = np.minimum(spans.highest(leap_m3h), spans.highest(-leap_m3h))
    range_m3h = spans.highest(flow_m3h) - spans.lowest(flow_m3h)
    switching = both_ways_m3h > np.maximum(range_m3h / 2, mean_m3h / 3)
    return np.column_stack([night_use, switching & (zone.type == "station")])


def recurring(shares: list[float], signs: list[bool]) -> list[str]:
    """Update each sign's exponential moving average, and return the warnings that are due."""
    warnings: list[str] = []
    for i, shown in enumerate(signs):
        shares[i] += (shown - shares[i]) / _MEMORY_DAYS
        if shares[i] > _RECURS:
            warnings.append(SIGNS[i])
    return warnings
