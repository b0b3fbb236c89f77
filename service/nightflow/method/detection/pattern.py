"""A zone's weekly seasonality: each weekday's effect on each hour, refitted every Monday."""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.daytypes import HOLIDAY
from nightflow.method.detection import robust
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Table

# Enough to see each weekday several times, and short enough to stay within a season.
LEARNT_DAYS = 8 * WEEK
WEDNESDAY, SUNDAY = 2, 6
_WEEKDAY = np.arange(LEARNT_DAYS + WEEK) % WEEK
_FROM_MIDWEEK = (np.arange(WEEK)[:, None] - WEEK // 2) / WEEK
_MOST_OF_WEEK = 5  # so that the median is a working day's
_OUTLIER_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class Pattern:
    """For each week that the table touches: the `LEARNT_DAYS` before it, then its own seven."""

    skipped: int  # days of the first week that lie before the table
    flow_m3h: Floats  # (weeks, days, 24)
    adjusted_m3h: Floats  # the flow less its weekday's effect
    effect_m3h: Floats  # (weeks, 7, 24)
    usual_m3h: Floats  # (weeks, 24): the adjusted flow of the last three weeks
    mean_m3h: Floats  # weeks

    def place(self, row: int) -> tuple[int, int]:
        """A table row's week, and its day within that week's arrays."""
        week, weekday = divmod(row + self.skipped, WEEK)
        return week, LEARNT_DAYS + weekday

    def by_day(self, values: Floats, days: int) -> Floats:
        """(weeks, 7, ...) as the table's rows."""
        return values.reshape(-1, *values.shape[2:])[self.skipped : self.skipped + days]

    def each_day(self, values: Floats, days: int) -> Floats:
        """(weeks, ...) as the table's rows."""
        return values[(np.arange(days) + self.skipped) // WEEK]


def learn(table: Table, past: Checkpoints) -> Pattern:
    skipped = (table.first_day - 1) % WEEK

    def by_week(name: str, rows: Floats) -> Floats:
        joined = past.join(name, LEARNT_DAYS + WEEK - 1, rows)[WEEK - 1 - skipped :]
        to_come = np.full((-len(joined) % WEEK, *rows.shape[1:]), np.nan)
        return robust.windows(np.concatenate([joined, to_come]), LEARNT_DAYS + WEEK, WEEK)

    flow_m3h = by_week("flow_m3h", table.flow_m3h)
    measured = robust.count(table.flow_m3h) > 0
    holiday = by_week("holiday", np.where(measured & (table.types == HOLIDAY), 1.0, np.nan)) == 1
    learnt_m3h = flow_m3h[:, :LEARNT_DAYS]
    effect_m3h = _weekday_effects(np.where(holiday[:, :LEARNT_DAYS, None], np.nan, learnt_m3h))
    adjusted_m3h = flow_m3h - effect_m3h[:, _WEEKDAY]
    usual_m3h = robust.median(adjusted_m3h[:, LEARNT_DAYS - 3 * WEEK : LEARNT_DAYS], axis=1)
    if holiday.any():
        # Most holidays look like a Sunday, but some zones work through them.
        week, day = np.nonzero(holiday)
        both = np.stack([adjusted_m3h[week, day], flow_m3h[week, day] - effect_m3h[week, SUNDAY]])
        residual = both - usual_m3h[week]
        misfit = robust.mean(np.abs(residual - robust.median(residual)[..., None]))
        adjusted_m3h[week, day] = np.where((misfit[0] < misfit[1])[:, None], both[0], both[1])
    mean_m3h = robust.median(robust.mean(np.abs(learnt_m3h)))
    return Pattern(skipped, flow_m3h, adjusted_m3h, effect_m3h, usual_m3h, mean_m3h)


def _weekday_effects(flow_m3h: Floats) -> Floats:
    """How each weekday's hours differ from the same hours of the rest of their week."""
    weeks = flow_m3h.reshape(len(flow_m3h), -1, WEEK, HOURS)
    middle = robust.median(weeks, axis=2, at_least=_MOST_OF_WEEK)
    offset = weeks - (middle[:, :, None] + _weekly_trend(middle)[:, :, None] * _FROM_MIDWEEK)
    offset = offset.reshape(len(weeks), -1, WEEK * HOURS)
    # Break an even median's tie towards zero: a leak may have begun in the other week.
    seen = robust.count(offset, axis=1)[:, None]
    tie_break = np.where((seen > 0) & (seen % 2 == 0), 0.0, np.nan)
    typical = robust.median(np.concatenate([offset, tie_break], axis=1), axis=1)[:, None]
    scatter = robust.median(np.abs(offset - typical).reshape(flow_m3h.shape), axis=1)
    limit = np.tile(_OUTLIER_SIGMAS * robust.MEDIAN_TO_SIGMA * scatter, WEEK)[:, None]
    effect = robust.mean(robust.clip(offset, typical, limit), axis=1).reshape(-1, WEEK, HOURS)
    # A weekday not yet seen is taken for an ordinary one; a weekend stays unknown.
    effect[:, :5] = robust.zeroed(effect[:, :5])
    return effect


def _weekly_trend(middle_m3h: Floats) -> Floats:
    """Each week's steady rise, which is no effect of its weekdays. A single step gives none."""
    rises = robust.zeroed(middle_m3h[:, 1:] - middle_m3h[:, :-1])
    into, out_of = rises[:, :-1], rises[:, 1:]
    inner = np.maximum(np.minimum(into, out_of), 0) + np.minimum(np.maximum(into, out_of), 0)
    return np.concatenate([inner[:, :1], inner, inner[:, -1:]], axis=1)
