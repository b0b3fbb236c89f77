"""From local time to UTC, through the hours that daylight saving skips and repeats."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from nightflow_drivers.files.stamps import DAY_S
from nightflow_drivers.files.types import Bools, Floats, Ints

_YEAR_S = 365 * DAY_S


@dataclass(frozen=True, eq=False)
class Instants:
    rows: Ints  # the row that each time belongs to; a row may appear twice, or not at all
    times_s: Floats
    skipped: Ints  # rows whose time the clock jumped over
    unplaced: Ints  # rows in a repeated hour that the file's order does not settle


def _offset_s(time_s: float, timezone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(time_s, UTC).astimezone(timezone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=512)
def _changes(timezone: ZoneInfo, year: int) -> list[tuple[int, float, float]]:
    """(moment, offset before, offset after) for 365 days, counted from 1970."""
    days_s = range(year * _YEAR_S, (year + 1) * _YEAR_S + 1, DAY_S)
    offsets_s = [_offset_s(time_s, timezone) for time_s in days_s]
    return [
        (
            next(t for t in range(day_s, day_s + DAY_S + 1, 60) if _offset_s(t, timezone) != old),
            old,
            new,
        )
        for day_s, old, new in zip(days_s, offsets_s, offsets_s[1:], strict=False)
        if old != new
    ]


def to_utc(
    wall_s: Floats, offset_s: Floats, contents: Callable[[Ints], Floats], timezone: ZoneInfo | None
) -> Instants:
    """The moments of one meter's rows, in the file's order. `contents` gives rows' values."""
    times_s = wall_s - offset_s
    naive = np.isnan(offset_s)
    rows, nothing = np.arange(len(wall_s)), np.empty(0, np.int64)
    if timezone is None or not naive.any():
        return Instants(rows, times_s, nothing, nothing)
    first, last = (int(s // _YEAR_S) for s in (wall_s.min() - DAY_S, wall_s.max() + DAY_S))
    changes = [change for year in range(first, last + 1) for change in _changes(timezone, year)]
    # Until the later of a change's two wall times, the old offset is the first guess.
    ends_s = [moment + max(old, new) for moment, old, new in changes]
    offsets_s = np.array([_offset_s(first * _YEAR_S, timezone), *(new for *_, new in changes)])
    period = np.searchsorted(ends_s, wall_s, "right")
    times_s = np.where(naive, wall_s - offsets_s[period], times_s)
    starts_s = np.array([*(moment + min(old, new) for moment, old, new in changes), np.inf])
    odd = np.flatnonzero(naive & (wall_s >= starts_s[period]))
    skipped, unplaced, twice, twice_s = [nothing], [nothing], [nothing], [np.empty(0)]
    direction = _direction(wall_s)
    for index in np.unique(period[odd]).tolist():
        inside = odd[period[odd] == index]
        _, old, new = changes[index]
        if new > old:
            # 02:00 can stand for 03:00, as the end of the hour before.
            if not (wall_s == ends_s[index]).any():
                inside = inside[wall_s[inside] > starts_s[index]]
            skipped.append(inside)
            continue
        inside = inside[:: direction or 1]
        later, both, unknown = _second_pass(wall_s[inside], contents(inside), bool(direction))
        twice.append(inside[both])
        twice_s.append(times_s[inside[both]] + old - new)
        times_s[inside[later]] += old - new
        unplaced.append(inside[unknown])
    keep = np.ones(len(rows), bool)
    keep[np.concatenate(skipped + unplaced)] = False
    return Instants(
        np.concatenate([rows[keep], *twice]),
        np.concatenate([times_s[keep], *twice_s]),
        np.concatenate(skipped),
        np.concatenate(unplaced),
    )


def _direction(wall_s: Floats) -> int:
    """1 for oldest first, -1 for newest first, 0 for no order."""
    steps = np.diff(wall_s)
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    return 1 if forward >= 3 * back else -1 if back >= 3 * forward else 0


def _second_pass(wall_s: Floats, values: Floats, ordered: bool) -> tuple[Bools, Bools, Bools]:
    """Of the rows in a repeated hour: those of its second pass, of both, and ambiguous."""
    later, both, unknown = np.zeros((3, len(wall_s)), bool)
    steps = np.diff(wall_s)
    if ordered and (steps < 0).any():
        # The clock is seen to go back. It does so again where the file holds the night twice.
        later[1:] = np.cumsum(steps < 0) % 2 == 1
        return later, both, unknown
    seen: dict[float, dict[Hashable, list[int]]] = {}
    for row, time_s in enumerate(wall_s.tolist()):
        seen.setdefault(time_s, {}).setdefault(values[row].tobytes(), []).append(row)
    for contents in seen.values():
        first, *others = contents.values()
        if not others:
            both[first[0]] = len(first) > 1
        for rows in others:
            later[rows] = True
            unknown[first + rows] = not ordered
    return later, both, unknown
