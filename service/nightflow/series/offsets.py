"""A count that is off by a fixed amount for longer than an outlier lasts, and then comes back."""

from collections.abc import Iterator

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import HOUR_S
from nightflow.series.rates import window_end, window_start
from nightflow.series.types import Context

OFFSET_WINDOW = Context(readings=196, seconds=35 * HOUR_S)

_STANDS_OUT = 4  # times any other step meanwhile


def offset_pairs(times_s: Floats, steps: Floats) -> Iterator[tuple[int, int, float]]:
    """Each fall that one rise cancels, that rise, and the fall's share of what passed in both."""
    falls = np.flatnonzero(steps < 0)
    taken: set[int] = set()
    for fall in falls.tolist():
        first = max(window_start(times_s, fall, OFFSET_WINDOW), 1)
        end = min(window_end(times_s, fall, OFFSET_WINDOW), len(steps) - 1)
        if not first <= fall < end or min(steps[fall - 1], steps[fall + 1]) < 0:
            continue
        size = -steps[fall]
        near = np.flatnonzero((steps[first:end] >= size) & (steps[first:end] < 1.5 * size)) + first
        if not len(near):
            continue
        rise = int(near[np.abs(near - fall).argmin()])
        usual = [max(steps[at - 1], steps[at + 1]) for at in (fall, rise)]
        others = np.abs(steps[min(fall, rise) - 1 : max(fall, rise) + 2])
        if (
            rise not in taken
            and abs(rise - fall) > 2
            and steps[rise] - size <= 2 * sum(usual) + 1e-9 * size
            and np.count_nonzero(others > size / _STANDS_OUT) == 2
        ):
            taken.add(rise)
            yield fall, rise, usual[0] / sum(usual) if min(usual) > 0 else 0.5
