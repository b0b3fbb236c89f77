"""A counter's usual flow around an interval, and the largest step that is plausible there."""

import math
from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import HOUR_S
from nightflow.series.types import Context

FAULT_WINDOW = Context(readings=72, seconds=25 * HOUR_S)  # the longest fault that is bridged
RATE_WINDOW = Context(readings=24, seconds=8 * HOUR_S)  # where the usual flow is taken from
OVERLOAD = 1.25  # ISO 4064: a meter's overload flow Q4 is 1.25 of its permanent flow Q3

_STAMP_ERROR_S = 2
_SMALLEST_PEAK_M3H = 0.1
_HYDRANT_M3H = 350
_IDLE_M3H = 1000  # a meter that stood still may be on a fire main or a standby pump
_IDLE_PULSE_M3 = 10
_MOST_M3H = 1e6
_SHARED_S, _SHARED_READINGS = 1800, 60
_BINARY_BITS = (8, 12, 15, 16, 20, 23, 24, 31, 32, 48, 63, 64)


@dataclass(frozen=True)
class Meter:
    """What is configured of a counter."""

    count_m3: float
    modulus: float | None
    max_flow_m3h: float | None

    def ceiling(self, gaps_s: Floats, peak_per_s: float) -> Floats:
        """The largest plausible step in each gap, in counts.

        Without a limit this leaves room for a burst or a hydrant on a meter sized for its
        usual peak: 80 m³/h on a house, 550 where the peak is 10, 2350 where it is 100.
        """
        hours = (gaps_s + _STAMP_ERROR_S) / HOUR_S
        if self.max_flow_m3h is not None:
            return hours * (OVERLOAD * self.max_flow_m3h / self.count_m3)
        peak_m3h = peak_per_s * HOUR_S * self.count_m3
        sized_m3h = max(peak_m3h, _SMALLEST_PEAK_M3H)
        fire_m3h = min(250 * math.sqrt(sized_m3h), _HYDRANT_M3H)
        extra_m3h = 17 * sized_m3h + fire_m3h if peak_m3h else _IDLE_M3H
        most_m3: Floats = 3 * peak_m3h * hours + extra_m3h * np.minimum(hours, np.sqrt(hours))
        if not peak_m3h:
            most_m3 = np.maximum(most_m3, _IDLE_PULSE_M3)
        return np.minimum(most_m3, _MOST_M3H * hours) / self.count_m3


@dataclass(frozen=True)
class LocalRate:
    """A counter's peak and mean rate around one interval, in counts."""

    meter: Meter
    peak_per_s: float  # 0 if it was not seen to run
    mean_per_s: float
    spacing_s: float

    def peak(self, gap_s: float) -> float:
        return self.peak_per_s * max(gap_s, self.spacing_s)

    def ceiling(self, gap_s: float) -> float:
        return float(self.meter.ceiling(np.asarray(gap_s), self.peak_per_s))

    def is_outlier(self, step: float, gap_s: float, times: float) -> bool:
        """Whether a step is `times` the usual peak, or implausible where there is no peak."""
        return abs(step) > (times * self.peak(gap_s) or self.ceiling(gap_s))

    def wrap_modulus(self, before: float, after: float, gap_s: float) -> float | None:
        """The modulus at which a fall is an ordinary step forward, if there is one."""
        peak = self.peak(gap_s)
        if modulus := self.meter.modulus:
            tried = [(modulus, max(4 * peak, min(modulus / 50, 50 * peak)) or modulus / 4)]
        else:
            usual = 2.5 * peak if after else peak  # a fall to exactly zero is likelier a reset
            tried = [
                (m, min(max(usual, min(m / 1000, 10 * peak)) or m / 1000, m / 4))
                for m in _likely_moduli(before, after)
            ]
        for modulus, most in tried:
            if 0 < after - before + modulus <= min(most, self.ceiling(gap_s) + 1):
                return modulus
        return None


