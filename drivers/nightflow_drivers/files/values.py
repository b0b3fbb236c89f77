"""Whole columns of numbers, quickly."""

import re
from collections import Counter
from functools import cached_property

import numpy as np

from nightflow_drivers.files import numbers
from nightflow_drivers.files.grid import SEPARATOR, Grid
from nightflow_drivers.files.headers import is_unit
from nightflow_drivers.files.markers import only_rises
from nightflow_drivers.files.options import (
    Ambiguous,
    Decimal,
    FileOptions,
    advised,
    in_column,
    listed,
    quoted,
)
from nightflow_drivers.files.types import Bools, Floats
from nightflow_drivers.messages import message

BAD = np.inf  # stands for a cell that is neither a number nor missing
NO_VALUE = -np.inf  # a cell that says there is no value, as an empty one does not

_WORD = re.compile(r"(?i)(?!inf(inity)?$)[^\W\d_]{3}[^\d]{0,30}")
_REPEATED = 3  # a word this often among numbers is the exporter's, and no typing error
_NOT_PLAIN = re.compile(r"[^0-9.eE+\- \0]")
_DOUBTFUL = re.compile(r"\0 *([+-]?[1-9][0-9]{0,2}[.,][0-9]{3})(?![0-9.,eE])")
_WHOLE = re.compile(r"\0 *[+-]?[1-9][0-9]{0,2} *(?=\0)")
_WITH_UNIT = re.compile(r"([-+0-9][-+0-9.,' ]*?(?:[eE][-+]?[0-9]+)?) *([^\W\d].{0,15})")
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
TOOK_FOR_NO_VALUE = message("file.took_no_value", 'took {names} for "no value"')


