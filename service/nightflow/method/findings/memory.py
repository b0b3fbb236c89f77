"""What the checks share: a day's hours, their verdicts, and a memory that can be stored."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, nan
from typing import Self

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import DAY_S, HOUR_S

HISTORY_DAYS = 28
LEAST_HOURS = 12  # a day with fewer says little of what is usual
NETWORK_M3H = 2.0  # some 200 homes: among more, somebody always draws water
STILL = 0.01  # of the mean flow: a meter's zero wanders this much
_SAME = 1e-7  # means of equal samples differ by less than this share
NEW_SCALE_S = 3 * DAY_S  # impossible readings that keep varying this long are a new instrument's


@dataclass(frozen=True, slots=True)
class Today:
    """The hours of one day that have ended, and what the checks make of them."""

    edges_s: list[float]
    flow_m3h: list[float]
    head_m: list[float]
    held: list[bool]  # a meter that reports by exception sent no change
    # A `Cause`, or 0, as known at the end of the last of these hours.
    flow_fault: list[int]
    head_fault: list[int]
    # Whether an hour was in doubt as it ended. Nothing later changes these.
    flow_doubted: list[bool]
    head_doubted: list[bool]

    def mark(self, faults: list[int], cause: int, since_s: float, last: int) -> None:
        """Put `cause` on the hours from `since_s` to the hour `last`."""
        while last >= 0 and self.edges_s[last] >= since_s and faults[last] != cause:
            faults[last] = cause
            last -= 1


@dataclass
class Memory:
    """Fields are numbers or lists of numbers, so that they pack into one array."""

    def pack(self) -> Floats:
        packed: list[float] = []
        for value in vars(self).values():
            packed += [len(value), *value] if isinstance(value, list) else [value]
        return np.array(packed, np.float64)

    @classmethod
    def unpack(cls, stored: Floats | None) -> Self:
        memory = cls()
        if stored is not None:
            values, at = stored.tolist(), 0
            for name, default in vars(memory).items():
                value, at = values[at], at + 1
                if isinstance(default, list):
                    value, at = values[at : at + int(value)], at + int(value)
                setattr(memory, name, value)
        return memory


@dataclass
class Repeats(Memory):
    """Follows runs of one exact value. A run is judged by the runs that the series usually has."""

    value: float = nan
    since_s: float = 0
    last_s: float = 0
    hours: float = 0
    usual_h: float = 0  # the longest run that was believed, as this one began
    limit_h: float = inf
    longest_today_h: float = 0
    longest_h: list[float] = field(default_factory=list)  # by day
    longest_known_h: float = 0

    def add(self, value: float, start_s: float) -> bool:
        """Take an hour's value, and say whether it repeats the last one."""
        unbroken = start_s - self.last_s <= HOUR_S or self.hours >= self.limit_h
        self.last_s = start_s
        if unbroken and abs(value - self.value) <= _SAME * abs(value):
            self.hours += 1
            return True
        if self.longest_today_h < self.hours < self.limit_h:
            self.longest_today_h = self.hours
        if self.hours:  # a series that is level from its first hour has nothing to go by
            self.usual_h = usual_h = max(self.longest_known_h, self.longest_today_h)
            days = len(self.longest_h)
            # Runs by chance are geometric, so one twice the longest is far too rare for chance.
            self.limit_h = max(2 * usual_h, 3 if days >= 7 else 8 if days else 24)
        self.value, self.since_s, self.hours = value, start_s, 1
        return False

    def add_varied(self, values: list[float], edges_s: list[float]) -> bool:
        """Take these hours at once if all are known and none repeats, and say whether it did."""
        pairs = pairwise([self.value, *values])
        if len(values) < 4 or not all(abs(new - old) > _SAME * abs(new) for old, new in pairs):
            return False
        for hour in 0, 1, len(values) - 1:  # each of the others would leave what the second does
            self.add(values[hour], edges_s[hour])
        return True

    def end_day(self) -> None:
        if self.longest_today_h:
            remember(self.longest_h, self.longest_today_h)
            self.longest_known_h, self.longest_today_h = max(self.longest_h), 0


def remember(history: list[float], value: float, days: int = HISTORY_DAYS) -> None:
    history.append(value)
    del history[:-days]


def middle(values: list[float]) -> float:
    """The median, or the upper of the middle two; 0 of none."""
    return sorted(values)[len(values) // 2] if values else 0.0
