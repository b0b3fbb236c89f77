"""Steps in the daily level: a two-window change-point test.

The winsorised means of the last 3 to 7 days and of the week before are compared with a threshold
that grows with the level's scatter. The onset is the hour that maximises a backward cumulative
sum (CUSUM). The shape of the change over the day then tells a leak from a change in use.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nightflow.arrays import Floats, Ints
from nightflow.method.detection import robust
from nightflow.method.detection.growth import MOST_K, leak_part
from nightflow.method.detection.level import Level
from nightflow.method.detection.pattern import LEARNT_DAYS, Pattern
from nightflow.method.detection.table import HOURS, WEEK, Table

LEAST_SHARE = 0.018  # of the mean flow: a quiet district's nights drift nearly this in a week
SCATTERS = 1.05  # sets the rate of false alarms
WINDOW_DAYS = 4 * WEEK  # days without data are skipped, this far back

_USED = 2 * WEEK
_AFTER_DAYS = np.arange(3, WEEK + 1)  # a median of three withstands one outlier
_AWAY = np.arange(WEEK)
# For each length and each side of the step, the days from the step outwards. Past the end is NaN.
_SIDES = np.array(
    [[_USED - days - 1 - _AWAY, np.minimum(_USED - days + _AWAY, _USED)] for days in _AFTER_DAYS]
)
# The level drifts, so the days nearest the step say most about it.
_DAY_WEIGHTS = (2 * WEEK - _AWAY).astype(np.float64)
_LEAST_WHOLE_DAYS = 2
_EVENING_HOURS = 6
_MORE_BY_DAY = 1.5  # the day's change over the night's: 1 for a leak, and 2 or more for use
_WARM_DAYS = 5
_REJECT_LOG_ODDS = 6.0  # the log odds against a leak, in any one view, that set a change aside


Cause = Literal["leak", "use", "unclear"]


@dataclass(frozen=True)
class Step:
    onset_hour: int
    cause: Cause
    size_m3h: float  # negative for a drop
    abrupt: bool  # it clearly came from one day to the next
    carries_on: bool  # the level was already moving that way


class Steps:
    """`strength` is above 1 on the days that end with a step in view, or below -1 for a drop."""

    def __init__(
        self, table: Table, pattern: Pattern, level: Level, least_m3h: Floats, since_day: int
    ) -> None:
        self._table, self._pattern, self._level = table, pattern, level
        days = table.days
        recent = robust.windows(level.level_m3h.T, WINDOW_DAYS)[LEARNT_DAYS + 1 - WINDOW_DAYS :]
        self._recent_m3h = pattern.by_day(recent.transpose(2, 0, 1), days)
        self._scatter_m3h = pattern.each_day(level.scatter_m3h, days)
        self._least_m3h = np.fmax(LEAST_SHARE * pattern.each_day(pattern.mean_m3h, days), least_m3h)
        self.strength = np.zeros(days)
        self._change_m3h = np.zeros(days)
        self._after_days = np.zeros(days, dtype=np.int64)
        self._used = np.zeros((days, _USED), dtype=np.int64)
        self._levels_m3h = np.zeros((days, _USED + 1))
        self.scan(slice(0, days), since_day)

    def scan(self, rows: slice, since_day: int) -> None:
        """Test these rows, using only the days after `since_day`, when the last step was."""
        recent = self._recent_m3h[rows]
        row = np.arange(len(recent))
        day = (self._table.first_day + rows.start + row)[:, None] + np.arange(1 - WINDOW_DAYS, 1)
        recent = np.where(day > since_day, recent, np.nan)
        used = np.argsort(recent == recent, kind="stable")[:, -_USED:]
        levels = np.full((len(recent), _USED + 1), np.nan)
        levels[:, :-1] = recent[row[:, None], used]
        scatter = self._scatter_m3h[rows, None]
        sides = np.take(levels, _SIDES, axis=1)
        sides = robust.clip(sides, robust.median(sides)[..., None], scatter[..., None, None])
        means = robust.mean(sides, weights=_DAY_WEIGHTS)
        change = means[..., 1] - means[..., 0]
        # It must still be there today.
        today = recent[:, -1:] - means[..., 0]
        lasting = robust.clip(change, 0.0, np.maximum(today * np.sign(change) + scatter, 0))
        before_days, shortness = robust.count(sides[:, :, 0]), WEEK / _AFTER_DAYS
        noise = SCATTERS * scatter * shortness * np.sqrt(WEEK / before_days)
        strength = lasting / (self._least_m3h[rows, None] * np.sqrt(shortness) + noise)
        strength = np.where(before_days >= 2, robust.zeroed(strength), 0.0)
        best = np.abs(strength).round(9).argmax(-1)
        self.strength[rows], self._change_m3h[rows] = strength[row, best], change[row, best]
        self._after_days[rows] = _AFTER_DAYS[best]
        self._used[rows], self._levels_m3h[rows] = used, levels

    def examine(self, row: int) -> Step | None:
        """The step in view on this day, unless its cause is unclear."""
        week, today = self._pattern.place(row)
        known = np.isfinite(self._levels_m3h[row, :-1])
        days = (today + 1 - WINDOW_DAYS + self._used[row])[known]
        after = int(self._after_days[row])
        days = days[-after - WEEK :]
        adjusted_m3h = self._pattern.adjusted_m3h[week, days]
        before_m3h = robust.median(adjusted_m3h[:-after], axis=0)
        change_m3h = float(self._change_m3h[row])
        shares = (adjusted_m3h - before_m3h) / change_m3h
        index, clock = divmod(_onset(shares, self._level.precision[week]), HOURS)
        # The day of the onset is part old and part new, so it is left out.
        whole_days = len(days) - index - 1
        if whole_days < _LEAST_WHOLE_DAYS:
            return None
        cause = self._cause(np.delete(shares, index, axis=0), whole_days, before_m3h)
        if cause == "unclear":
            return None
        onset_day = self._table.first_day + row - today + int(days[index])
        return self._measure(row, days, index, onset_day * HOURS + clock, cause)

    def _cause(self, shares: Floats, after: int, before_m3h: Floats) -> Cause:
        """A leak shows in full in the night net of use, the day's mean, and the last evening."""
        night = self._table.night
        k_night = np.fmin(robust.mean(before_m3h[night]) / robust.mean(before_m3h), MOST_K)
        night_share, day_share = robust.mean(shares[:, night]), robust.mean(shares)
        leak_share = leak_part(night_share, day_share, k_night) / (1 - k_night)
        at_night = float(robust.median(night_share[-after:]))
        day_share /= np.fmax(at_night, 1)
        views = np.stack([leak_share, day_share, robust.median(shares[:, -_EVENING_HOURS:])])
        found = robust.median(views[:, -after:])
        errors = np.concatenate([views[:, :-after], views[:, -after:] - found[:, None]], axis=1)
        sigma = robust.MEDIAN_TO_SIGMA * robust.median(np.abs(errors))
        found[-1] = views[-1, -1]
        # Use moves the day's mean more than twice as far as it moves the night.
        use_changed = found[1] - 1 > 3 * sigma[1] and found[1] > max(
            2 * min(at_night, 1), _MORE_BY_DAY
        )
        if use_changed and found[0] < 0.5:
            return "use"
        # A warm spell lifts the night too, and takes some days to show what it is.
        if found[1] > _MORE_BY_DAY and (after < _WARM_DAYS or found[0] < 0.5):
            return "unclear"
        return "unclear" if (found + _REJECT_LOG_ODDS * sigma**2 < 0.5).any() else "leak"

    def _measure(
        self, row: int, days: Ints, onset: int, onset_hour: int, cause: Cause
    ) -> Step | None:
        level_m3h = self._level.level_m3h[self._pattern.place(row)[0]]
        before, after = level_m3h[days[:onset]], level_m3h[days[onset + 1 :]]
        base_m3h, change_m3h = float(robust.median(before)), float(self._change_m3h[row])
        size_m3h = float(robust.median(after)) - base_m3h
        if not size_m3h / change_m3h > 0.5:
            return None
        earlier_m3h = robust.median(level_m3h[days[onset] - 2 * WEEK : days[onset] - WEEK])
        moves_m3h = np.diff(level_m3h[days])
        slope_m3h = robust.median(moves_m3h)
        sigma = robust.MEDIAN_TO_SIGMA * robust.median(np.abs(moves_m3h - slope_m3h))
        jump = (after[0] - before[-1] - 2 * slope_m3h) / size_m3h
        abrupt = jump > 0.5 + max(float(sigma) / abs(size_m3h), 0.1)
        carries_on = (base_m3h - earlier_m3h) / size_m3h > 0.25
        return Step(onset_hour, cause, size_m3h, bool(abrupt), bool(carries_on))


def _onset(shares: Floats, precision: Floats) -> int:
    """The hour, after the first day, from which the whole change fits better than none."""
    gain = robust.zeroed(robust.clip(shares, 0.5, 1.0) - 0.5) * precision / precision.sum()
    to_end = np.cumsum(gain[1:].ravel()[::-1]).round(9)
    return shares.size - 1 - int(to_end.argmax())
