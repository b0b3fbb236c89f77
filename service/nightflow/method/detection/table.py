"""A zone's hours as one row a day and one column a clock hour."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Bools, Floats, Ints, State
from nightflow.method.detection.robust import as_stored
from nightflow.method.findings.log import Log
from nightflow.series.types import ZoneHours

HOURS = 24
WEEK = 7
_MAX_VALUE = 1e12  # no meter reads this, and its square must not overflow


@dataclass(frozen=True, eq=False)
class Context:
    """What the detectors know of a zone besides its believed hours."""

    live: ZoneHours  # as known at each hour's end: all that a burst may be judged by
    shift_h: Ints  # by day: how much later than the learnt pattern the live hours come
    leak_m3h: Floats  # (days, 2): the best estimate, and the most that it can be
    log: Log = field(default_factory=Log)  # takes the transfers and `learning`
    neighbours_m3h: Sequence[Floats] = ()
    has_pressure: bool = False
    head_offset_m: float = 0.0
    leak_exponent: float = 0.5
    outlook: State = field(default_factory=dict)  # takes what the last day's further hours need


@dataclass(frozen=True, eq=False)
class Table:
    """The days of one run. Days are named by their ordinal, which no checkpoint changes."""

    timezone: ZoneInfo
    first_day: int
    types: Ints
    night: Bools  # 24
    flow_m3h: Floats  # (days, 24)
    live_m3h: Floats
    head_m: Floats
    resolution_m3: Floats
    quarters_m3h: Floats  # (days, 24, 4)
    hour_end_s: Floats
    day_end_s: Floats  # of the days that have ended
    shift_h: Ints
    leak_m3h: Floats  # (days, 2)
    neighbours_m3h: Floats  # (days, 24, neighbours)

    @property
    def days(self) -> int:
        return len(self.types)

    def shifted(self, values: Floats, sign: int = 1) -> Floats:
        """(days, 24) of the learnt pattern on the live hours' clock, or back with a sign of -1."""
        if not self.shift_h.any():
            return values
        source = (np.arange(HOURS) - sign * self.shift_h[:, None]) % HOURS
        return np.take_along_axis(values, source, axis=1)

    def time_s(self, hour: int) -> float:
        """The start of an hour, numbered as 24 × its day's ordinal + its clock hour."""
        day, clock = divmod(hour, HOURS)
        return datetime.combine(date.fromordinal(day), time(clock), self.timezone).timestamp()


def tabulate(
    hours: ZoneHours,
    context: Context,
    types: Ints,
    night_h: tuple[int, int],
    until_s: float,
    days: range,
) -> Table:
    """The hour that autumn repeats is left out, and the one that spring skips is unknown."""
    calendar = hours.calendar
    rows = np.arange(calendar.day_starts[days.start], calendar.day_starts[days.stop])
    cells = (calendar.day[rows] - days.start) * HOURS + calendar.clock_hour[rows]
    used = calendar.edges_s[rows + 1] <= until_s
    used[1:] &= cells[1:] > np.maximum.accumulate(cells)[:-1]
    rows, cells = rows[used], cells[used]

    def spread(values: Floats) -> Floats:
        table = np.full((len(days) * HOURS, *values.shape[1:]), np.nan)
        table[cells] = values[rows]
        table[np.abs(table) > _MAX_VALUE] = np.nan
        return table.reshape(len(days), HOURS, *values.shape[1:])

    start_h, end_h = night_h
    day_end_s = calendar.edges_s[calendar.day_starts[days.start + 1 : days.stop + 1]]
    flow_m3h, live = as_stored(spread(hours.flow_m3h)), context.live
    neighbours_m3h = np.empty((len(days), HOURS, 0))
    if context.neighbours_m3h:
        neighbours_m3h = spread(np.column_stack(context.neighbours_m3h))
        neighbours_m3h[neighbours_m3h == 0] = np.nan  # a meter that drops out gives no water away
    return Table(
        timezone=calendar.timezone,
        first_day=calendar.first.toordinal() + days.start,
        types=types[days.start : days.stop],
        night=(np.arange(HOURS) - start_h) % HOURS < (end_h - start_h) % HOURS,
        flow_m3h=flow_m3h,
        live_m3h=flow_m3h if live is hours else as_stored(spread(live.flow_m3h)),
        head_m=as_stored(spread(live.head_m)),
        resolution_m3=spread(live.resolution_m3),
        quarters_m3h=as_stored(spread(live.quarters_m3h)),
        hour_end_s=spread(calendar.edges_s[1:]),
        day_end_s=day_end_s[day_end_s <= until_s],
        shift_h=context.shift_h[days.start : days.stop],
        leak_m3h=context.leak_m3h[days.start : days.stop],
        neighbours_m3h=neighbours_m3h,
    )


class Checkpoints:
    """Joins what the last checkpoint kept to this run's days, and collects the next ones."""

    def __init__(self, state: State | None, checkpoint_rows: set[int]) -> None:
        self.kept: dict[int, State] = {row: {} for row in checkpoint_rows}
        self._state = state or {}

    def join(self, name: str, days: int, rows: Floats) -> Floats:
        """`rows`, one a day, after those of the `days` before them."""
        before = self._state.get(name)
        if before is None or before.shape != (days, *rows.shape[1:]):
            before = np.full((days, *rows.shape[1:]), np.nan)
        joined = np.concatenate([before, rows], dtype=np.float32)
        for row, state in self.kept.items():
            state[name] = joined[row : row + days].copy()
        return joined.astype(np.float64)

    def recall(self, name: str) -> float:
        """A number that was kept; 0 at first, which as a day or an hour is long ago."""
        value = float(self._state[name][0]) if name in self._state else 0.0
        self.keep(name, value, -1)
        return value

    def keep(self, name: str, value: float, row: int) -> None:
        """Put a number learnt on the day `row` into the checkpoints after that day."""
        for checkpoint_row, state in self.kept.items():
            if row < checkpoint_row:
                state[name] = np.array([value], dtype=np.float64)
