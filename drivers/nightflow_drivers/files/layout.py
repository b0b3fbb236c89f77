"""Where the table is: its time columns, its header, and its first row of data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nightflow_drivers.errors import InputError
from nightflow_drivers.files import headers, stamps
from nightflow_drivers.files.grid import Grid
from nightflow_drivers.files.numbers import is_missing, is_number, plain_text, to_number
from nightflow_drivers.files.options import Ambiguous, FileOptions, listed, quoted
from nightflow_drivers.files.times import number_times_s
from nightflow_drivers.files.types import Heading
from nightflow_drivers.messages import at, message

_SAMPLE_ROWS = 300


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

    def column_named(self, wanted: str, option: str) -> int:
        return _column_named(self.headings, wanted, option, self.grid.name)


class NoTable(Ambiguous):
    """The grid holds no readings."""


def find_layout(grid: Grid, options: FileOptions) -> Layout:
    sample = [grid.row(row) for row in range(min(len(grid), _SAMPLE_ROWS))]
    anchor, is_time = _find_anchor(sample, options.time_column, grid)
    first_row = _first_dated_row(sample, anchor, is_time)
    body = [row for row in sample[first_row:] if is_time(row[anchor])]
    header_row, headings, first_row = _read_header(sample[:first_row], body, anchor)
    layout = Layout(grid, first_row, header_row, headings, [])
    return replace(layout, parts=_find_parts(layout, body, anchor, options))


def _column_named(headings: list[Heading], wanted: str, option: str, name: str) -> int:
    for column, heading in enumerate(headings):
        if headers.key(wanted) in (headers.key(heading.header), headers.key(heading.name)):
            return column
    if wanted in map(str, range(1, len(headings) + 1)):
        return int(wanted) - 1
    known = listed(heading.header for heading in headings if heading.header)
    raise InputError(f"{name}: {option}: there is no column {quoted(wanted)}, only {known}")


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
        if not named:
            raise NoTable(f"{grid.name}: --time-column: there is no column {quoted(wanted)}")
        if any(map(_is_any_time, columns[named[0]])):
            return named[0], _is_any_time
        raise NoTable(f"{grid.name}: --time-column: {quoted(wanted)} holds no dates")
    dates = [sum(map(stamps.is_date, cells)) for cells in columns]
    filled = sum(any(map(is_number, row)) for row in sample)
    best = int(np.argmax(dates))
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
        raise NoTable(
            at(grid.name, message("file.no_rows", "there is a header, but no rows of data"))
        )
    row = next((i for i, cells in enumerate(sample) if any(map(is_number, cells))), len(sample) - 1)
    one = grid.width == 1 and grid.sheet is None
    cause = message(
        "file.no_time_column",
        "found no date and time, such as 2024-01-31 23:00, among {names}; {_advice}",
        names=listed(filter(None, sample[row]), 4),
        _advice="say what parts the cells with --delimiter"
        if one
        else "name it with --time-column",
    )
    raise NoTable(grid.at_row(row, cause), "delimiter" if one else "time_column")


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


def _read_header(
    above: list[list[str]], body: list[list[str]], anchor: int
) -> tuple[int | None, list[Heading], int]:
    """The header's row, each column's heading, and the first row under the header's rows."""
    width = len(body[0])
    numeric = [c for c in range(width) if c != anchor and any(is_number(r[c]) for r in body)]
    numeric = numeric or [c for c in range(width) if c != anchor]
    row = _header_row(above, numeric, anchor)
    if row is None:
        # A first row whose date is damaged is still data.
        first_row = len(above)
        while first_row and any(is_number(above[first_row - 1][c]) for c in numeric):
            first_row -= 1
        names = [f"column {c + 1}" for c in range(width)]
        return None, [Heading(name, name, None, ()) for name in names], first_row
    names = [headers.tidy(cell) for cell in above[row]]
    names[0] = names[0].removeprefix("# ")
    units: list[str | None] = [None] * width
    first_row = row + 1
    for cells in above[row + 1 :]:
        if _is_unit_row(cells, numeric):
            units = [headers.unit_cell(cell) or _strange_unit(cell) for cell in cells]
        elif not (cells[anchor] and _is_numbering(cells)):
            break
        first_row += 1
    upper = [headers.tidy(cell) for cell in above[row - 1]] if row else [""] * width
    return row, _headings(names, units, upper, numeric), first_row


def _strange_unit(cell: str) -> str | None:
    return headers.tidy(cell) if "/" in cell and len(cell) < 20 else None


