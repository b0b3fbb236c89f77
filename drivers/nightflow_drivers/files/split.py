"""The one place where a file is split into cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from nightflow_drivers.errors import InputError
from nightflow_drivers.files.grid import MAX_COLUMNS, Block, Grid, in_batches
from nightflow_drivers.files.options import (
    Ambiguous,
    FileOptions,
    NoReadings,
    advised,
    on_line,
    quoted,
)
from nightflow_drivers.files.text import decode, load_bytes
from nightflow_drivers.files.types import Ints
from nightflow_drivers.messages import at, message

_PIECE_CHARS = 2**19
_LINE_END = re.compile(r"\r\n?|\n|\Z")
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SHEET = message("file.sheet", "sheet {name}")
_OPEN_QUOTE = message("file.open_quote", "a quotation mark is not closed, or a cell is too long")


def read_grids(source: Path | bytes, name: str, options: FileOptions) -> list[Grid]:
    """A text file's one grid, or one for each sheet that has content."""
    data = load_bytes(source, name)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from nightflow_drivers.files.workbook import sheets

        grids = [
            Grid(at(name, _SHEET.format(name=quoted(title))), sheet=title).fill(_sheet_blocks(rows))
            for title, rows in sheets(data, name, options.sheet)
        ]
    else:
        text, encoding = decode(data, name, options.encoding)
        del data
        grids = [_split_text(text, Grid(name, encoding), options.delimiter)]
    if not any(grids):
        raise NoReadings(at(name, message("file.is_empty", "it is empty")))
    return [grid for grid in grids if len(grid)]


def _sheet_blocks(rows: Iterator[list[str]]) -> Iterator[Block]:
    done = 0
    for batch in in_batches(rows):
        yield Block.of_rows(batch, np.arange(done, done + len(batch)) + 1)
        done += len(batch)


def _split_text(text: str, grid: Grid, delimiter: str | None) -> Grid:
    # NULs pad fixed-width exports, DOS ends a file with ^Z, and joined files keep their marks.
    for control in "\0\x1a\ufeff":
        text = text.replace(control, "")
    if re.match(r"\s*(<[?!a-zA-Z][^>\n]*>\s*<|[\[{]\s*[{\"])", text[:1000]):
        cause = message("file.markup", "it is HTML, XML or JSON; save it as CSV or XLSX")
        raise InputError(at(grid.name, cause))
    if declared := re.match(r'"?sep=([^\r\n"])"?[^\w\r\n]*(?=[\r\n])', text[:200], re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    grid.delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter) or _guess_delimiter(text)
    if len(grid.delimiter) != 1 or grid.delimiter in '"\r\n\0':
        cause = message(
            "file.bad_delimiter", "{name} cannot part cells", name=quoted(grid.delimiter)
        )
        raise Ambiguous(advised(cause, 'give --delimiter one character or "tab"'), "delimiter")
    return grid.fill(_text_blocks(text, grid.delimiter, grid.name))


def _guess_delimiter(text: str) -> str:
    """The one on most lines. A comma is also a decimal mark, so it loses a near tie."""
    lines = re.sub(r'"[^"\r\n]*"', "x", text[:200_000]).splitlines()[:500]
    lines = [line.strip(" ") for line in lines]

    def score(delimiter: str) -> float:
        count = sum(delimiter in line.rstrip(delimiter) for line in lines)
        return count * (0.7 if delimiter == "," else 1)

    best = max(_DELIMITERS, key=score)
    return best if score(best) else ","


def _line_end(text: str, start: int) -> int:
    found = _LINE_END.search(text, start)
    return found.end() if found else len(text)


def _pieces(text: str, start: int, stop: int) -> Iterator[str]:
    """Whole lines, some at a time, each with a plain line end."""
    while start < stop:
        end = min(_line_end(text, start + _PIECE_CHARS), stop)
        piece = text[start:end].replace("\r\n", "\n").replace("\r", "\n")
        yield piece if piece.endswith("\n") else piece + "\n"
        start = end


def _text_blocks(text: str, delimiter: str, name: str) -> Iterator[Block]:
    """After the last quotation mark no cell spans lines, so each piece can be split alone."""
    plain = _line_end(text, text.rindex('"')) if '"' in text else 0
    done = sum(piece.count("\n") for piece in _pieces(text, 0, plain))
    yield from _csv_blocks(lambda: _pieces(text, 0, plain), 0, delimiter, name)
    for piece in _pieces(text, plain, len(text)):
        if block := _even_block(piece, done, delimiter):
            yield block
        else:
            yield from _csv_blocks(partial(iter, [piece]), done, delimiter, name)
        done += piece.count("\n")


def _even_block(piece: str, done: int, delimiter: str) -> Block | None:
    """The usual case, without a list for each row: every line has as many cells, and some text."""
    if delimiter == " " or not delimiter.isascii():
        return None
    codes = np.frombuffer(piece.encode("utf-8", "replace"), np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    counts = np.diff(np.searchsorted(np.flatnonzero(codes == ord(delimiter)), ends), prepend=0)
    width = int(counts[0]) + 1
    if width > MAX_COLUMNS or (counts != width - 1).any():
        return None
    if (np.diff(ends, prepend=-1) == width).any():
        return None
    cells = piece[:-1].replace("\n", delimiter).split(delimiter)
    columns = (cells[column::width] for column in range(width))
    return Block(columns, width, np.arange(len(ends)) + done + 1, counts + 1)


def _csv_blocks(
    pieces: Callable[[], Iterator[str]], before: int, delimiter: str, name: str
) -> Iterator[Block]:
    def lines() -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, pieces()))

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for rows in in_batches(reader):
            if reader.line_num - done == len(rows):
                numbers = np.arange(done, reader.line_num) + before + 1
            else:
                numbers = _multiline_numbers(rows, before + done + 1, delimiter, name)
            yield Block.of_rows(rows, numbers)
            done = reader.line_num
    except csv.Error:
        suspects = enumerate(islice(lines(), done, reader.line_num), done + 1)
        line = next((n for n, content in suspects if content.count('"') % 2), reader.line_num)
        raise InputError(at(name, on_line(before + line, _OPEN_QUOTE))) from None


def _multiline_numbers(rows: list[list[str]], line: int, delimiter: str, name: str) -> Ints:
    """Where each row starts, when quoted cells hold line breaks."""
    numbers = []
    width = sorted(map(len, rows))[len(rows) // 2]
    for row in rows:
        numbers.append(line)
        for cell in row:
            inner = cell.split("\n")[1:]
            # An unclosed quote would silently swallow the rows after it.
            if any(re.search(r"\d", s) and s.count(delimiter) >= max(width - 1, 1) for s in inner):
                raise InputError(at(name, on_line(line, _OPEN_QUOTE)))
            line += len(inner)
        line += 1
    return np.array(numbers, np.int64)