class LocalRates:
    """The rate around any interval of some readings. Faults close together share one."""

    def __init__(self, meter: Meter, times_s: Floats, counts: Floats) -> None:
        self._readings = meter, times_s, counts
        self._known: dict[float, LocalRate] = {}

    def at(self, at: int) -> LocalRate:
        meter, times_s, counts = self._readings
        period = times_s[at] // _SHARED_S
        first, end = times_s.searchsorted((period * _SHARED_S, (period + 1) * _SHARED_S))
        if end - first < _SHARED_READINGS:
            return _rate_at(meter, times_s, counts, at)
        if period not in self._known:
            self._known[period] = _rate_at(meter, times_s, counts, at)
        return self._known[period]


def _rate_at(meter: Meter, times_s: Floats, counts: Floats, at: int) -> LocalRate:
    """The rate around the interval that starts at reading `at`, that interval left out."""
    first, last = window_start(times_s, at, RATE_WINDOW), window_end(times_s, at + 1, RATE_WINDOW)
    gaps_s = times_s[first + 1 : last + 1] - times_s[first:last]
    steps = counts[first + 1 : last + 1] - counts[first:last]
    spacing_s = float(np.partition(gaps_s, (len(gaps_s) - 1) // 2)[(len(gaps_s) - 1) // 2])
    if meter.modulus:
        steps = _unwrapped(steps, meter.modulus)
    steps[at - first] = min(steps[at - first], 0)
    rises = (steps > 0).nonzero()[0]
    falls = np.sort(steps[steps < 0])[: len(rises)] * -1
    if len(falls):
        # Every spike or drop-out brings a rise as large as its fall, and that is no flow.
        rises = rises[np.argsort(-steps[rises], kind="stable")]
        largest = steps[rises[: len(falls)]]
        rises = np.delete(rises, ((largest <= 2 * falls) & (largest >= falls / 10)).nonzero()[0])
    if len(falls) and len(rises):
        # Spikes that climb in stages bring several rises to one fall.
        rates = steps[rises] / np.maximum(gaps_s[rises], spacing_s)
        middle = np.sort(rates)[(len(rates) - 1) // 2]
        rises = rises[(rates <= 50 * middle) | (steps[rises] > 2 * falls[0])]
    if not len(rises):
        return LocalRate(meter, 0.0, 0.0, spacing_s)
    rates = np.sort(steps[rises] / np.maximum(gaps_s[rises], spacing_s))
    peak_per_s = float(rates[max(len(rates) - 2, 0)])  # the very highest may be another jump
    seen_s = float(gaps_s.sum() - gaps_s[at - first])
    mean_per_s = float(np.minimum(steps[rises], 2 * peak_per_s * gaps_s[rises]).sum())
    return LocalRate(meter, peak_per_s, mean_per_s / max(seen_s, spacing_s), spacing_s)


def window_start(times_s: Floats, at: int, window: Context) -> int:
    """The earliest reading within `window` of reading `at`."""
    return max(
        min(at - window.readings, int(times_s.searchsorted(times_s[at] - window.seconds))), 0
    )


def window_end(times_s: Floats, at: int, window: Context) -> int:
    """The latest reading within `window` of reading `at`."""
    by_time = int(times_s.searchsorted(times_s[at] + window.seconds, "right")) - 1
    return min(max(at + window.readings, by_time), len(times_s) - 1)


def _unwrapped(steps: Floats, modulus: float) -> Floats:
    """Steps with the wraps taken out, unless most would then run backwards."""
    wraps = np.where(np.abs(steps) < modulus, np.round(steps / modulus), 0)
    short: Floats = steps - wraps * modulus
    if np.count_nonzero(short < 0) > 2 * np.count_nonzero(short > 0) + 1:
        return np.where(steps < 0, steps + modulus, steps)
    return short


def _likely_moduli(before: float, after: float) -> list[float]:
    """The sizes of register or dial that a count of `before` could be about to fill."""
    if before < (200 if after else 10_000):
        return []
    binary = next((2.0**bits for bits in _BINARY_BITS if 2.0**bits >= before), 2.0**64)
    if after < 0:
        return [2 * binary]
    return sorted((binary, 10.0 ** math.ceil(math.log10(before))))
