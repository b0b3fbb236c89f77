"""The cells of a table, packed by column."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress, islice, zip_longest

import numpy as np

from nightflow_drivers.files.options import on_line, over_limit
from nightflow_drivers.files.types import Ints
from nightflow_drivers.messages import at, message

SEPARATOR = "\0"  # between the cells of a packed column; no cell holds one
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 50_000_000

_BATCH_CELLS = 100_000


@dataclass(eq=False)
class Grid:
    """The rows that are not empty, kept by column.

    A block of a column is one string, which takes a tenth of the memory of its cells and
    lets one regular expression look at them all.
    """

    name: str  # for messages
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    width: int = 0
    lines: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    lengths: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # cells in each row
    _blocks: list[list[str]] = field(default_factory=list)
    _starts: list[int] = field(default_factory=lambda: [0])
    _opened: tuple[int, list[tuple[str, ...]]] = (-1, [])

    def __len__(self) -> int:
        return self._starts[-1]

    def at_row(self, row: int, what: str) -> str:
        """`what`, after the names of the file and the line."""
        return at(self.name, self.at_line(row, what))

    def at_line(self, row: int, what: str) -> str:
        if self.sheet is not None:
            return at(self.line(row), what)
        return on_line(self.lines[row], what)

    def line(self, row: int) -> str:
        if self.sheet is None:
            return message("file.line", "line {n:.15g}", n=self.lines[row])
        return message("file.row", "row {n:.15g}", n=self.lines[row])

    def row(self, row: int) -> list[str]:
        """One row's cells, trimmed, and padded to the width. Quick when asked in order."""
        index = bisect_right(self._starts, row) - 1
        if self._opened[0] != index:
            columns = (packed.split(SEPARATOR) for packed in self._blocks[index])
            self._opened = index, list(zip(*columns, strict=True))
        cells = [cell.strip() for cell in self._opened[1][row - self._starts[index]]]
        return cells + [""] * (self.width - len(cells))

    def column(self, column: int, first_row: int = 0) -> list[str]:
        """A column's packed blocks, from `first_row` down."""
        blocks = []
        for block, start, end in zip(self._blocks, self._starts, self._starts[1:], strict=False):
            if end > first_row:
                packed = block[column] if column < len(block) else SEPARATOR * (end - start - 1)
                blocks.append(packed.split(SEPARATOR, max(first_row - start, 0))[-1])
        return blocks

    def fill(self, blocks: Iterable["Block"]) -> "Grid":
        lines, lengths = [self.lines], [self.lengths]
        for block in blocks:
            if len(block.lines):
                lines.append(block.lines)
                lengths.append(block.lengths)
                self.width = max(self.width, block.width)
                self._starts.append(len(self) + len(block.lines))
                self._check_size()
                self._blocks.append([SEPARATOR.join(cells) for cells in block.columns])
        self.lines, self.lengths = np.concatenate(lines), np.concatenate(lengths)
        return self

    def _check_size(self) -> None:
        for count, limit, what in (
            (self.width, MAX_COLUMNS, message("file.columns", "{count} columns")),
            (len(self), MAX_ROWS, message("file.rows", "{count} rows")),
            (len(self) * self.width, MAX_CELLS, message("file.cells", "{count} cells")),
        ):
            if count > limit:
                raise over_limit(self.name, what.format(count=f"{limit:,}"))


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows of a grid. Its columns are not made until their size has been checked."""

    columns: Iterable[Iterable[str]]
    width: int
    lines: Ints
    lengths: Ints

    @classmethod
    def of_rows(cls, rows: list[list[str]], lines: Ints) -> "Block":
        filled = list(map(any, rows))
        rows = list(compress(rows, filled))
        lengths = np.fromiter(map(len, rows), np.int64)
        if lengths.max(initial=0) > MAX_COLUMNS:
            rows = [row[: max(i for i, cell in enumerate(row) if cell) + 1] for row in rows]
        width = max(map(len, rows), default=0)
        return cls(zip_longest(*rows, fillvalue=""), width, lines[np.array(filled)], lengths)


def in_batches(rows: Iterator[list[str]]) -> Iterator[list[list[str]]]:
    """Few enough at a time to spare the memory and the garbage collector."""
    count = 64
    while batch := list(islice(rows, count)):
        yield batch
        count = min(max(_BATCH_CELLS // (max(map(len, batch)) or 1), 16), count * 8, 2000)
