"""Tells a stuck count from a real stop in the flow, where the catch-up is a plausible flow."""

from collections.abc import Iterator

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import HOUR_S
from nightflow.series.rates import FAULT_WINDOW

LEAST_STILL_S = HOUR_S / 2  # less hardly moves an hour's volume
_SEEN_RUNNING_S = 20 * HOUR_S  # so that the night before is among them
_CATCH_UP = 1.25  # times the flow on either side


def stuck_in_a_running_meter(times_s: Floats, counts: Floats) -> Iterator[tuple[int, int]]:
    """The first and last reading of each standstill that the next reading makes up for.

    A house stands still every night and starts with a bath, so only a meter that ran through
    the day before counts.
    """
    lasts = np.flatnonzero(counts[1:] != counts[:-1])
    firsts = np.append(0, lasts[:-1] + 1)[: len(lasts)]
    ends_s = times_s[lasts]
    still_s = ends_s - times_s[firsts]
    for run in np.flatnonzero((still_s >= LEAST_STILL_S) & (still_s <= FAULT_WINDOW.seconds)):
        first, last = int(firsts[run]), int(lasts[run])
        day = slice(ends_s.searchsorted(times_s[first] - FAULT_WINDOW.seconds), run)
        if (
            day.start < run
            and times_s[first] - times_s[0] >= _SEEN_RUNNING_S
            and still_s[day].max() < still_s[run] / 4
            and last + 2 < len(counts)
            and _makes_up(times_s, counts, first, last)
        ):
            yield first, last


def _makes_up(times_s: Floats, counts: Floats, first: int, last: int) -> bool:
    def per_s(start: int, end: int) -> float:
        return float((counts[end] - counts[start]) / (times_s[end] - times_s[start]))

    before = min(int(times_s.searchsorted(times_s[first] - HOUR_S)), first - 1)
    after = max(int(times_s.searchsorted(times_s[last + 1] + HOUR_S, "right")) - 1, last + 2)
    slow, fast = sorted((per_s(before, first), per_s(last + 1, after)))
    is_sudden = per_s(last, last + 1) > _CATCH_UP * fast
    return is_sudden and 0 < slow <= 4 * per_s(first, last + 1) <= 16 * fast
