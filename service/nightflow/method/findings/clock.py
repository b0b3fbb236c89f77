"""A daily pattern that has moved against the clock. Judged when a day ends.

The day's shape is correlated with the usual working day's and day off's at every lag. A CUSUM of
the log ratio of the unexplained variances, at the lag in force and at each other, decides.
"""

from dataclasses import dataclass, field

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.log import Entry, Log
from nightflow.method.findings.memory import Memory
from nightflow.series.calendar import DAY_S

_HOURS = 24
_LAGGED = (np.arange(_HOURS)[:, None] + np.arange(_HOURS)) % _HOURS
_LEARNT_DAYS = 14  # the memory of each shape; habits that drift with the seasons are followed
_LEAST_DAYS = 2  # of each kind
_LEAST_MISFIT = 0.01  # of the variance: no two days are more alike
_MOST_MISFIT = 0.6  # a day that fits worse at its best lag has no pattern to go by
_ALLOWANCE = 0.3  # a lag must explain a quarter of what was unexplained to count at all
_MOST_GAIN = 1.0  # of one day, so that a late weekend is not enough
_OTHER_KIND = 2  # times its misfit: a day may be of the other kind, but is less likely to
_THRESHOLD = 2.5
_SHOWN_S = 35 * 7 * DAY_S  # longer than any summer time


@dataclass
class ClockCheck(Memory):
    shift_h: float = 0  # how much later the pattern comes than it first did
    shapes: list[float] = field(default_factory=lambda: [0.0] * 2 * _HOURS)
    days: list[float] = field(default_factory=lambda: [0.0, 0.0])
    lag: float = 0  # the one that is gaining evidence
    cusum: float = 0
    since_s: float = 0

    def judge(self, flow_m3h: Floats, log: Log, start_s: float, end_s: float, *, off: bool) -> bool:
        """Take in a whole day's 24 hours. True if it is clearly out of step, and not yet known."""
        log.expire("clock_shift", _SHOWN_S, end_s)
        shape = flow_m3h - np.add.reduce(flow_m3h) / _HOURS
        size = float(shape @ shape) ** 0.5
        if not size > 1e-6 * abs(flow_m3h[0]):
            return False
        lagged = (shape / size)[_LAGGED]
        shapes = np.array(self.shapes).reshape(2, _HOURS)
        gain = 0.0
        if min(self.days) >= _LEAST_DAYS:
            own, other = shapes[int(off)], shapes[int(not off)]
            misfits = np.minimum(_misfits(lagged, own), _OTHER_KIND * _misfits(lagged, other))
            gain = self._weigh(misfits.round(9), start_s)
        if self.cusum > _THRESHOLD:
            self._move(log, end_s)
            return False
        if self.cusum < _MOST_GAIN:
            kind = int(off)
            self.days[kind] = min(self.days[kind] + 1, _LEARNT_DAYS)
            shapes[kind] += (lagged[int(self.shift_h)] - shapes[kind]) / self.days[kind]
            self.shapes = shapes.ravel().tolist()
        return gain >= _MOST_GAIN

    def _weigh(self, misfits: Floats, start_s: float) -> float:
        def misfit(lag: float) -> float:
            return float(misfits[int(lag)])

        def gain(lag: float) -> float:
            if misfit(lag) > _MOST_MISFIT:
                return -_ALLOWANCE
            return min(float(np.log(misfit(self.shift_h) / misfit(lag))) - _ALLOWANCE, _MOST_GAIN)

        best = int(misfits.argmin())
        if not self.cusum and best == self.shift_h % _HOURS:
            return 0.0
        self.cusum = max(self.cusum + gain(self.lag), 0) if self.cusum else 0
        if gain(best) > self.cusum:
            self.lag, self.cusum, self.since_s = best, gain(best), start_s
        return gain(best)

    def _move(self, log: Log, now_s: float) -> None:
        self.shift_h, self.cusum = (self.lag + _HOURS // 2) % _HOURS - _HOURS // 2, 0
        log.end("clock_shift", self.since_s, now_s)
        if self.shift_h:
            cause = Cause.LATE_CLOCK if self.shift_h > 0 else Cause.EARLY_CLOCK
            log.begin(Entry(cause, now_s, self.since_s, abs(self.shift_h)))


def _misfits(lagged: Floats, shape: Floats) -> Floats:
    """The share of the variance that a learnt shape leaves unexplained, at each lag."""
    fits = np.maximum(lagged.dot(shape), 0)
    misfits: Floats = (1 + _LEAST_MISFIT) - fits * fits / shape.dot(shape)
    return misfits