def _is_numbering(cells: list[str]) -> bool:
    """The row "1, 2, 3, ..." that printed forms put under the header."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and filled == [str(n + 1) for n in range(len(filled))]


def _is_unit_row(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[c] for c in numeric if not is_missing(cells[c])]
    units = sum(headers.unit_cell(cell) is not None for cell in filled)
    return bool(filled) and 2 * units >= len(filled)


def _header_row(above: list[list[str]], numeric: list[int], anchor: int) -> int | None:
    def names(cells: list[str]) -> list[str]:
        return [cells[c] for c in numeric if not is_missing(cells[c])]

    def is_header(cells: list[str]) -> bool:
        first = headers.key(cells[anchor])
        if _is_numbering(cells) or headers.TOTAL.fullmatch(first.rstrip(":")):
            return False
        if any(map(is_number, names(cells))):  # meters named by their serial numbers
            timely = headers.TIME.search(first) or headers.CLOCK.search(first)
            return bool(timely) or not any(letter.isdigit() for letter in first)
        return not first[:1].isdigit()

    rows = [i for i, cells in enumerate(above) if names(cells) and is_header(cells)]
    most = max((len(names(above[i])) for i in rows), default=0)
    rows = [i for i in rows if 2 * len(names(above[i])) > most] or rows
    named = [i for i in rows if not _is_unit_row(above[i], numeric)]
    worded = [i for i in named if not any(map(is_number, names(above[i])))]
    titled = [i for i in named if headers.TIME.search(headers.key(above[i][anchor]))]
    fullest = max(named or rows, key=lambda i: len(names(above[i])), default=None)
    return max(worded + titled, default=fullest)


def _headings(
    names: list[str], units: list[str | None], upper: list[str], numeric: list[int]
) -> list[Heading]:
    """A merged cell in the row above lends its unit, and its name where names repeat."""
    headings, group = [], ""
    keys = [headers.key(name) for name in names]
    title = not any(upper[column] for column in numeric)
    for column, (header, unit) in enumerate(zip(names, units, strict=True)):
        group = upper[column] or group
        name, own_unit = headers.split_unit(header)
        group_name, group_unit = headers.split_unit(group)
        aliases = (upper[column], f"{group_name} {name}") if group else ()
        if not header:
            header, name = upper[column], headers.split_unit(upper[column])[0]
        elif group and keys.count(keys[column]) > 1:
            header, name = f"{group} {header}", f"{group_name} {name}"
        # A title may say "m3/h" of the readings, but "200 mm" of the pipe.
        fits = upper[column] or not title or headers.is_water_unit(group_unit or "")
        lent = group_unit if fits and column in numeric and header else None
        headings.append(Heading(header, name, own_unit or unit or lent, aliases))
    return headings


def _mostly(test: Callable[[str], object], cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _find_parts(
    layout: Layout, body: list[list[str]], anchor: int, options: FileOptions
) -> list[Part]:
    columns = list(zip(*body, strict=True))
    keys = [headers.key(heading.name) for heading in layout.headings]
    everything = range(len(columns))
    if not _mostly(_is_any_time, columns[anchor]):
        found = [[c for c in everything if p.fullmatch(keys[c])] for p in headers.CALENDAR_PARTS]
        time = tuple(part[0] for part in found[: [*found, []].index([])])
        if len(time) < 3:
            raise NoTable(f"{layout.grid.name}: there is a year column, but no month and day")
        return [Part(time, [c for c in everything if c not in time])]
    dates = [c for c in everything if c == anchor or _mostly(stamps.is_date, columns[c])]
    clocks = [c for c in everything if c not in dates and _mostly(stamps.is_clock, columns[c])]
    rest = [c for c in everything if c not in dates and c not in clocks]
    hours = [c for c in rest if headers.CLOCK.search(keys[c]) and _is_hour(keys[c], columns[c])]
    rest = [c for c in rest if c not in hours]

    def with_clock(date: int, clocks: list[int]) -> tuple[int, ...]:
        if not clocks or _has_times(columns[date]):
            return (date,)
        return date, next((c for c in clocks if headers.START.search(keys[c])), clocks[0])

    if options.time_column is not None:
        dates = [anchor]
    elif len(dates) > 1:
        dates = [c for c in dates if len(set(columns[c]) - {""}) > 1] or dates
    ends = [*dates[1:], len(columns)]
    spans = [range(start, end) for start, end in zip(dates, ends, strict=True)]
    shapes = {keys[date].rstrip("0123456789 ") for date in dates}
    valued = [any(c in rest and _mostly(is_number, columns[c]) for c in span) for span in spans]
    if len(dates) > 1 and all(valued) and (len(shapes) == 1 or len(set(map(len, spans))) == 1):
        return [
            Part(with_clock(s[0], [c for c in clocks if c in s]), [c for c in rest if c in s])
            for s in spans
        ]
    return [Part(with_clock(_one_date(layout, dates, columns), clocks + hours), rest)]


def _is_hour(key: str, cells: tuple[str, ...]) -> bool:
    """An hour's number, and not "pump hours"."""
    alone = headers.CLOCK.fullmatch(key) or key.split()[0] in ("hour", "time", "час", "время")
    return bool(alone) and _mostly(is_number, cells)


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
        raise Ambiguous(
            f"{layout.grid.name}: {listed(layout.headings[c].header for c in dates)} all hold "
            "times; name the one of the readings with --time-column",
            "time_column",
        )
    return dates[0]
