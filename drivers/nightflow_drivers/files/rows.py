"""Any table, as rows of cells."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nightflow_drivers.files.numbers import decimal_marks, parse_number
from nightflow_drivers.files.options import NO_OPTIONS, Decimal, FileOptions
from nightflow_drivers.files.split import read_grids


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed; there may be fewer than in other rows


@dataclass(frozen=True)
class Rows:
    """The rows that are not empty, titles and totals included."""

    rows: list[Row]
    decimal: Decimal | None
    sheet: str | None
    on_trust: bool = False  # `decimal` is only the usual mark for the delimiter

    def number(self, cell: str) -> float | None:
        """`parse_number`, with the decimal mark of this file."""
        return parse_number(cell, self.decimal)


def read_rows(source: Path | bytes, name: str, options: FileOptions = NO_OPTIONS) -> Rows:
    """The rows of a CSV, TSV or workbook; of its fullest sheet unless `options` names one."""
    grid = max(read_grids(source, name, options), key=lambda grid: len(grid) * grid.width)
    rows = (Row(int(grid.lines[i]), grid.row(i)[: grid.lengths[i]]) for i in range(len(grid)))
    decimal, on_trust = options.decimal, False
    if decimal is None and grid.sheet is None:
        marks = decimal_marks([block for c in range(grid.width) for block in grid.column(c)])
        if len(marks) == 1:
            (decimal,) = marks
        elif not marks and grid.delimiter in ",;":  # type: ignore[operator]
            # Without evidence, only the mark that is usual with this delimiter is assumed.
            native, other = (".", ",") if grid.delimiter == "," else (",", ".")
            cells = (cell for i in range(len(grid)) for cell in grid.row(i))
            if not any(cell[-4:-3] == other and cell[-3:].isdigit() for cell in cells):
                decimal = "point" if native == "." else "comma"
                on_trust = True
    return Rows([row for row in rows if any(row.cells)], decimal, grid.sheet, on_trust)
