"""A table as the bytes of a file, a piece at a time. No text can become a formula."""

import csv
import io
import math
import re
import shutil
import tempfile
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

from nightflow_drivers import InputError

Format = Literal["csv", "xlsx", "json"]
Decimal = Literal["point", "comma"]
Cell = str | float | bool | date | list[str] | None
Row = Sequence[Cell]
Pieces = Generator[bytes, None, None]

MEDIA_TYPES: dict[Format, str] = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "json": "application/json",
}
_PIECE_CELLS = 10_000
_SCRATCH, _ABANDONED_S = "nightflow-workbook-", 86400
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


class Table(NamedTuple):
    name: str
    columns: Sequence[str]
    rows: Iterable[Row]
    titles: Mapping[str, str] | None = None  # of columns, for a workbook, which people read

    def pieces(
        self, form: Format, decimal: Decimal, scratch: Path, *, marked: bool = True
    ) -> Pieces:
        if form == "xlsx":
            return _xlsx_pieces(self, scratch)
        if form == "json":
            return _json_pieces(self.name, self.columns, self.rows)
        return _csv_pieces(self.columns, self.rows, decimal, marked)


def _csv_pieces(columns: Sequence[str], rows: Iterable[Row], decimal: Decimal, bom: bool) -> Pieces:
    """A decimal comma brings semicolons, as spreadsheets expect."""
    buffer, rows = io.StringIO(), iter(rows)
    buffer.write("\ufeff" if bom else "")  # without it, Excel does not take the file for UTF-8
    writer = csv.writer(buffer, delimiter=";" if decimal == "comma" else ",")
    # An import reads past a zero-width space, but not past an apostrophe.
    writer.writerow(_escape_formula(column, "\u200b") for column in columns)
    while True:
        batch = list(islice(rows, _PIECE_CELLS // len(columns) + 1))
        writer.writerows([_csv_cell(cell, decimal) for cell in row] for row in batch)
        yield buffer.getvalue().encode()
        if not batch:
            return
        buffer.seek(0)
        buffer.truncate()


def _escape_formula(text: str, mark: str) -> str:
    # A spreadsheet set to the other delimiter starts a cell inside this one.
    text = re.sub(r"(?<=[,;])(?=[=+@]|-\D)", mark, text) if "," in text or ";" in text else text
    return mark + text if _FORMULA.match(text) else text


def _csv_cell(cell: Cell, decimal: Decimal) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0") if math.isfinite(cell) else ""
        text += "0" if _LIKE_THOUSANDS.fullmatch(text) else ""
        return text.replace(".", ",") if decimal == "comma" else text
    if isinstance(cell, str | list):
        return _escape_formula(_text(cell), "'")
    return str(cell).lower()


def _text(cell: str | list[str]) -> str:
    return cell if isinstance(cell, str) else " | ".join(cell)


def _json_pieces(name: str, columns: Sequence[str], rows: Iterable[Row]) -> Pieces:
    """`{name: [{column: cell}]}`."""
    opening, rows = f'{{"{name}":['.encode(), iter(rows)
    before = opening
    while batch := list(islice(rows, _PIECE_CELLS // len(columns) + 1)):
        objects = [dict(zip(columns, row, strict=True)) for row in batch]
        yield before + to_json(objects, inf_nan_mode="null")[1:-1]
        before = b","
    yield (opening if before is opening else b"") + b"]}\n"


class _Exact(float):
    """XlsxWriter keeps 16 digits, and some readings need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _xlsx_pieces(table: Table, scratch: Path) -> Pieces:
    """Built on disk under `scratch`: the system's temporary folder may be in memory."""
    import xlsxwriter

    if len(table.columns) > _SHEET_COLUMNS:
        raise InputError(f"a sheet holds {_SHEET_COLUMNS:,} columns; select less, or use CSV")
    try:
        for left in scratch.glob(f"{_SCRATCH}*"):  # by a power cut
            with suppress(OSError):
                if time.time() - left.stat().st_mtime > _ABANDONED_S:
                    shutil.rmtree(left)
        with (
            tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=scratch) as folder,
            tempfile.TemporaryFile(dir=folder) as file,
        ):
            with xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": folder}) as book:
                _fill(book, table)
            file.seek(0)
            while piece := file.read(2**16):
                yield piece
    except (OSError, xlsxwriter.exceptions.FileCreateError, xlsxwriter.exceptions.FileSizeError):
        raise InputError(f"there is no room for the workbook in {scratch}; use CSV") from None


def _fill(book: Any, table: Table) -> None:
    name, columns, rows, titles = table
    sheet, place = book.add_worksheet(name), 0
    bold, dated = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
    sheet.freeze_panes(1, 0)
    for column, header in enumerate(columns):
        is_time = header in ("time", "start", "last_reading") or header.endswith("_at")
        title = titles.get(header, header) if titles else header
        sheet.set_column(column, column, 26 if is_time else min(max(len(title) + 4, 12), 40))
        _write_text(sheet, 0, column, title, bold)
    for place, row in enumerate(rows, 1):
        if place > _SHEET_ROWS:
            raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows; select less, or use CSV")
        for column, cell in enumerate(row):
            if isinstance(cell, bool):
                sheet.write_boolean(place, column, cell)
            elif isinstance(cell, float | int):
                if math.isfinite(cell):
                    sheet.write_number(place, column, _Exact(cell))
            elif isinstance(cell, date):
                sheet.write_datetime(place, column, cell, dated)
            elif cell:
                _write_text(sheet, place, column, _text(cell))
    sheet.autofilter(0, 0, place, len(columns) - 1)


def _write_text(sheet: Any, row: int, column: int, text: str, style: object = None) -> None:
    # XlsxWriter takes <r>...</r> for its own markup, and would not escape it.
    is_like_markup = text.startswith("<r>") and text.endswith("</r>")
    sheet.write_string(row, column, "\u200b" * is_like_markup + text, style)
