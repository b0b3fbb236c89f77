"""A spreadsheet of zones, a row for each, as changes. It is read in the page's child process."""

import re
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import to_json

from nightflow.config.toml import did_you_mean
from nightflow.outputs.setup.keys import EDITABLE, Change, Data
from nightflow_drivers import InputError
from nightflow_drivers.files import Row, read_rows
from nightflow_drivers.files.numbers import is_missing
from nightflow_drivers.files.rows import Rows
from nightflow_drivers.messages import at, message

MOST_ZONES = 500
_NAME = ("zone", "name", "dma", "зона")
_TOTAL = re.compile(r"((sub|grand )?totals?|sum|итого|всего):?", re.IGNORECASE)
_RENAMED = {"modbus.type": "number_type"}  # `type` is the zone's
_COLUMNS = {
    _RENAMED.get(key, key.rpartition(".")[2]): (table, key)
    for table in ("channels", "zones")
    for key, form in EDITABLE[table].items()
    if form != "table"
}
_NO_HEADER = message("setup.no_header", 'no row names a column "zone" and has zones under it')
_UNKNOWN = message("setup.unknown_column", 'the column "{column}" is not known{hint}')
_TWICE = message("setup.twice", '"{name}" is given twice')
_NO_TITLE = message("setup.no_title", '"{cell}" is in a column with no title')
_NO_NAME = message("setup.no_name", "the zone has no name")
_NOT_A_NUMBER = message("setup.not_a_number", '{column}: "{cell}" is not a clear number')
_ONE_METER = message("setup.one_meter", "a row that describes a meter has one inflow")
_TOO_MANY = message("setup.too_many", "there are over {n:.15g} zones; send a part", n=MOST_ZONES)
_AT_LINE = message("repairs.line", "{name}: line {line}")


class SheetQuestion(BaseModel):
    name: str = Field("file", max_length=300)


def answer(line: bytes, data: bytes) -> bytes:
    return to_json({"changes": read_zones(data, SheetQuestion.model_validate_json(line).name)})


def read_zones(data: bytes, name: str) -> list[Change]:
    sheet = read_rows(data, name)
    headers = [row for row in sheet.rows[:50] if any(_title(c) in _NAME for c in row.cells)]
    header = max(headers, key=_known_titles, default=None)
    body = [r for r in sheet.rows if header and r.line > header.line and r.cells != header.cells]
    if header is None or not body:
        raise InputError(at(name, _NO_HEADER))
    if len(body) > MOST_ZONES:
        raise InputError(at(name, _TOO_MANY))
    changes: dict[tuple[str, ...], Change] = {}
    row = header
    try:
        titles = _titles(header)
        for row in body:
            for change in _changes(sheet, titles, row):
                if changes.setdefault(change.path, change) is not change:
                    raise InputError(_TWICE.format(name=change.name))
    except InputError as error:
        raise InputError(at(_AT_LINE.format(name=name, line=row.line), error.args[0])) from None
    return list(changes.values())


def _title(cell: str) -> str:
    return "_".join(cell.casefold().split())


def _known_titles(row: Row) -> int:
    return sum(_title(cell) in _COLUMNS for cell in row.cells)


def _titles(header: Row) -> list[str]:
    titles = ["zone" if _title(cell) in _NAME else _title(cell) for cell in header.cells]
    for title, cell in zip(titles, header.cells, strict=True):
        if title not in ("", "zone", *_COLUMNS):
            raise InputError(_UNKNOWN.format(column=cell, hint=did_you_mean(title, [*_COLUMNS])))
        if title and titles.count(title) > 1:
            raise InputError(_TWICE.format(name=cell))
    return titles


def _changes(sheet: Rows, titles: list[str], row: Row) -> list[Change]:
    name = ""
    values: dict[str, Data] = {"channels": {}, "zones": {}}
    for index, cell in enumerate(row.cells):
        title = titles[index] if index < len(titles) else ""
        if title == "zone":
            name = cell
        elif cell and not title:
            raise InputError(_NO_TITLE.format(cell=cell[:60]))
        elif cell:
            table, key = _COLUMNS[title]
            values[table][key] = _value(sheet, EDITABLE[table][key], title, cell)
    if _TOTAL.fullmatch(name):
        return []
    inflow = values["zones"].setdefault("inflow", [name])
    if not name or max(map(len, [name, *inflow])) > 200:
        raise InputError(_NO_NAME)
    changes = [Change(table="zones", name=name, action="add", values=values["zones"])]
    if meter := values["channels"]:
        if len(inflow) != 1:
            raise InputError(_ONE_METER)
        changes.insert(0, Change(table="channels", name=inflow[0], action="add", values=meter))
    return changes


def _value(sheet: Rows, form: str, title: str, cell: str) -> Any:
    if title in ("kind", "type", "table"):
        return cell.casefold()
    if form == "text":
        return " ".join(cell.split()) if title == "label" else cell
    if form == "names":
        return [name.strip() for name in re.split(r"[;,\n]", cell) if name.strip()]
    if is_missing(cell):
        return None
    try:
        number = sheet.number(cell)
    except (InputError, ValueError):
        number = None
    # A mark that the file does not prove could make 1.200 residents of 1200.
    if number is None or (sheet.on_trust and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)):
        raise InputError(_NOT_A_NUMBER.format(column=title, cell=cell[:60]))
    return int(number) if number.is_integer() else number
