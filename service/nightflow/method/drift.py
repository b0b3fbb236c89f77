"""How far a zone's demand pattern has drifted since it was calibrated.

A change in night use cannot be told from a leak. A change in the shape of the rest of the day
can, for a leak lifts every hour alike. The night is taken to have moved with the rest.
"""

from dataclasses import dataclass, field
from math import isnan

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.formulas import ratio
from nightflow.method.measure import Spans
from nightflow.method.settings import ZoneMethod
from nightflow.series.types import ZoneHours

PARTS = 5  # of the daytime, each about as long as the night
FIRST_DRIFT = 0.03  # of the swing, until it is measured: half that of a steady district's year
TO_NIGHT = 1.5  # in six real districts, the median moves of night and daytime are then alike
_BLOCK_DAYS = 14  # whole weeks, so that weekends cancel
_MIN_DAYS = 10
_BLOCKS = 3  # to average over: one fortnight can match the old shape by chance


def daytime_shape_m3h(hours: ZoneHours, zone: ZoneMethod, spans: Spans) -> Floats:
    """(days, PARTS): each part of the daytime's mean flow, less the mean of the parts."""
    since_night_h = (hours.calendar.clock_hour[spans.hours] - zone.night_end_h) % 24
    part = since_night_h * PARTS // (24 - zone.night_end_h + zone.night_start_h)
    flow_m3h = hours.flow_m3h[spans.hours]
    known = np.isfinite(flow_m3h) & ~spans.at_night
    cell, cells = (spans.day * PARTS + part)[known], spans.days * PARTS
    means = ratio(np.bincount(cell, flow_m3h[known], cells), np.bincount(cell, minlength=cells))
    means = means.reshape(-1, PARTS)
    return means - (sum(means.T, np.zeros(spans.days)) / PARTS)[:, None]


@dataclass(slots=True)
class Drift:
    variance: float = FIRST_DRIFT**2
    mean_square: float = FIRST_DRIFT**2
    block: float = 0
    days: float = 0
    sums: list[float] = field(default_factory=lambda: [0.0] * (PARTS + 1))  # the scale is last
    baseline: list[float] = field(default_factory=list)  # empty until a fortnight has given one

    def pack(self) -> list[float]:
        return [self.variance, self.mean_square, self.block, self.days, *self.sums, *self.baseline]

    @classmethod
    def unpack(cls, v: list[float]) -> "Drift":
        return cls(v[0], v[1], v[2], v[3], v[4 : PARTS + 5], v[PARTS + 5 :])

    def leak_variance(self, use_m3h: float, use_noise: float) -> float:
        """The variance that drift adds, less the sampling noise of the two fortnights compared."""
        return TO_NIGHT**2 * max(use_m3h**2 * self.variance - 2 * use_noise / _BLOCK_DAYS, 0)

    def rebase(self) -> None:
        """Measure from the fortnight that is under way."""
        self.baseline = []

    def add(self, day: int, shape_m3h: list[float], scale_m3h: float, flow_m3h: float) -> None:
        """Each day counts alike, however much water it took."""
        if day // _BLOCK_DAYS != self.block:
            self._close()
            self.block, self.days, self.sums = day // _BLOCK_DAYS, 0, [0.0] * (PARTS + 1)
        if not isnan(shape_m3h[0]):
            self.days += 1
            pairs = zip(self.sums, (*shape_m3h, scale_m3h), strict=True)
            self.sums = [total + value / flow_m3h for total, value in pairs]

    def _close(self) -> None:
        if self.days < _MIN_DAYS:
            return
        shape = [total / self.sums[PARTS] for total in self.sums[:PARTS]]
        if not self.baseline:
            self.baseline = shape
            return
        square = sum((a - b) ** 2 for a, b in zip(shape, self.baseline, strict=True)) / PARTS
        self.mean_square += (square - self.mean_square) / _BLOCKS
        self.variance = max(square, self.mean_square)
