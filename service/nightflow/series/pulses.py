"""A counter's resolution, and the flow between pulses that come slower than the readings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.calendar import HOUR_S

_AROUND_H = 12  # the hours on each side that show a counter's pulse
REACH_H = 2 * _AROUND_H  # of a step: it sets its neighbours' least, and they are counted in turn
_SLOWEST_PULSE_S = 12 * HOUR_S  # a longer wait is a standstill
_LARGEST_PULSE_M3 = 16  # larger equal steps are a pump's runs
_MIN_PULSE_CHANGES = 4  # changes of one pulse between steps that show its size
_COARSE_SHARE = 0.1
_DECIMALS = 10.0 ** np.arange(5)[:, None]


@dataclass(frozen=True, eq=False)
class Pulses:
    """What the steps around each UTC hour from `first_h` on tell of the counter, in counts."""

    first_h: int
    size: Floats  # NaN where the count does not move
    seen: Bools  # the steps go up and down by this size, so it is the pulse and no steady flow
    mean_step: Floats  # per hour

    @classmethod
    def of(cls, tallied: Floats, first_h: int, count_m3: float) -> Self:
        least, digit, passed, known_s = tallied[:4]
        least = _around(np.minimum, least, np.inf)
        by_one = np.add.reduce(tallied[4:] < 1.5 * least, 0, np.float64)
        seen = _around(np.add, by_one, 0) >= _MIN_PULSE_CHANGES
        seen &= least * count_m3 <= _LARGEST_PULSE_M3
        # A steady flow hides the pulse, but it is no larger than the count's last digit.
        size = np.where(seen, least, np.minimum(least, _around(np.minimum, digit, np.inf)))
        size[np.isinf(least)] = np.nan
        passed, known_s = _around(np.add, passed, 0), _around(np.add, known_s, 0)
        return cls(first_h, size, seen, passed * HOUR_S / np.maximum(known_s, 1))

    def may_differ(self, other: Self) -> Bools:
        """The hours that could come out otherwise by `other`."""
        least_step = np.minimum(self.mean_step, other.mean_step)
        differs: Bools = (self.seen != other.seen) | (np.isnan(self.size) != np.isnan(other.size))
        differs |= np.abs(self.size - other.size) > 1e-9 * self.size
        return differs | (self.seen & (self.size >= _COARSE_SHARE * least_step))

    def hour(self, times_s: Floats) -> Ints:
        hour = (times_s // HOUR_S).astype(np.int64) - self.first_h
        return np.minimum(np.maximum(hour, 0), len(self.size) - 1)

    def coarse(self, hour: Ints, passed: Floats) -> Bools:
        """Whether one pulse is a large part both of what passed and of an average hour."""
        most = np.maximum(passed, self.mean_step[hour])
        return self.seen[hour] & (self.size[hour] >= _COARSE_SHARE * most)


def find_pulses(
    times_s: Floats, counts: Floats, steps: Floats, edges_s: Floats, count_m3: float
) -> Pulses:
    margin_h = _AROUND_H + _SLOWEST_PULSE_S // HOUR_S + 1
    first_h = int(edges_s[0] // HOUR_S) - margin_h
    n = int(edges_s[-1] // HOUR_S) + margin_h + 1 - first_h
    return Pulses.of(tally(times_s, counts, steps, first_h, n), first_h, count_m3)


def empty_tally(hours: int) -> Floats:
    empty = np.full((4 + _MIN_PULSE_CHANGES, hours), np.inf)
    empty[2:4] = 0
    return empty


def tally(times_s: Floats, counts: Floats, steps: Floats, first_h: int, n: int) -> Floats:
    """(rows, n UTC hours). The rows: the least step or change of step, the count's last digit,
    the counts that passed and the seconds that they took, and the few least changes of step."""
    tallied = empty_tally(n)
    hour = np.floor(times_s[1:] / HOUR_S).astype(np.int64) - first_h
    begin, end = hour.searchsorted((0, n))
    known = np.isfinite(steps[begin:end]).nonzero()[0] + begin
    if not len(known):
        return tallied
    hour, steps, counts = hour[known], steps[known], counts[known + 1]
    starts = np.append(0, (hour[1:] > hour[:-1]).nonzero()[0] + 1)

    # Every step is whole pulses, and so is the difference between two steps.
    noise = 1e-13 * np.abs(counts) + 1e-9 * steps
    changes = np.abs(steps - np.append(steps[0], steps[:-1]))
    changes = np.where(changes > noise, changes, np.inf)
    smallest = np.minimum(np.where(steps > noise, steps, np.inf), changes)
    tallied[0, hour[starts]] = np.minimum.reduceat(smallest, starts)
    shifted = counts[starts] * _DECIMALS
    whole = np.abs(shifted - shifted.round()) < 1e-3
    tallied[1, hour[starts]] = np.where(whole, 1 / _DECIMALS, 1e-5).max(axis=0)
    tallied[2] = np.bincount(hour, steps, n)
    tallied[3] = np.bincount(hour, times_s[known + 1] - times_s[known], n)

    small = (changes < 1.5 * tallied[0, hour]).nonzero()[0]
    hour, changes = hour[small], changes[small]
    changes = changes[(hour + changes / tallied[0, hour]).argsort()]
    rank = np.arange(len(hour)) - hour.searchsorted(hour)
    few = rank < _MIN_PULSE_CHANGES
    tallied[4 + rank[few], hour[few]] = changes[few]
    return tallied


def between_pulses(pulses: Pulses, times_s: Floats, steps: Floats) -> Floats:
    """The steps, with a lone pulse spread back over the wait for it.

    A wait holds less than one pulse, so a meter that stood still gains at most that. Where
    the count moves on by several pulses at once, the flow has plainly just begun.
    """
    changes = steps.nonzero()[0]  # an unknown interval ends a wait too
    if len(changes) in (0, len(steps)):
        return steps
    firsts = np.append(0, changes[:-1] + 1)
    waits_s = times_s[changes + 1] - times_s[firsts]
    hour = pulses.hour(times_s[changes + 1])
    lone = pulses.seen[hour] & (steps[changes] < 2.5 * pulses.size[hour])
    lone &= (firsts < changes) & (waits_s <= _SLOWEST_PULSE_S)
    moved = np.where(lone, np.minimum(pulses.size[hour], steps[changes]), 0)
    end = changes[-1] + 1
    steps = steps.copy()
    steps[changes] -= moved
    steps[:end] += np.repeat(moved / waits_s, changes + 1 - firsts) * np.diff(times_s[: end + 1])
    return steps


def _around(combine: np.ufunc, values: Floats, nothing: float) -> Floats:
    """`combine` over each hour and those within `_AROUND_H` of it."""
    pad = np.full(_AROUND_H, nothing, np.float64)
    padded = np.concatenate((pad, values, pad))
    shape = (2 * _AROUND_H + 1, len(values))
    shifted = np.ndarray(shape, np.float64, padded, strides=padded.strides * 2)
    result: Floats = combine.reduce(shifted, axis=0)
    return result