class ValueReader:
    """Reads the columns of one table, which share a decimal mark."""

    def __init__(
        self, grid: Grid, first_row: int, columns: list[int], options: FileOptions, notes: list[str]
    ) -> None:
        self._grid, self._first_row, self._columns = grid, first_row, columns
        self._options, self._notes = options, notes
        self.marks: set[Decimal] = set()  # those that the columns read so far prove
        self._missing = {numbers.plain_text(text).casefold() for text in options.missing}

    def read(self, column: int, header: str, used: Bools) -> tuple[Floats, str | None]:
        """The values, or NaN where empty, `NO_VALUE` or `BAD`; and any unit beside them."""
        blocks = self._grid.column(column, self._first_row)
        decimal = self._options.decimal or self._decimal(blocks, header, used)
        units: Counter[str] = Counter()
        values = np.concatenate([self._parse(block, decimal, units) for block in blocks])
        unit = units.most_common(1)[0][0] if units else None
        if len(units) > 1:
            values = np.concatenate([self._parse(block, decimal, units, unit) for block in blocks])
        for text in self._missing:
            if (marker := numbers.to_number(text, decimal)) is not None:
                values[values == marker] = NO_VALUE
        known = np.isfinite(values)
        values[known & (np.abs(values) >= numbers.LARGEST)] = BAD
        if (low := known & (values <= -100)).any() and np.isin(values[low], _SENTINELS).all():
            values[low] = BAD
        if known[used].any():
            self._pass_words(blocks, header, values, used)
        return values, unit

    def _pass_words(self, blocks: list[str], header: str, values: Floats, used: Bools) -> None:
        """Take the exporter's words for "no value" as that, in place."""
        rows = np.flatnonzero((values == BAD) & used)
        if not len(rows):
            return
        cells = SEPARATOR.join(blocks).split(SEPARATOR)
        texts = [cells[row].strip() for row in rows.tolist()]
        among_numbers = len(rows) < np.isfinite(values[used]).sum()
        words = {
            text
            for text, count in Counter(texts).items()
            if numbers.is_no_value_word(text)
            or (among_numbers and count >= _REPEATED and _WORD.fullmatch(text))
        }
        if words:
            values[rows[[text in words for text in texts]]] = NO_VALUE
            self._notes.append(
                in_column(header, TOOK_FOR_NO_VALUE.format(names=listed(sorted(words))))
            )

    def _parse(
        self, block: str, decimal: Decimal | None, units: Counter[str], unit: str | None = None
    ) -> Floats:
        plain = block.replace(",", ".") if decimal == "comma" and "." not in block else block
        if (decimal != "comma" or "." not in block) and not _NOT_PLAIN.search(plain):
            try:
                return np.array([float(c) if c else np.nan for c in plain.split(SEPARATOR)])
            except ValueError:
                pass
        cells = block.split(SEPARATOR)
        known = {cell: self._cell(cell, decimal, units, unit) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))

    def _cell(
        self, cell: str, decimal: Decimal | None, units: Counter[str], unit: str | None
    ) -> float:
        plain = numbers.plain_text(cell)
        if (value := numbers.to_number(plain, decimal)) is not None:
            return value
        if numbers.is_missing(plain) or plain.casefold() in self._missing:
            return NO_VALUE if plain else np.nan
        beside = len(plain) < 60 and _WITH_UNIT.fullmatch(plain)
        if beside and is_unit(beside[2]) and unit in (None, beside[2]):
            units[beside[2]] += 1
            if (value := numbers.to_number(beside[1], decimal)) is not None:
                return value
        return BAD

    @cached_property
    def _table_marks(self) -> set[Decimal]:
        grid = self._grid
        marks = numbers.decimal_marks(
            block for column in self._columns for block in grid.column(column, self._first_row)
        )
        # A sheet's true numbers come with a point, whatever its text cells were typed with.
        return marks if grid.sheet is None else marks - {"point"}

    def _decimal(self, blocks: list[str], header: str, used: Bools) -> Decimal | None:
        """The mark that settles the likes of "1.234" in this column."""
        written = [d for d, mark in numbers.MARKS.items() if any(mark in b for b in blocks)]
        own = numbers.decimal_marks(blocks)
        self.marks |= own
        if set(written) == own and len(own) < 2:
            return written[0] if written else None
        cells = SEPARATOR + SEPARATOR.join(blocks) + SEPARATOR
        first = _DOUBTFUL.search(cells)
        if first is None:
            return "comma" if own == {"comma"} else "point"
        seen: Decimal = "point" if "." in first[1] else "comma"
        if len(marks := own or self._table_marks) == 1:
            (decimal,) = marks
            if self._thousands_fit(cells, decimal):
                return decimal
        elif not marks and len(written) == 1 and self._is_decimal(cells, seen, header, used):
            return seen
        if len(marks) == 1:
            first = next(
                (m for m in _DOUBTFUL.finditer(cells) if _is_grouped(m[1], decimal)), first
            )
        row = self._first_row + cells.count(SEPARATOR, 0, first.start())
        cause = in_column(header, numbers.ambiguous_mark(first[1]))
        raise Ambiguous(self._grid.at_row(row, cause), "decimal")

    def _thousands_fit(self, cells: str, decimal: Decimal) -> bool:
        """Whether the cells read as thousands are of a size with the rest of their column."""
        if not any(_is_grouped(text, decimal) for text in _DOUBTFUL.findall(cells)):
            return True
        texts = np.array([numbers.plain_text(cell)[:30] for cell in set(cells.split(SEPARATOR))])
        sizes = np.abs([numbers.to_number(text, decimal) or 0 for text in texts.tolist()])
        grouped = np.array([numbers.is_doubtful(t) and _is_grouped(t, decimal) for t in texts])
        others = sizes[~grouped & (sizes > 0)]
        return not (len(others) and grouped.any()) or sizes[grouped].min() < 10 * others.max()

    def _is_decimal(self, cells: str, seen: Decimal, header: str, used: Bools) -> bool:
        """Whether a column in which every mark has three digits after it holds fractions."""
        delimiter = self._grid.delimiter
        if delimiter == ",":
            return seen == "point"
        if _WHOLE.search(cells):
            return False  # "998" beside "1.002"
        if seen != ("comma" if delimiter == ";" else "point"):
            return False
        values = self._parse(cells[1:-1], seen, Counter())[used]
        values = values[np.isfinite(values)]
        # In a counter, m³ to three places look just like litres in thousands.
        if delimiter != ";" and (only_rises(values) or only_rises(values[::-1])):
            took = message("file.took_point", "took the point for the decimal mark")
            note = advised(took, "if it marks thousands, use --decimal comma")
            self._notes.append(in_column(header, note))
        return True


def _is_grouped(doubtful: str, decimal: Decimal) -> bool:
    return numbers.MARKS[decimal] not in doubtful


def complaint(cell: str) -> str:
    """Why a cell is `BAD`."""
    if numbers.is_number(cell):
        cause = message("file.marker", '{name} looks like a mark for "no value"', name=quoted(cell))
        return advised(cause, f"if so, use --missing={cell}")
    return numbers.not_a_number(cell)
