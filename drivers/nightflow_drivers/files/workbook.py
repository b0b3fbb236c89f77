"""Spreadsheet workbooks as rows of text that cannot be misread."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from nightflow_drivers.errors import InputError
from nightflow_drivers.files.options import Ambiguous, advised, listed, printable, quoted
from nightflow_drivers.files.text import check_size, unpacking
from nightflow_drivers.messages import at, message

# The library keeps 32 bytes for every cell of the used rectangle, empty ones too.
_MAX_SHEET_CELLS = 10_000_000
_HALF_SECOND = timedelta(milliseconds=500)


def sheets(data: bytes, name: str, wanted: str | None) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The name and rows of the wanted sheet, or of each visible one."""
    failure = at(
        name, message("file.bad_workbook", "not a workbook, or a damaged or password-protected one")
    )
    if data.startswith(b"PK"):
        with unpacking(failure):
            _check_extent(data, name)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        found = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in found if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [_named([sheet.name for sheet in found], wanted, name)]
        for title in names:
            sheet = book.get_sheet_by_name(title)
            if sheet.start is not None:
                yield title, (list(map(_text, row)) for row in sheet.iter_rows())
    except BaseException as error:
        # A panic inside the library is no `Exception`, and its class cannot be imported.
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise InputError(advised(failure, printable(str(error)))) from None
        raise


def _named(names: list[str], wanted: str, name: str) -> str:
    for title in names:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    cause = message("file.no_sheet", "there is no sheet {name}, only {names}")
    told = advised(cause.format(name=quoted(wanted), names=listed(names)), "check --sheet")
    raise Ambiguous(at(name, told), "sheet", choices=names)


def _check_extent(data: bytes, name: str) -> None:
    """Refuse a small file that unpacks, or spreads its cells, beyond the memory there is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), name)
        for member in archive.namelist():
            if member.endswith(".bin") and "worksheets/sheet" in member:
                cause = message("file.xlsb", "binary workbooks are not read; save it as XLSX")
                raise InputError(at(name, cause))
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as file:
                while piece := file.read(2**20):
                    # A cell with no content closes its own tag, and takes no memory.
                    places = re.findall(rb' r="([A-Z]{1,7})([0-9]{1,10})"[^>/]*>', tail + piece)
                    if places:
                        letters, numbers = zip(*places, strict=True)
                        columns = max(columns, *map(_column_number, set(letters)))
                        rows = max(rows, *map(int, set(numbers)))
                    tail = piece[-200:]
            if rows * columns > _MAX_SHEET_CELLS:
                cause = message(
                    "file.sheet_too_large",
                    "a sheet spans {rows} rows by {columns} columns, over the limit of {limit} "
                    "cells; delete stray cells, or save it as CSV",
                    rows=f"{rows:,}",
                    columns=f"{columns:,}",
                    limit=f"{_MAX_SHEET_CELLS:,}",
                )
                raise InputError(at(name, cause))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # "1.234" could pass for thousands; "1.2340" cannot.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, str):
        return cell.replace("\0", "")
    # A column of times filled down by formula drifts by milliseconds.
    if isinstance(cell, datetime):
        moment = min(cell, datetime.max - _HALF_SECOND) + _HALF_SECOND  # noqa: DTZ901
        return moment.isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min  # noqa: DTZ901
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
