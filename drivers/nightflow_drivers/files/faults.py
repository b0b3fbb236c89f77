"""Rows that cannot be read. Each is reported with its line, and none becomes a number."""

import re
from collections.abc import Callable

import numpy as np

from nightflow_drivers.errors import InputError
from nightflow_drivers.files import headers
from nightflow_drivers.files.layout import Layout, Part
from nightflow_drivers.files.numbers import is_missing, is_number
from nightflow_drivers.files.options import Ambiguous, and_more, listed, printable
from nightflow_drivers.files.times import FIRST_YEAR, LAST_YEAR
from nightflow_drivers.files.types import Bools, Ints
from nightflow_drivers.messages import at, joined, message

_SHOWN = 20
_MANY_SHORT_ROWS = 5  # this many short rows are how the file was written, not damage

SUMMARY_ROW = message("file.summary_row", "a summary row; left out")
_LINES, _ROWS = message("file.at_lines", "lines {names}"), message("file.at_rows", "rows {names}")
_TOO_LONG = message("file.long_row", "{n} cells where the header names {named}")
_UNQUOTED = message("file.unquoted", "{part}; is a decimal comma unquoted?")
_TOO_SHORT = message("file.short_row", "{n} cells where the header has {named}")
_SHORT_ROWS = message(
    "file.short_rows", "fewer cells than the header; took the last ones for missing"
)
_BAD_ROW = message(
    "file.bad_row", "{name}: 1 bad row; mend it, or leave it out with --skip-bad-rows"
)
_BAD_ROWS = message(
    "file.bad_rows", "{name}: {n:.15g} bad rows; mend them, or leave them out with --skip-bad-rows"
)


