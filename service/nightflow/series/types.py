"""Hourly series of a channel and of a zone. NaN always means unknown."""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np

from nightflow.arrays import Floats, Ints
from nightflow.series.calendar import Calendar


class Flag(IntFlag):
    """What to know about an hour. These numbers are stored."""

    ESTIMATED = 1  # spread evenly over a gap between two counter readings
    REPAIRED = 2  # a counter fault was repaired in it
    COARSE = 4  # one pulse is a large part of its volume
    EXCLUDED = 8  # an operator left it out
    BROKEN = 16  # estimated across a break in the count, so some volume may be missing
    HELD = 32  # a source that reports by exception sent no change in it


class Mark(IntEnum):
    """Bits of a stored reading's `stamp`, above those of `Stamp`. These numbers are stored."""

    FIRST = 4  # a driver watches the source from here on; the value before did not last until now
    UNBROKEN = 8  # the source is known to have lived since the reading before
    REPEAT = 16  # not sent: the gateway noted that the value still held


@dataclass(frozen=True, eq=False)
class Hours:
    """One channel over n hours."""

    edges_s: Floats  # n + 1
    mean: Floats  # over the known part: m³/h of a meter, m of head, m of level
    change: Floats  # m³ through a meter in the known part, m of rise of a level; else NaN
    coverage: Floats  # the measured share of the hour, 0 to 1; an estimate counts as 0
    flags: Ints
    quarters: Floats  # (n, 4): m³/h, or m/h of a level; NaN unless readings are that close
    resolution_m3: Floats  # a counter's smallest step around this hour; else NaN


def unknown_hours(edges_s: Floats) -> Hours:
    """The hours of a channel that has no readings."""
    n = max(len(edges_s) - 1, 0)
    return Hours(
        edges_s,
        mean=np.full(n, np.nan),
        change=np.full(n, np.nan),
        coverage=np.zeros(n),
        flags=np.zeros(n, np.int64),
        quarters=np.full((n, 4), np.nan),
        resolution_m3=np.full(n, np.nan),
    )


@dataclass(frozen=True, eq=False)
class ZoneHours:
    """What a zone took, inflow less outflow less the rise in its tanks, over whole local days."""

    calendar: Calendar
    flow_m3h: Floats  # NaN unless measured well enough to use, and not excluded
    volume_m3: Floats  # the whole hour's, estimated and excluded hours too
    coverage: Floats  # the least among the meters and tanks
    flags: Ints
    head_m: Floats  # at the transducer; all NaN without one
    quarters_m3h: Floats  # (n, 4)
    resolution_m3: Floats
    # (n, meters): each inflow's and outflow's own flow, the latter negative; a counter's smallest
    # step. Empty where one meter is the whole balance.
    meters_m3h: Floats = field(default_factory=lambda: np.empty((0, 0)))
    meters_resolution_m3: Floats = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class Repair:
    """One thing done to a counter's raw readings, for the user to see."""

    start_s: float
    end_s: float
    kind: str
    detail: str


@dataclass(frozen=True)
class Exchange:
    """An operator's record of a new meter, with the raw counts if they were noted."""

    time_s: float
    old_final: float | None = None
    new_start: float | None = None


@dataclass(frozen=True)
class Context:
    """How far a reading's influence reaches on each side: the longer of these two."""

    readings: int
    seconds: float
