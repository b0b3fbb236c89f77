"""What a file of readings gives."""

from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nightflow_drivers.files.options import DateOrder, Decimal

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Heading:
    """What a file calls one series."""

    header: str  # as written; in a long file, the meter's label
    name: str  # without the unit
    unit: str | None  # as written in the header, a unit row, a unit column or beside the numbers
    aliases: tuple[str, ...]  # what other header rows call it
    # The unit is read off the end of the header, and may be the meter's name, as in "Pump M3".
    unit_in_doubt: bool = field(default=False, kw_only=True)
    # Each time marks the end of its row's interval.
    at_ends: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Column(Heading):
    """One series, in order of time, with no repeats and no missing values."""

    times_s: Floats
    values: Floats
    # The times of the rows that say they have no value, or a bad one.
    no_value_s: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Guess:
    """How the file was understood, for the user to confirm."""

    layout: Literal["wide", "long", "hours across"]
    encoding: str | None  # None for a workbook
    delimiter: str | None
    sheet: str | None
    time_column: str
    meter_column: str | None
    date_order: DateOrder | None  # None where the dates leave no doubt
    has_offsets: bool  # every stamp says how far it is from UTC
    decimal: Decimal | None = None  # the mark, where the numbers prove it
    # In a long file: each column of numbers, and whether it was read.
    value_columns: dict[str, bool] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Table:
    """The series of one file."""

    columns: list[Column]
    guess: Guess
    notes: list[str]
    # Where rows name a span such as "0-1": its length. Their times are then its start.
    span_s: float | None = None
    # The offsets from UTC that the stamps carry: (time, offset), on both sides of each change.
    offsets_s: tuple[tuple[float, float], ...] = ()
    timezone: ZoneInfo | None = None  # the zone that the file names