class Faults:
    """The bad rows of one table. Rows are counted from the table's first."""

    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout, self._grid, self._notes = layout, layout.grid, notes
        self._bad = np.zeros(len(layout.grid) - layout.first_row, bool)
        self.in_sheet = layout.grid.sheet is not None
        other = [layout.headings[column].header for column in layout.other_times]
        self.other_times = listed(other)  # the columns of times that were passed over
        self._causes: dict[int, str] = {}

    def cells(self, row: int) -> list[str]:
        return self._grid.row(row + self._layout.first_row)

    def line(self, row: int) -> str:
        return self._grid.line(row + self._layout.first_row)

    def line_number(self, row: int) -> int:
        return int(self._grid.lines[row + self._layout.first_row])

    def at_line(self, row: int, what: str) -> str:
        return self._grid.at_line(row + self._layout.first_row, what)

    def note(self, rows: Ints, text: str) -> None:
        if len(rows) == 1:
            self._notes.append(self.at_line(int(rows[0]), text))
        elif len(rows):
            numbers = ", ".join(str(self.line_number(row)) for row in np.sort(rows)[:5].tolist())
            place = (_ROWS if self.in_sheet else _LINES).format(names=numbers)
            self._notes.append(at(and_more(place, len(rows) - 5), text))

    def add(self, rows: Ints, cause: Callable[[int], str]) -> None:
        self._bad[rows] = True
        last = sorted(self._causes)[_SHOWN - 1] if len(self._causes) >= _SHOWN else len(self._bad)
        for row in np.sort(rows)[:_SHOWN].tolist():
            if row <= last and row not in self._causes:
                self._causes[row] = cause(row)

    def report(self, skip: bool) -> None:
        """Fail, or with `skip` note what was left out."""
        count = int(self._bad.sum())
        told = [self.at_line(row, self._causes[row]) for row in sorted(self._causes)[:_SHOWN]]
        rest = np.flatnonzero(self._bad)[len(told) :]
        if skip:
            self._notes += [
                message("file.left_out", "{part}; left out", part=text) for text in told
            ]
            self.note(rest, message("file.also_bad", "also bad; left out"))
        elif count:
            name = self._grid.name
            total = (_BAD_ROWS if count > 1 else _BAD_ROW).format(name=name, n=count)
            lines = joined(*(at(name, text) for text in told), total, code="lines")
            raise Ambiguous(lines, "skip_bad_rows", total)

    def check_widths(self, dated: Bools, last_column: int) -> Bools:
        """The dated rows whose cells line up with the header, as far as `last_column`."""
        grid, layout = self._grid, self._layout
        if grid.sheet is not None:
            return dated
        lengths = grid.lengths[layout.first_row :]
        if layout.header_row is None:
            width = named = int(np.bincount(lengths[dated], minlength=1).argmax())
        else:
            width = int(grid.lengths[layout.header_row])
            named = max(c + 1 for c, heading in enumerate(layout.headings) if heading.header)
            named = max(named, *(max(part.time) + 1 for part in layout.parts))
        long = np.zeros(len(dated), bool)
        for column in range(named, grid.width):
            cells = "\0".join(grid.column(column, layout.first_row)).split("\0")
            test = is_number if column < width else str.strip
            long |= np.array([bool(cell and test(cell)) for cell in cells])

        def too_long(row: int) -> str:
            cause = _TOO_LONG.format(n=lengths[row], named=named)
            return _UNQUOTED.format(part=cause) if grid.delimiter == "," else cause

        self.add(np.flatnonzero(long & dated), too_long)
        short = np.flatnonzero(dated & (lengths <= last_column) & (lengths > 1))
        if len(short) >= _MANY_SHORT_ROWS:
            self.note(short, _SHORT_ROWS)
        else:
            self.add(short, lambda row: _TOO_SHORT.format(n=lengths[row], named=named))
            long[short] = True
        return dated & ~long

    def check_undated(self, rows: Ints, part: Part, values: list[int]) -> None:
        """Pass over totals, remarks and repeated headers; any other row with no time is bad."""
        grid, layout = self._grid, self._layout
        heads = [list(map(headers.key, grid.row(row))) for row in range(layout.first_row)]
        header = heads[layout.header_row] if layout.header_row is not None else None
        bad: list[int] = []
        totals, remarks = [], []
        for row in rows.tolist():
            cells = self.cells(row)
            stamp = _stamp(cells, part)
            keys = list(map(headers.key, cells))
            if keys in heads or all(is_missing(cells[c]) for c in (*part.time, *values)):
                continue
            if header and _is_other_header(keys, header, part.time[0]):
                cause = message(
                    "file.another_table",
                    "another table starts here, with other columns; put it in a file of its own",
                )
                raise InputError(at(grid.name, self.at_line(row, cause)))
            if _is_summary(keys, stamp):
                totals.append(row)
            elif any(is_number(cells[c]) for c in values) or re.match(r"(\d\D?){6}", stamp):
                bad.append(row)
            elif not stamp.startswith(("```", "#")):
                remarks.append(row)
        self.note(np.array(totals, np.int64), SUMMARY_ROW)
        self.note(
            np.array(remarks, np.int64), message("file.remark", "no time and no numbers; left out")
        )
        self.add(np.array(bad, np.int64), lambda row: _undated(_stamp(self.cells(row), part)))


def _stamp(cells: list[str], part: Part) -> str:
    return " ".join(cells[c] for c in part.time).strip()


def _is_summary(keys: list[str], stamp: str) -> bool:
    """A damaged date beside a meter called "total flow" does not make a summary."""
    if re.search(r"\d", stamp):
        return bool(headers.TOTAL.search(headers.key(stamp)))
    return any(map(headers.TOTAL.search, keys))


def _is_other_header(keys: list[str], header: list[str], time: int) -> bool:
    return bool(header[time]) and header[time] in keys and sum(map(bool, keys)) > 1


def _undated(stamp: str) -> str:
    if not stamp:
        return message("file.time_missing", "the time is missing")
    return message(
        "file.not_a_time",
        '"{name}" is not a date and time from {first} to {last}',
        name=printable(stamp),
        first=str(FIRST_YEAR),
        last=str(LAST_YEAR),
    )
