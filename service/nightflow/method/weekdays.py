"""How each weekday, and a public holiday, differs from the week around it."""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from nightflow.arrays import State
from nightflow.method.daytypes import HOLIDAY

WEEKS = 13  # a season: weekends differ between summer and winter
TYPES = HOLIDAY + 1
_SUNDAY = 6
_MIN_DAYS = 4  # of a week, for their median to stand for it


class Seen(NamedTuple):
    day: int  # the date's ordinal
    type: int
    flow_m3h: float
    swing_m3h: float


def scale_m3h(flow_m3h: float, swing_m3h: float) -> float:
    """The scale of the effects: the swing, which no leak changes, unless it is near zero."""
    return max(swing_m3h, abs(flow_m3h) / 20)


class Weekdays:
    """Effects on the day's mean flow and on its swing. Those of the seven weekdays sum to zero.

    They are learnt apart from the leak's filter, and by a trimmed mean, so that a leak that
    starts on some Thursday is not taken for an effect of Thursdays.
    """

    def __init__(self, state: State) -> None:
        self._week: deque[Seen] = deque()
        self._learnt_until = 0
        self._samples = [deque[tuple[float, float]](maxlen=WEEKS) for _ in range(TYPES)]
        self._flow, self._swing = [0.0] * TYPES, [0.0] * TYPES
        self._mean = (0.0, 0.0)
        if "week" in state:
            self._week.extend(Seen(int(d), int(t), f, s) for d, t, f, s in state["week"].tolist())
            self._learnt_until = int(state["learnt_until"][0])
            for day_type, on_flow, on_swing in state["samples"].tolist():
                self._samples[int(day_type)].append((on_flow, on_swing))
            for day_type in range(TYPES):
                self._refresh(day_type)

    def state(self) -> State:
        samples = [(t, *sample) for t in range(TYPES) for sample in self._samples[t]]
        return {
            "week": np.array(self._week, np.float64).reshape(-1, 4),
            "learnt_until": np.array([self._learnt_until], np.int64),
            "samples": np.array(samples, np.float64).reshape(-1, 3),
        }

    def count(self, day_type: int) -> int:
        return len(self._samples[day_type])

    def has_learnt_from(self, day: int) -> bool:
        return day <= self._learnt_until

    def effect(self, day_type: int) -> tuple[float, float]:
        if day_type == HOLIDAY and not self._samples[HOLIDAY]:
            day_type = _SUNDAY
        return self._flow[day_type] - self._mean[0], self._swing[day_type] - self._mean[1]

    def add(self, seen: Seen) -> None:
        """Learn from the day now in the middle of the last week, or from all of the first week."""
        week, first = self._week, not self._learnt_until
        week.append(seen)
        while week[0].day <= seen.day - 7:
            week.popleft()
        if len(week) < _MIN_DAYS or (first and week[0].day > seen.day - 6):
            return
        until = seen.day if first else seen.day - 3
        _, types, flows, swings = zip(*week, strict=True)
        flow_m3h, swing_m3h = sum(flows) / len(week), sum(swings) / len(week)
        scale = scale_m3h(flow_m3h, swing_m3h)
        if not first:  # once the effects are taken out, a median keeps to one side of a step
            flow_m3h = _adjusted_median(flows, types, self._flow, scale) + self._mean[0] * scale
            swing_m3h = _adjusted_median(swings, types, self._swing, scale) + self._mean[1] * scale
            scale = scale_m3h(flow_m3h, swing_m3h) or scale
        for day in week:
            if self._learnt_until < day.day <= until:
                sample = (day.flow_m3h - flow_m3h) / scale, (day.swing_m3h - swing_m3h) / scale
                self._samples[day.type].append(sample)
                self._refresh(day.type)
        self._learnt_until = max(until, self._learnt_until)

    def _refresh(self, day_type: int) -> None:
        if self._samples[day_type]:
            flows, swings = zip(*self._samples[day_type], strict=True)
            self._flow[day_type], self._swing[day_type] = (
                _interquartile_mean(flows),
                _interquartile_mean(swings),
            )
            self._mean = sum(self._flow[:HOLIDAY]) / 7, sum(self._swing[:HOLIDAY]) / 7


def _interquartile_mean(values: tuple[float, ...]) -> float:
    """The mean of the middle half."""
    cut = (len(values) + 1) // 4
    middle = sorted(values)[cut : len(values) - cut]
    return sum(middle) / len(middle)


def _adjusted_median(
    values: tuple[float, ...], types: tuple[int, ...], effects: list[float], scale: float
) -> float:
    return median(value - effects[t] * scale for value, t in zip(values, types, strict=True))
