"""Where the table is: its time columns, its header, and its first row of data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nightflow_drivers.files import clocks, headers, stamps
from nightflow_drivers.files.grid import Grid
from nightflow_drivers.files.header_rows import read_header
from nightflow_drivers.files.numbers import is_number, plain_text, to_number
from nightflow_drivers.files.options import (
    Ambiguous,
    FileOptions,
    NoReadings,
    advised,
    listed,
    quoted,
)
from nightflow_drivers.files.times import Said, number_times_s
from nightflow_drivers.files.types import Heading
from nightflow_drivers.messages import at, message

_SAMPLE_ROWS = 300
_NO_COLUMN = message("file.no_column", "there is no column {name}")
_ONLY = message("file.only", "{part}, only {names}")
_OTHER_FORM = "write the times in that form, or name their column with --time-column"
_SELDOM_S = 3 * 3600  # times further apart are those of downloads, where others are closer


@dataclass(frozen=True)
class Part:
    """Time columns, and the other columns that they date."""

    time: tuple[int, ...]
    columns: list[int]


@dataclass(frozen=True)
class Layout:
    """A table in a grid. Trend exports, with a time beside each value, have several parts."""

    grid: Grid
    first_row: int
    header_row: int | None
    headings: list[Heading]  # one for each column of the grid
    parts: list[Part]
    titles: list[str] = field(default_factory=list)  # the rows above the header
    zone_column: int | None = None
    other_times: tuple[int, ...] = ()  # columns of times that date no readings

    def said_of(self, part: Part) -> Said:
        under = range(
            self.first_row if self.header_row is None else self.header_row + 1, self.first_row
        )
        cells = [self.headings[c].header for c in part.time]
        cells += [self.grid.row(row)[c] for row in under for c in part.time]
        return Said(" ".join(cells).strip(), self.titles, self.zone_column)

    def column_named(self, wanted: str, option: str) -> int:
        return _column_named(self.headings, wanted, option, self.grid.name)


class NoTable(Ambiguous):
    """The grid holds no readings."""


class _NoRows(NoTable, NoReadings):
    pass


def find_layout(grid: Grid, options: FileOptions) -> Layout:
    sample = [grid.row(row) for row in range(min(len(grid), _SAMPLE_ROWS))]
    anchor, is_time = _find_anchor(sample, options.time_column, grid)
    first_row = _first_dated_row(sample, anchor, is_time)
    body = [row for row in sample[first_row:] if is_time(row[anchor])]
    header_row, headings, first_row = read_header(sample[:first_row], body, anchor)
    titles = [" ".join(filter(None, row)) for row in sample[: header_row or 0]]
    columns = list(zip(*body, strict=True))
    zones = (c for c, h in enumerate(headings) if _names_clocks(h.header, columns[c]))
    layout = Layout(
        grid, first_row, header_row, _with_titles(headings, titles), [], titles, next(zones, None)
    )
    parts = _find_parts(layout, columns, anchor, options)
    timing = {c for part in parts for c in part.time}
    others = (
        c for c, cells in enumerate(columns) if c not in timing and _mostly(stamps.is_date, cells)
    )
    return replace(layout, parts=parts, other_times=tuple(others))


def _names_clocks(header: str, cells: tuple[str, ...]) -> bool:
    key = headers.key(header)
    if clocks.COLUMN.fullmatch(key) and key != "offset":
        return True
    # Under another header, only what can be nothing else: "UTC", "+02:00", "Europe/Rome".
    plain = r"(?:UTC|GMT)(?:[-+][\d:]+)?|[-+]\d\d:\d\d|[A-Z][a-z]+/[A-Z][\w/]+"
    return _mostly(lambda c: re.fullmatch(plain, c) and clocks.stated_clock(c) is not None, cells)


def _with_titles(headings: list[Heading], titles: list[str]) -> list[Heading]:
    """With what title rows such as "Unit: L/s" and "Multiplier: 10" say."""
    unit, factor = None, 1.0
    for title in titles:
        for part in re.split(r"[;|]|, (?=\D)", title):
            said = re.fullmatch(r"[#\s]*([^:=]+?)[\s:=]+(\S+(?: [^\s:=]+)?)\s*", part)
            label = headers.key(said[1]) if said else ""
            if said and headers.UNIT_COLUMN.fullmatch(label):
                unit = headers.unit_cell(said[2]) or unit
            elif said and headers.MULTIPLIER.fullmatch(label):
                factor = headers.split_factor(f"x{said[2].lstrip('x×* ')}")[0]
    lent = [
        replace(h, unit=unit, name=h.header, unit_in_doubt=False)
        if unit and (h.unit_in_doubt or not h.unit) and not _is_aside(h)
        else h
        for h in headings
    ]
    return [
        replace(h, unit=headers.multiplied(h.unit, factor))
        if not _is_aside(h)
        and (not h.unit or (headers.is_water_unit(h.unit) and headers.split_factor(h.unit)[0] == 1))
        else h
        for h in lent
    ]


def _is_aside(heading: Heading) -> bool:
    key = headers.key(heading.header)
    return bool(
        headers.IDENTITY.fullmatch(key)
        or headers.METER.fullmatch(key)
        or headers.is_quality(key)
        or headers.SENSOR.search(key)
        or headers.PRESSURE.search(key)
        or headers.LEVEL.search(key)
    )


def _column_named(headings: list[Heading], wanted: str, option: str, name: str) -> int:
    for column, heading in enumerate(headings):
        if headers.key(wanted) in (headers.key(heading.header), headers.key(heading.name)):
            return column
    if wanted in map(str, range(1, len(headings) + 1)):
        return int(wanted) - 1
    known = [heading.header for heading in headings if heading.header]
    cause = _ONLY.format(part=_NO_COLUMN.format(name=quoted(wanted)), names=listed(known))
    field_name = option[2:].replace("-", "_") + "s" * (option == "--value-column")
    raise Ambiguous(at(name, advised(cause, f"check {option}")), field_name, choices=known)


def _is_number_time(cell: str) -> bool:
    number = to_number(plain_text(cell), None)
    return bool(number and number > 29_000 and np.isfinite(number_times_s(np.array([number])))[0])


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdigit()


def _is_any_time(cell: str) -> bool:
    return stamps.is_date(cell) or _is_number_time(cell)


def _find_anchor(
    sample: list[list[str]], wanted: str | None, grid: Grid
) -> tuple[int, Callable[[str], bool]]:
    """A column that holds a date on every row of data, and how to tell such a cell."""
    columns = list(zip(*sample, strict=True))
    keys = [[headers.key(cell) for cell in cells[:40]] for cells in columns]
    if wanted is not None:
        named = [c for c, names in enumerate(keys) if headers.key(wanted) in names]
        named = named or [c for c in range(grid.width) if str(c + 1) == wanted]
        if named and any(map(_is_any_time, columns[named[0]])):
            return named[0], _is_any_time
        cause = message("file.no_dates", "{name} holds no dates") if named else _NO_COLUMN
        told = advised(cause.format(name=quoted(wanted)), "check --time-column")
        raise NoTable(at(grid.name, told), "time_column")
    dates = [sum(map(stamps.is_date, cells)) for cells in columns]
    filled = sum(any(map(is_number, row)) for row in sample)
    best = int(np.argmax(dates))
    numbered = (
        [
            c
            for c, names in enumerate(keys)
            if any(map(headers.TIME.search, names))
            and sum(map(_is_number_time, columns[c])) > filled / 2
        ]
        if any(map(headers.HANDLED.search, keys[best]))
        else []
    )
    if numbered:
        return numbered[0], _is_any_time
    if dates[best] and dates[best] >= filled / 2:
        return best, stamps.is_date
    for column, names in enumerate(keys):
        yearly = any(map(headers.CALENDAR_PARTS[0].fullmatch, names))
        if yearly and any(map(_is_year, columns[column])):
            return column, _is_year
        timely = any(map(headers.TIME.search, names))
        if timely and sum(map(_is_number_time, columns[column])) > max(filled / 2, dates[best]):
            return column, _is_any_time
    if dates[best]:
        return best, stamps.is_date
    if len(grid) == 1 and not filled:
        raise _NoRows(
            at(grid.name, message("file.no_rows", "there is a header, but no rows of data"))
        )
    row = next((i for i, cells in enumerate(sample) if any(map(is_number, cells))), len(sample) - 1)
    one = grid.width == 1 and grid.sheet is None
    cause = message(
        "file.no_times",
        "found no date and time, such as 2024-01-31 23:00, among {names}",
        names=listed(filter(None, sample[row]), 4),
    )
    advice = "say what parts the cells with --delimiter" if one else _OTHER_FORM
    raise NoTable(grid.at_row(row, advised(cause, advice)), "delimiter" if one else "time_column")


def _first_dated_row(sample: list[list[str]], anchor: int, is_time: Callable[[str], bool]) -> int:
    """The start of the dated rows that hold numbers: titles carry dates too."""
    dated = [is_time(row[anchor]) for row in sample]
    with_number = [
        i
        for i, row in enumerate(sample)
        if dated[i] and any(is_number(cell) for c, cell in enumerate(row) if c != anchor)
    ]
    rows = with_number or [i for i in range(len(sample)) if dated[i]]
    first = rows[0] if with_number else rows[len(rows) // 2]
    while first and dated[first - 1]:
        first -= 1
    return first


def _mostly(test: Callable[[str], object], cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _find_parts(
    layout: Layout, columns: list[tuple[str, ...]], anchor: int, options: FileOptions
) -> list[Part]:
    keys = [headers.key(heading.name) for heading in layout.headings]
    everything = [c for c in range(len(columns)) if c != layout.zone_column]
    if not _mostly(_is_any_time, columns[anchor]):
        found = [[c for c in everything if p.fullmatch(keys[c])] for p in headers.CALENDAR_PARTS]
        time = tuple(part[0] for part in found[: [*found, []].index([])])
        if len(time) < 3:
            cause = message("file.only_year", "there is a year column, but no month and day")
            raise NoTable(at(layout.grid.name, cause))
        return [Part(time, [c for c in everything if c not in time])]
    dates = [c for c in everything if c == anchor or _mostly(stamps.is_date, columns[c])]
    times_of_day = [
        c for c in everything if c not in dates and _mostly(stamps.is_clock, columns[c])
    ]
    rest = [c for c in everything if c not in dates and c not in times_of_day]
    hours = [c for c in rest if headers.CLOCK.search(keys[c]) and _is_hour(keys[c], columns[c])]
    rest = [c for c in rest if c not in hours]

    def with_clock(date: int, among: list[int]) -> tuple[int, ...]:
        if not among or _has_times(columns[date]):
            return (date,)
        among = [c for c in among if not headers.HANDLED.search(keys[c])] or among
        return date, next((c for c in among if headers.START.search(keys[c])), among[0])

    if options.time_column is not None:
        dates = [anchor]
    elif len(dates) > 1:
        dates = [c for c in dates if len(set(columns[c]) - {""}) > 1] or dates
        if len({keys[date].rstrip("0123456789 ") for date in dates}) > 1:
            dates = [c for c in dates if not headers.HANDLED.search(keys[c])] or dates
            often = [c for c in dates if not _is_seldom(columns[c], bool(times_of_day + hours))]
            dates = often or dates
    ends = [*dates[1:], len(columns)]
    spans = [range(start, end) for start, end in zip(dates, ends, strict=True)]
    shapes = {keys[date].rstrip("0123456789 ") for date in dates}
    valued = [any(c in rest and _mostly(is_number, columns[c]) for c in span) for span in spans]
    if len(dates) > 1 and all(valued) and (len(shapes) == 1 or len(set(map(len, spans))) == 1):
        return [
            Part(with_clock(s[0], [c for c in times_of_day if c in s]), [c for c in rest if c in s])
            for s in spans
        ]
    return [Part(with_clock(_one_date(layout, dates, columns), times_of_day + hours), rest)]


def _is_seldom(cells: tuple[str, ...], beside_a_clock: bool) -> bool:
    """Whether a column's times change too seldom to be those of the readings."""
    if not _has_times(cells):
        return not beside_a_clock
    fields = stamps.parse_fields(["\0".join(dict.fromkeys(cells))])
    steps_s = np.diff(fields.clock_s) + stamps.DAY_S * (np.diff(fields.day) != 0)
    steps_s = np.abs(steps_s[np.isfinite(steps_s)])
    return bool(len(steps_s) and np.median(steps_s) > _SELDOM_S and 2 * len(steps_s) < len(cells))


