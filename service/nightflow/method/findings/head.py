"""Heads that cannot be believed, and lasting changes of those that can."""

from dataclasses import dataclass, field
from math import inf

from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.log import Entry, Log
from nightflow.method.findings.memory import (
    LEAST_HOURS,
    NEW_SCALE_S,
    STILL,
    Memory,
    Repeats,
    Today,
    middle,
    remember,
)
from nightflow.series.calendar import DAY_S, HOUR_S

ZERO_M = 0.5  # a transducer's zero is this far out: 0.5% of a 10 bar range
LEAST_CHANGE = 0.05  # of the head; less moves a leak by less than a step that can be seen
_LEAST_CHANGE_M = 1.5
_CHANGE_SCATTERS = 6  # times the median change from day to day: four standard deviations
_FULL_SCALE = 1.75  # times the usual peak: a range is chosen at about twice the working head
_HIGHEST_M = 400  # 40 bar, above any distribution main's rating
_STEADY_M = 1.0  # a drive holds the head within this, and may well repeat a reading for days
_LEVEL_DAYS = 7
_LASTING_DAYS = 3  # longer than a weekend
_SHOWN_S = 7 * DAY_S


@dataclass
class HeadCheck(Memory):
    peaks_m: list[float] = field(default_factory=list)
    ranges_m: list[float] = field(default_factory=list)
    levels_m: list[float] = field(default_factory=list)  # daily means since the last change
    moves_m: list[float] = field(default_factory=list)  # their changes from day to day
    new_levels_m: list[float] = field(default_factory=list)  # of the days in a row that differ
    yesterday_m: list[float] = field(default_factory=list)
    moved_s: float = 0

    def check(
        self, today: Today, repeats: Repeats, log: Log, mean_m3h: float, offset_m: float
    ) -> None:
        peak_m, edges_s, faults = middle(self.peaks_m), today.edges_s, today.head_fault
        highest_m = min(_FULL_SCALE * peak_m, _HIGHEST_M) if peak_m > 10 * ZERO_M else _HIGHEST_M
        # Above a zone that it feeds by gravity, a transducer may rightly read nothing.
        lowest_m = ZERO_M if offset_m >= 0 or peak_m > 10 * ZERO_M else -inf
        if (
            "pressure_fault" not in log.open
            and lowest_m < min(today.head_m) <= max(today.head_m) <= highest_m
            and repeats.add_varied(today.head_m, edges_s)
        ):
            return
        can_stick = middle(self.ranges_m) > _STEADY_M or 0 < repeats.longest_known_h <= 2
        for hour, head_m in enumerate(today.head_m):
            if head_m != head_m:
                continue
            since_s = start_s = edges_s[hour]
            if head_m <= lowest_m:
                cause = Cause.NO_HEAD
                if abs(today.flow_m3h[hour]) <= STILL * mean_m3h and head_m > -ZERO_M:
                    today.head_doubted[hour] = True  # the supply is off, and the reading true
                    continue
            elif head_m > highest_m:
                cause = Cause.FULL_SCALE
            elif repeats.add(head_m, start_s) and can_stick and repeats.hours >= repeats.limit_h:
                cause, since_s = Cause.STUCK_HEAD, repeats.since_s
            else:
                if entry := log.open.get("pressure_fault"):
                    log.end("pressure_fault", start_s, edges_s[hour + 1])
                    faults[hour], today.head_doubted[hour] = entry.cause, True
                continue
            log.begin(Entry(cause, edges_s[hour + 1], since_s, head_m))
            # The hours on either side may hold a part of the fault in their means.
            today.mark(faults, cause, since_s - HOUR_S, hour)
            today.head_doubted[hour] = True

    def learn(self, today: Today, log: Log, offset_m: float) -> None:
        """Take in a day that has ended."""
        now_s = today.edges_s[-1]
        log.expire("pressure_change", _SHOWN_S, now_s)
        known = [head for head in today.head_m if head == head]
        if len(known) < LEAST_HOURS:
            return
        if any(today.head_fault) or any(today.head_doubted):
            entry, varies = log.open.get("pressure_fault"), len(set(known)) > len(known) / 2
            too_high = entry and entry.cause == Cause.FULL_SCALE
            if entry and too_high and varies and now_s - entry.started_s >= NEW_SCALE_S:
                self.peaks_m = []
            return
        remember(self.peaks_m, max(known), _LEVEL_DAYS)
        remember(self.ranges_m, max(known) - min(known), _LEVEL_DAYS)
        if len(known) >= len(today.head_m) - 2:  # a missing night would move the mean
            self._follow_level(today, log, sum(known) / len(known), offset_m)

    def _follow_level(self, today: Today, log: Log, level_m: float, offset_m: float) -> None:
        usual_m = middle(self.levels_m)
        least_m = max(
            LEAST_CHANGE * (usual_m - offset_m),
            _LEAST_CHANGE_M,
            _CHANGE_SCATTERS * middle(self.moves_m),
        )
        if len(self.levels_m) < _LASTING_DAYS or abs(level_m - usual_m) <= least_m:
            if self.levels_m:
                remember(self.moves_m, abs(level_m - self.levels_m[-1]))
            remember(self.levels_m, level_m, _LEVEL_DAYS)
            self.new_levels_m, self.yesterday_m = [], list(today.head_m)
            return
        if not self.new_levels_m or (level_m > usual_m) != (self.new_levels_m[-1] > usual_m):
            self.new_levels_m, self.moved_s = [], self._onset_s(today, level_m - usual_m)
        self.new_levels_m.append(level_m)
        if len(self.new_levels_m) >= _LASTING_DAYS:
            now_s, new_m = today.edges_s[-1], middle(self.new_levels_m)
            log.end("pressure_change", now_s, now_s)
            log.begin(Entry(Cause.NEW_HEAD, now_s, self.moved_s, new_m, usual_m))
            self.levels_m, self.new_levels_m = [new_m] * _LASTING_DAYS, []
            self.yesterday_m = list(today.head_m)

    def _onset_s(self, today: Today, change_m: float) -> float:
        """The first hour that differs from the last ordinary day by half of the day's change."""
        hours = zip(today.edges_s, today.head_m, self.yesterday_m, strict=False)
        moved = (start_s for start_s, head_m, was_m in hours if (head_m - was_m) / change_m > 0.5)
        return next(moved, today.edges_s[0])
