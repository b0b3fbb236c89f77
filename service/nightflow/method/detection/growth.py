"""Slow growth: a trend test on weekly medians of the night flow.

The night flow must rise in each third of 6 or 12 weeks, by more than a threshold that grows with
its noise. The day's mean must rise by about as much, as it does for a leak and not for use.
"""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.method.detection import robust
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Table

MOST_K = 0.9  # nearer 1, use and leakage have the same shape

_SPANS_WEEKS = (6, 12)  # each splits into thirds
_WEEKS = max(_SPANS_WEEKS) + 1
_DAYS = _WEEKS * WEEK
_LEAST_SHARE = 0.05  # of the mean flow: the seasons move a night by nearly this much
_SCATTERS = 6.0  # times the median absolute second difference of the weekly nights
_LEAST_THIRD = 0.15  # of the growth in each third of the span, or it is a step
_MOST_OF_WEEK = 4


@dataclass(frozen=True, eq=False)
class Growth:
    """By the table's rows."""

    found: Bools
    flat: Bools  # nothing like growth is left in view
    nights_m3h: Floats  # (rows, weeks): weekly medians, ending on the row's day
    span_weeks: Floats

    def describe(self, row: int) -> tuple[int, float]:
        """Days since it began and its size now, from a least-squares hinge (flat, then linear)."""
        nights_m3h = self.nights_m3h[row, -int(self.span_weeks[row]) - 1 :]
        age_days = np.arange(len(nights_m3h))[::-1] * WEEK + WEEK / 2
        known = np.isfinite(nights_m3h)
        onsets = np.arange(2 * WEEK, int(age_days[0]) + 1)
        ramps = np.maximum(onsets[:, None] - age_days[known], 0)
        ramps -= ramps.mean(-1, keepdims=True)
        fit, norm = (ramps * nights_m3h[known]).sum(-1), (ramps**2).sum(-1)
        best = np.argmax(fit / np.sqrt(norm))
        size_m3h = max(fit[best] / norm[best] * onsets[best], nights_m3h[-1] - nights_m3h[0])
        return int(onsets[best]), float(size_m3h)


def leak_part(night_m3h: Floats, day_m3h: Floats, k_night: Floats) -> Floats:
    """What more or less use does not explain of a change, times 1 - K.

    Use moves the night by at most K times what it moves the day's mean; a leak moves both alike.
    """
    return night_m3h - k_night * day_m3h


def follow(table: Table, past: Checkpoints, least_m3h: Floats) -> Growth:
    nights = table.flow_m3h[:, table.night]
    daily = np.stack([robust.mean(nights), robust.mean(table.flow_m3h)], axis=1)
    daily[robust.count(table.flow_m3h) < HOURS - 3] = np.nan
    daily = past.join("night_and_day_m3h", _DAYS - 1, daily)
    weekly = robust.median(robust.windows(daily, WEEK), axis=1, at_least=_MOST_OF_WEEK)
    weekly = robust.windows(weekly, _DAYS - WEEK + 1)[:, ::WEEK]
    night_m3h, day_m3h = weekly[..., 0], weekly[..., 1]
    second_differences = np.abs(night_m3h[:, 2:] - 2 * night_m3h[:, 1:-1] + night_m3h[:, :-2])
    needed_m3h = np.fmax(_LEAST_SHARE * np.abs(day_m3h[:, -1]), least_m3h)
    needed_m3h += _SCATTERS * robust.median(second_differences)
    flat, span_weeks = np.ones(table.days, dtype=bool), np.zeros(table.days)
    for span in _SPANS_WEEKS:
        marks = night_m3h[:, -span - 1 :: span // 3]
        rise_m3h = marks[:, -1] - marks[:, 0]
        day_rise_m3h = day_m3h[:, -1] - day_m3h[:, -span - 1]
        k_night = np.fmin(marks[:, 0] / day_m3h[:, -span - 1], MOST_K)
        found = (
            (rise_m3h > needed_m3h)
            & ((marks[:, 1:] - marks[:, :-1]).min(-1) > _LEAST_THIRD * rise_m3h)
            & (leak_part(rise_m3h, day_rise_m3h, k_night) > (1 - k_night) * rise_m3h / 2)
            & (day_rise_m3h > rise_m3h / 2)
        )
        span_weeks[found] = span
        lowest_m3h = np.fmin.reduce(night_m3h[:, -span - 1 :], axis=-1)
        flat &= night_m3h[:, -1] - lowest_m3h < needed_m3h / 2
    return Growth(span_weeks > 0, flat, night_m3h, span_weeks)
