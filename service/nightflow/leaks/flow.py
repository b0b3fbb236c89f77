"""What a zone's flow says of its leaks: its nights, and the changes measured in its hours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Floats, Ints, State
from nightflow.leaks import changes
from nightflow.leaks.changes import Burst, Change, When, Window
from nightflow.method.daytypes import day_types
from nightflow.method.detection.table import HOURS, WEEK
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, Finding
from nightflow.series.calendar import DAY_S, Calendar, day_start_s, local_date, local_days
from nightflow.series.types import ZoneHours

NIGHT, MEAN, K_LEAK, HEAD = range(4)
_KEYS = ("night_flow_m3h", "day_flow_m3h", "k_leak", "day_head_m")
_BAD_FLOW = {"meter_frozen", "no_flow", "reverse_flow", "intermittent_supply"}
_BURST_S = 9 * DAY_S
_OWN_DAYS = 730

Measured = dict[str, tuple[float, Any]]
"""Finished measurements by their arguments, each with the end of the hours that it read."""


@dataclass(frozen=True, eq=False)
class Nights:
    """One row a day from `first` on, with the columns NIGHT, MEAN, K_LEAK and HEAD."""

    first: date
    values: Floats

    @classmethod
    def of(cls, days: Sequence[Day], earlier: Self | None = None) -> Self:
        """Consecutive days, after those of `earlier` that lie before them."""
        if not days:
            return earlier or cls(date(2000, 1, 1), np.empty((0, len(_KEYS))))
        rows = np.array([[day.get(key) for key in _KEYS] for day in days], dtype=np.float64)
        rows[[day["status"] == "insufficient_data" for day in days]] = np.nan
        rows[~(rows[:, MEAN] > 0)] = np.nan
        first = date.fromisoformat(days[0]["date"])
        if earlier is None or not len(earlier.values) or earlier.first >= first:
            return cls(first, rows)
        return cls(earlier.first, np.concatenate([earlier.until(first).values, rows]))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(date.fromordinal(int(state["first"][0])), state["nights"])

    def until(self, day: date) -> Self:
        """Exactly the days before this one."""
        values = np.full((max((day - self.first).days, 0), len(_KEYS)), np.nan)
        values[: len(self.values)] = self.values[: len(values)]
        return type(self)(self.first, values)


class Flow:
    """A zone's data up to `until_s`, the end of its last measured day.

    Hours are read only for what `measured` does not hold.
    """

    def __init__(
        self,
        zone: ZoneMethod,
        timezone: ZoneInfo,
        nights: Nights,
        findings: Sequence[Finding],
        read_hours: Callable[[Calendar], ZoneHours],
        measured: Measured | None = None,
    ) -> None:
        self.zone, self.timezone, self.nights, self.findings = zone, timezone, nights, findings
        self._read_hours, self._known = read_hours, measured or {}
        self.measured: Measured = {}  # what was asked for this time
        known = np.flatnonzero(np.isfinite(nights.values[:, MEAN]))
        self.until_s = self.start_s(int(known[-1]) + 1 if len(known) else 0)

    def extend(self, until_s: float) -> None:
        """Take in the hours that were measured since the last whole day, up to this time."""
        start_s = max(self.until_s, until_s - changes.LEARNT_S)
        if start_s < until_s:
            hours = self._read_hours(self._calendar(start_s, until_s))
            ends_s = hours.calendar.edges_s[1:][np.isfinite(hours.flow_m3h)]
            self.until_s = float(ends_s[ends_s <= until_s].max(initial=self.until_s))

    @cached_property
    def days(self) -> Floats:
        """The nights' columns, with flows less their weekday effects and without spoilt days."""
        values = self.nights.values.copy()
        if not len(values):
            return values
        for start_s, end_s in self._spoilt(_BAD_FLOW, 0, self.until_s):
            values[max(self.day(start_s), 0) : max(self.day(end_s - 1) + 1, 0)] = np.nan
        calendar = self._calendar(self.start_s(0), self.start_s(len(values) - 1))
        types = day_types(calendar, self.zone.country)
        values[:, :K_LEAK] = changes.less_weekdays(values[:, :K_LEAK], types)
        return values

    @cached_property
    def weekly(self) -> Floats:
        """`days` as medians of the week around each, as far as that week has passed."""
        if not len(self.days):
            return self.days
        return changes.weekly_median(self.days, at_least=4)[: -(WEEK // 2)]

    def day(self, time_s: float) -> int:
        """The row of `days` that holds a time."""
        return (local_date(time_s, self.timezone) - self.nights.first).days

    def start_s(self, day: int) -> float:
        return day_start_s(self.nights.first + timedelta(days=day), self.timezone)

    def change(self, when: When, others_s: Sequence[float]) -> Change | None:
        span_s = when.time_s - changes.LEARNT_S, when.time_s + changes.REACH_S
        near_s = sorted({s for s in others_s if span_s[0] < s < span_s[1]})
        found = self._measure(
            span_s,
            (*when, *near_s),
            lambda window: changes.measure_change(window, when, near_s),
        )
        return Change(*found) if found else None

    def falls_m3h(self, before_s: float, repairs_s: Sequence[float]) -> Floats:
        """How far the flow fell by itself from week to week, on each measured day before a time."""
        stop = max(self.day(before_s), 0)
        first = max(stop - _OWN_DAYS, 0)
        if stop - first < 2 * WEEK or not len(self.days[first:stop]):
            return np.empty(0)
        weekly_m3h = changes.weekly_median(self.days[first:stop, :K_LEAK], at_least=4)
        # Like a repair's, it shows both at night and in the mean.
        falls_m3h: Floats = (weekly_m3h[:-WEEK] - weekly_m3h[WEEK:]).min(axis=1)
        for time_s in repairs_s:
            middle = self.day(time_s) - first - WEEK // 2
            falls_m3h[max(middle - WEEK, 0) : max(middle + WEEK, 0)] = np.nan
        return falls_m3h[np.isfinite(falls_m3h)]

    def burst(self, start_s: float, size_m3h: float) -> Burst:
        found = self._measure(
            (start_s - changes.LEARNT_S, start_s + _BURST_S),
            (start_s, size_m3h),
            lambda window: changes.follow_burst(window, start_s, size_m3h),
        )
        return Burst(*found) if found else Burst(size_m3h, None)

    def _measure(
        self,
        span_s: tuple[float, float],
        arguments: tuple[float, ...],
        measure: Callable[[Window], Any],
    ) -> Any:
        start_s, end_s = span_s[0], min(span_s[1], self.until_s)
        if end_s <= start_s:
            return None
        bad_flow, bad_head = (
            self._spoilt(kinds, start_s, end_s) for kinds in (_BAD_FLOW, {"pressure_fault"})
        )
        key = repr(([float(value) for value in arguments], bad_flow, bad_head))
        if not (entry := self.measured.get(key) or self._known.get(key)):
            hours = self._read_hours(self._calendar(start_s, end_s))
            entry = span_s[1], measure(self._window(hours, end_s, bad_flow, bad_head))
        self.measured[key] = entry
        return entry[1]

    def _calendar(self, start_s: float, end_s: float) -> Calendar:
        first, last = (local_date(time_s, self.timezone) for time_s in (start_s, end_s))
        return local_days(self.timezone, first, last)

    def _spoilt(self, kinds: set[str], start_s: float, end_s: float) -> list[tuple[float, float]]:
        periods = (
            (float(found.started_at_s), float(min(found.ended_at_s or end_s, end_s)))
            for found in self.findings
            if found.kind in kinds
        )
        return sorted(period for period in periods if period[0] < end_s and period[1] > start_s)

    def _window(
        self,
        hours: ZoneHours,
        end_s: float,
        bad_flow: list[tuple[float, float]],
        bad_head: list[tuple[float, float]],
    ) -> Window:
        calendar = hours.calendar
        starts_s, ends_s = calendar.edges_s[:-1], calendar.edges_s[1:]
        cells: Ints = calendar.day * HOURS + calendar.clock_hour

        def spread(values: Floats, periods: list[tuple[float, float]]) -> Floats:
            used = ends_s <= end_s
            for first_s, last_s in periods:
                used &= (ends_s <= first_s) | (starts_s >= last_s)
            table = np.full(calendar.days * HOURS, np.nan)
            table[cells[used]] = values[used]
            return table.reshape(-1, HOURS)

        head_m = hours.head_m - self.zone.head_offset_m
        factor = np.where(head_m > 0, head_m, np.nan) ** self.zone.leak_exponent
        return Window(
            day_types(calendar, self.zone.country),
            spread(starts_s, []),
            spread(hours.flow_m3h, bad_flow),
            spread(factor, bad_head),
        )
