"""Local days, cut into the hours that they really have."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Floats, Ints

HOUR_S = 3600
DAY_S = 86400
_STEP_S = 900  # every modern offset from UTC, and every change of one, is on a quarter hour
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Whole local days from `first` on. Shared between callers, so its arrays are read-only."""

    timezone: ZoneInfo
    first: date
    edges_s: Floats  # n + 1 hour boundaries, in seconds since 1970 UTC
    day: Ints  # n: each hour's day, counted from `first`
    clock_hour: Ints  # n: 0 to 23; one repeats in autumn and one is missing in spring
    day_starts: Ints  # days + 1: each day's first hour, then n

    @property
    def days(self) -> int:
        return len(self.day_starts) - 1

    def date(self, day: int) -> date:
        return self.first + timedelta(days=day)


def local_date(time_s: float, timezone: ZoneInfo) -> date:
    return datetime.fromtimestamp(time_s, timezone).date()


def local_iso(time_s: float, timezone: ZoneInfo) -> str:
    """ISO 8601 with the offset, on the zone's clock."""
    return datetime.fromtimestamp(time_s, timezone).isoformat()


def day_start_s(day: date, timezone: ZoneInfo) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=timezone).timestamp()


@lru_cache(maxsize=64)
def hour_start_s(time_s: float, timezone: ZoneInfo) -> float:
    """The start of the local hour that holds `time_s`."""
    day = local_date(time_s, timezone)
    edges_s = local_days(timezone, day, day).edges_s
    return float(edges_s[max(int(np.searchsorted(edges_s, time_s, "right")) - 1, 0)])


@lru_cache(maxsize=32)
def local_days(timezone: ZoneInfo, first: date, last: date) -> Calendar:
    """The calendar from `first` to `last`, both included."""
    first_day, days = (first - _EPOCH).days, (last - first).days + 1
    steps_s = np.arange((first_day - 1) * DAY_S, (first_day + days + 1) * DAY_S, _STEP_S)
    local_s = steps_s + _offsets_s(steps_s, timezone)
    day = np.maximum.accumulate(local_s // DAY_S) - first_day
    cuts = np.flatnonzero((local_s % HOUR_S == 0) | (np.diff(day, prepend=day[0]) > 0))
    begin, end = np.searchsorted(day[cuts], [0, days])
    starts = cuts[begin:end]
    arrays = (
        steps_s[cuts[begin : end + 1]].astype(np.float64),
        day[starts],
        local_s[starts] % DAY_S // HOUR_S,
        np.searchsorted(day[starts], np.arange(days + 1)),
    )
    for array in arrays:
        array.flags.writeable = False
    return Calendar(timezone, first, *arrays)


def _offsets_s(steps_s: Ints, timezone: ZoneInfo) -> Ints:
    """The offset at each step of whole UTC days, asking step by step only where it changes."""

    def offset_s(time_s: int) -> int:
        moment = datetime.fromtimestamp(time_s, UTC).astimezone(timezone)
        return round((moment.utcoffset() or timedelta()).total_seconds() / _STEP_S) * _STEP_S

    by_day = steps_s.reshape(-1, DAY_S // _STEP_S)
    daily = np.array([offset_s(t) for t in [*by_day[:, 0].tolist(), int(steps_s[-1])]])
    offsets = np.repeat(daily[:-1, None], by_day.shape[1], axis=1)
    for row in np.flatnonzero(np.diff(daily)):
        offsets[row] = [offset_s(t) for t in by_day[row].tolist()]
    return offsets.ravel()
