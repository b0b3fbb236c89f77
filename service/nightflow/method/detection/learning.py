"""While the history is too short: say so, and still raise a gross burst."""

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.method.detection import robust
from nightflow.method.detection.pattern import Pattern
from nightflow.method.detection.table import HOURS, WEEK, Table
from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.log import Entry, Log
from nightflow.series.calendar import HOUR_S

GROSS_HOURS = 2
_GROSS_SHARE = 0.5  # of the mean flow: no weekend differs so much from the week before it
_LEAST_DAYS = 6


def note_learning(log: Log, table: Table, watched: Bools) -> None:
    """`watched` says of each day whether the detectors could work on it. Days without data wait."""
    if watched.all() and "learning" not in log.open:
        return
    known = table.live_m3h == table.live_m3h
    first_end_s = table.hour_end_s[np.arange(table.days), known.argmax(1)].tolist()
    for row in np.flatnonzero(known.any(1)).tolist():
        end_s = first_end_s[row]
        if watched[row]:
            log.end("learning", end_s - HOUR_S, end_s)
        else:
            log.begin(Entry(Cause.LEARNING, end_s, end_s - HOUR_S))


def gross_bursts(
    table: Table, pattern: Pattern, unwatched: Bools, least_m3h: float
) -> dict[int, float]:
    """The size by the cell of its last hour, where the flow is far above all of the last fortnight.

    Each hour is set against the highest flow at that hour and the two beside it.
    """
    found: dict[int, float] = {}
    for row in np.flatnonzero((unwatched & (table.live_m3h == table.live_m3h)).any(1)).tolist():
        week, today = pattern.place(row)
        before_m3h = pattern.flow_m3h[week, today - 2 * WEEK : today]
        if np.count_nonzero(robust.count(before_m3h) >= HOURS / 2) < _LEAST_DAYS:
            continue
        highest_m3h = np.fmax.reduce(before_m3h, axis=0)
        highest_m3h = np.fmax.reduce([np.roll(highest_m3h, lag) for lag in (-1, 0, 1)])
        usual_m3h = robust.median(before_m3h, axis=0)
        limit_m3h = max(_GROSS_SHARE * float(robust.mean(np.abs(usual_m3h))), least_m3h)
        over = _two_hours(table.live_m3h[row] - np.roll(highest_m3h, table.shift_h[row]))
        size_m3h = table.live_m3h[row] - np.roll(usual_m3h, table.shift_h[row])
        for clock in np.flatnonzero((over > limit_m3h) & unwatched[row]).tolist():
            found[row * HOURS + clock] = float(size_m3h[clock])
    return found


def _two_hours(over_m3h: Floats) -> Floats:
    return np.append(np.nan, np.minimum(over_m3h[1:], over_m3h[:-1]))
