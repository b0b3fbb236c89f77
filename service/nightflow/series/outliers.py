"""Outliers in a counter's readings: dropouts, spikes and jitter.

Each of these makes the count fall somewhere, so only falls are examined. Either the readings
after a fall are too low, or those before it are too high, or the counter restarted. An outlier
comes with an opposite step that cancels the fall; a restart has none.
"""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.rates import (
    FAULT_WINDOW,
    LocalRate,
    LocalRates,
    Meter,
    window_end,
    window_start,
)
from nightflow.series.types import Repair
from nightflow_drivers.messages import Message, message

_NONE: Ints = np.empty(0, np.int64)
_BACKWARDS = 8
_NEAR = 128  # most faults end this soon, which saves looking through a day of readings
_JITTER = message("repair.jitter", "the count stepped back by {n:.6g}; held level")
_ABOVE = message(
    "repair.spike",
    "{a:.12g} is above the count of {b:.12g}, which then ran on; {n} reading left out",
    "{a:.12g} is above the count of {b:.12g}, which then ran on; {n} readings left out",
)
_BELOW = message(
    "repair.dropout",
    "{a:.12g} is below the count of {b:.12g}, which then ran on; {n} reading left out",
    "{a:.12g} is below the count of {b:.12g}, which then ran on; {n} readings left out",
)


def without_outliers(
    meter: Meter, times_s: Floats, counts: Floats
) -> tuple[Floats, Floats, list[Repair]]:
    """The readings that are not outliers. The first and the last always stay."""
    falls = (counts[1:] < counts[:-1]).nonzero()[0]
    if not len(falls):
        return times_s, counts, []
    # A long run of falls is a meter turning backwards, not a run of outliers.
    lengths = np.unique(falls - np.arange(len(falls)), return_counts=True)[1]
    falls = falls[np.repeat(lengths < _BACKWARDS, lengths)]
    local_rates, kept = LocalRates(meter, times_s, counts), np.ones(len(counts), np.bool_)
    search = _OutlierFilter(local_rates, times_s, counts, counts.copy(), kept, [])
    done = 0
    for fall in falls.tolist():
        if fall >= done:
            done = search.repair(fall)
    return times_s[search.kept], search.counts[search.kept], search.repairs