def _is_hour(key: str, cells: tuple[str, ...]) -> bool:
    """An hour's number, and not "pump hours"."""
    alone = headers.CLOCK.fullmatch(key) or key.split()[0] in ("hour", "time", "час", "время")
    return bool(alone) and not headers.SENSOR.search(key) and _mostly(is_number, cells)


def _has_times(cells: tuple[str, ...]) -> bool:
    """Whether dates carry times of day that differ: a bare date may be written with 00:00."""
    fields = stamps.parse_fields(["\0".join(cells)])
    clock_s = np.where(fields.form == stamps.NUMBER, np.nan, fields.clock_s)
    numbered_s = number_times_s(fields.clock_s[fields.form == stamps.NUMBER]) % stamps.DAY_S
    return bool((clock_s > 0).any() or (numbered_s > 0).any())


def _one_date(layout: Layout, dates: list[int], columns: list[tuple[str, ...]]) -> int:
    def has_offset(column: int) -> bool:
        offsets_s = stamps.parse_fields(["\0".join(columns[column])]).offset_s
        return bool(np.isfinite(offsets_s).any()) or "utc" in key(column)

    def key(column: int) -> str:
        return headers.key(layout.headings[column].header)

    for test in (
        lambda c: _has_times(columns[c]),
        lambda c: headers.START.search(key(c)),
        has_offset,
    ):
        dates = [c for c in dates if test(c)] or dates
    if len({columns[c] for c in dates}) > 1:
        names = [layout.headings[c].header for c in dates]
        cause = message("file.several_times", "{names} all hold times", names=listed(names))
        told = advised(cause, "name the one of the readings with --time-column")
        raise Ambiguous(at(layout.grid.name, told), "time_column", choices=names)
    return dates[0]