@dataclass(frozen=True, eq=False)
class _OutlierFilter:
    local_rates: LocalRates
    times_s: Floats
    raw: Floats
    counts: Floats  # with jitter held level
    kept: Bools
    repairs: list[Repair]

    def repair(self, high: int) -> int:
        """Repair the fall after reading `high`, and return the reading to continue from."""
        rate = self.local_rates.at(high)
        low = high + 1
        while low < len(self.counts) and self.counts[low] < self.counts[high]:
            ahead = np.arange(low, max(window_end(self.times_s, high, FAULT_WINDOW), low) + 1)
            if self._is_noise(high, low):
                low += int((self.counts[ahead] >= self.counts[high]).argmax()) or len(ahead)
                self._hold(high, low)
                high = low - 1
                continue
            first = min(window_start(self.times_s, low, FAULT_WINDOW), high)
            behind = self.kept[first : high + 1].nonzero()[0][::-1] + first
            gap_s = self.times_s[low] - self.times_s[high]
            wraps = rate.wrap_modulus(self.counts[high], self.counts[low], gap_s) is not None
            lows = self._excursion(rate, high, ahead, wraps)
            highs = self._excursion(rate, low, behind, wraps)
            if len(highs) and self._highs_are_wrong(rate, behind[len(highs)], highs, lows, ahead):
                high = int(behind[len(highs)])
                self._leave_out(highs, high, low, "spike", _ABOVE)
                continue
            if not len(lows) and not wraps:
                lows = self._isolated(rate, high, ahead)
            if not len(lows):
                break
            low = int(lows[-1]) + 1
            if self._is_jitter(rate, high, lows):
                self._hold(high, low)
                high = low - 1
            else:
                self._leave_out(lows, high, low, "dropout", _BELOW)
        return low

    def _excursion(self, rate: LocalRate, origin: int, run: Ints, wraps: bool) -> Ints:
        """The first readings of `run` that depart from the trend at `origin`, if it resumes.

        `run` leads away from `origin`: forwards over low readings, or backwards over high ones,
        which mirrored look the same.
        """
        sign = 1 if run[0] > origin else -1
        for part in (run[:_NEAR], run):
            ahead = sign * (self.counts[part] - self.counts[origin])
            away_s = sign * (self.times_s[part] - self.times_s[origin])
            fall = -float(ahead[0])
            within = ahead <= rate.meter.ceiling(away_s, rate.peak_per_s) + 1
            if (back := int((within & (ahead > -fall / 2)).argmax())) or len(run) <= _NEAR:
                break
        if not back:
            return _NONE
        step, gap_s = abs(ahead[back] - ahead[back - 1]), away_s[back] - away_s[back - 1]
        sudden = step >= fall / 4 and rate.is_outlier(step, gap_s, 4)
        undoes = step >= 0.9 * fall and not (wraps and step <= 2 * rate.peak(gap_s))
        if (sudden or undoes) and (
            back < 3
            or _is_return(rate, sign * (self.counts[run] - self.counts[origin]), back, away_s[back])
        ):
            return run[:back]
        if wraps or sign < 0:
            return _NONE
        if fall > rate.peak(0) / 4:
            return _NONE
        return run[: (self.counts[run] >= self.counts[origin]).argmax()]  # too small for a restart

    def _is_noise(self, high: int, low: int) -> bool:
        """Whether a slight fall is one of many falls and rises like it."""
        fall = self.counts[high] - self.counts[low]
        if fall > 1e-4 * abs(self.counts[high]):
            return False
        steps = np.diff(self.raw[max(low - 20, 0) : low + 20]) / fall
        turns = np.diff(np.sign(steps[np.abs(steps) > 0.2]))
        return bool(np.count_nonzero(turns) >= 10)

    def _hold(self, high: int, end: int) -> None:
        back = self.counts[high] - self.counts[high + 1 : end][self.kept[high + 1 : end]].min()
        self.counts[high + 1 : end] = self.counts[high]
        after = min(end, len(self.counts) - 1)
        self._note(high, after, "jitter", _JITTER.format(n=back))

    def _highs_are_wrong(
        self, rate: LocalRate, before: int, highs: Ints, lows: Ints, ahead: Ints
    ) -> bool:
        high, low = self.counts[highs[0]], self.counts[ahead[0]]
        if self.counts[before] == 0:  # a failing device often reports zero, so it is weak evidence
            return not len(lows) and bool((self.counts[highs] == high).all())
        rise = self.counts[highs[-1]] - self.counts[before]
        gap_s = self.times_s[highs[-1]] - self.times_s[before]
        if ahead[0] == len(self.counts) - 1 and rise <= 2 * rate.peak(gap_s):
            return False  # the latest reading alone does not outweigh an ordinary step
        if not len(lows) or len(lows) > 4 * len(highs) + 4:
            return True
        if not rate.is_outlier(rise, gap_s, 4):
            return len(highs) < len(lows)
        # Two counts alternate. The older one is the meter's, unless it is the one that ends.
        later = self.counts[ahead[len(ahead) // 2 :]]
        return bool((np.abs(later - low) < np.abs(later - high)).any())

    def _isolated(self, rate: LocalRate, high: int, ahead: Ints) -> Ints:
        """One value, perhaps repeated, that is far from the readings on both sides of it."""
        end = int((self.counts[ahead] != self.counts[ahead[0]]).argmax())
        if end and all(
            rate.is_outlier(
                self.counts[b] - self.counts[a], float(self.times_s[b] - self.times_s[a]), 10
            )
            for a, b in ((high, ahead[0]), (ahead[end - 1], ahead[end]))
        ):
            return ahead[:end]
        return _NONE

    def _is_jitter(self, rate: LocalRate, high: int, lows: Ints) -> bool:
        """A small step back on a meter at rest. On a running one, holding would fake a stop."""
        depth = self.counts[high] - self.counts[lows]
        around = self.raw[max(high - 4, 0) : lows[0] + 5]
        return bool(
            depth.min() >= -depth.max()
            and depth.max() <= max(rate.peak(0), 1e-4 * abs(self.counts[high]))
            and self.counts[lows[0]] != 0
            and (around[1:] == around[:-1]).any()
            and self.counts[lows[-1] + 1] - self.counts[high] <= self._one_step(rate, lows)
        )

    def _one_step(self, rate: LocalRate, lows: Ints) -> float:
        """The most that the reading after `lows` may add if the meter did rest during them."""
        gap_s = float(self.times_s[lows[-1] + 1] - self.times_s[lows[-1]])
        return min(2 * rate.peak(gap_s) or np.inf, rate.ceiling(gap_s))

    def _leave_out(
        self, outliers: Ints, before: int, after: int, kind: str, wording: Message
    ) -> None:
        self.kept[outliers] = False
        while self.repairs and self.repairs[-1].start_s >= self.times_s[before]:
            self.repairs.pop()  # a lesser fault inside this one
        detail = wording.format(
            a=self.raw[outliers[0]], b=self.counts[before], n=after - before - 1
        )
        self._note(before, after, kind, detail)

    def _note(self, before: int, after: int, kind: str, detail: str) -> None:
        start_s, end_s = float(self.times_s[before]), float(self.times_s[after])
        self.repairs.append(Repair(start_s, end_s, kind, detail))


def _is_return(rate: LocalRate, ahead: Floats, back: int, away_s: float) -> bool:
    """Whether the step at `back` ends a fault, or is only a later fault of a restarted counter.

    Readings that count on like a meter are given up only for a step that matches the fall,
    lands where the old count would be, and is not itself undone.
    """
    steps = np.diff(ahead)
    during, step, later = steps[: back - 1], steps[back - 1], steps[back:]
    if np.count_nonzero((during > 0) & (during <= 4 * rate.peak(0))) < 2:
        return True
    passed = 4 * rate.peak(away_s)
    undone = later[np.abs(later) > max(step / 2, 4 * rate.peak(0))].sum()
    return bool(
        -rate.peak(0) <= ahead[back] <= passed
        and step + ahead[0] <= passed
        and not -1.5 * step < undone < -step / 2
    )
