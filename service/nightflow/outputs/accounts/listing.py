"""A pipe inventory or a repair log, from CSV or a workbook."""

import math
import re
from collections.abc import Sequence

from nightflow.accounts.items import Pipe, Repair
from nightflow.accounts.lines import Note
from nightflow.analysis.periods import date_order, read_date
from nightflow.config.toml import did_you_mean, validate
from nightflow.outputs.accounts.columns import COLUMNS, TOTALS, WORDS, fold, is_unit_of
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions, Row, Rows, read_rows
from nightflow_drivers.files.numbers import is_missing, parse_number
from nightflow_drivers.files.options import DateOrder, listed, quoted

_MODELS: dict[str, type[Pipe] | type[Repair]] = {"pipes": Pipe, "repairs": Repair}
_NEEDED = {
    "pipes": (("material",), ("diameter_mm",), ("length_km", "length_m")),
    "repairs": (("kind", "opening_cm2", "measured_m3"),),
}
_ONLY_TOTALS = {"subtotal", "итого", "всего"}  # no street is called so


def read_listing(
    what: str, data: bytes, name: str, options: FileOptions, most_rows: int | None
) -> tuple[list[Pipe | Repair], list[Note]]:
    """The rows of `what`, "pipes" or "repairs", and a note of whatever was passed over."""
    table = read_rows(data, name, options)
    check_length(len(table.rows), most_rows, name)
    header = _header(what, table.rows, name)
    keys = [COLUMNS[what].get(fold(cell)) for cell in header.cells]
    notes = []
    if ignored := [cell for cell, key in zip(header.cells, keys, strict=True) if cell and not key]:
        notes.append(Note("columns_ignored", facts={"file": name, "columns": listed(ignored)}))

    body: list[tuple[int, dict[str, str]]] = []
    for row in table.rows:
        if row.line <= header.line or row.cells == header.cells or _is_comment(row):
            continue
        pairs = [
            (key, cell) for key, cell in zip(keys, row.cells, strict=False) if not is_missing(cell)
        ]
        if pairs and all(is_unit_of(key, cell) for key, cell in pairs):
            continue
        if not body and _numbers_columns(row):
            continue
        cells = {key: cell for key, cell in pairs if key}
        is_last = row is table.rows[-1]
        if _is_total(pairs) or (is_last and _is_bare_sum(cells, [c for _, c in body], table)):
            notes.append(Note("total_ignored", "info", {"file": name, "line": str(row.line)}))
        elif any(row.cells[len(keys) :]):
            raise InputError(f"{name}: line {row.line}: has more cells than the header")
        else:
            body.append((row.line, cells))
    if what == "pipes" and not body:
        raise InputError(f"{name}: has no pipes under its header")

    order = options.date_order or date_order([cells.get("date", "") for _, cells in body])
    rows = []
    for line, cells in body:
        place = f"{name}: line {line}"
        item = validate(_MODELS[what], _values(cells, table, order, place), place)
        item._place = place
        rows.append(item)
    return rows, notes


def check_length(rows: int, most_rows: int | None, name: str) -> None:
    if most_rows is not None and rows > most_rows:
        raise InputError(
            f"{name}: has {rows} rows, and the API takes {most_rows}; use `nightflow balance`"
        )


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "```")) and not any(row.cells[1:])


def _is_total(pairs: Sequence[tuple[str | None, str]]) -> bool:
    """ "March total" and "Total steel" are totals, but a crack at "Total station" is a repair."""
    has_kind = any(key in WORDS and fold(cell) in WORDS[key] for key, cell in pairs)
    for _, cell in pairs:
        words = fold(cell).split("_")
        if sums := TOTALS.intersection(words):
            rest = "_".join(word for word in words if word not in sums)
            if not rest or rest in WORDS["material"] or sums & _ONLY_TOTALS:
                return True
            # A dated row is an event, whatever its street is called.
            if not has_kind and (words[0] in sums or "total" in sums) and "date" not in dict(pairs):
                return True
    return False


def _is_bare_sum(cells: dict[str, str], above: list[dict[str, str]], table: Rows) -> bool:
    """A row with nothing but a volume, which is the sum of those above."""
    if cells.keys() != {"measured_m3"} or len(above) < 2 or any(len(row) < 2 for row in above):
        return False
    try:
        *parts, last = (
            table.number(_without_unit("measured_m3", row.get("measured_m3", ""))) or 0.0
            for row in (*above, cells)
        )
    except InputError:
        return False
    return math.isclose(sum(parts), last, rel_tol=1e-3)


def _numbers_columns(row: Row) -> bool:
    """The "1, 2, 3" under the header of a printed form."""
    cells = list(filter(None, row.cells))
    return len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]


def _without_unit(key: str, cell: str) -> str:
    found = re.fullmatch(r"(.*\d) ?([^\W\d]+[23]?)\.?", cell[:100])
    return found[1] if found and is_unit_of(key, found[2]) else cell


def _header(what: str, rows: Sequence[Row], name: str) -> Row:
    """The row that names most columns: titles may stand above it."""
    if not rows:
        raise InputError(f"{name}: is empty")
    known = COLUMNS[what]
    header = max(rows[:50], key=lambda row: len({known.get(fold(c)) for c in row.cells} - {None}))
    keys = [known[word] for word in map(fold, header.cells) if word in known]
    for choice in _NEEDED[what]:
        if not set(choice) & set(keys):
            raise InputError(
                f"{name}: line {header.line}: there is no column {' or '.join(choice)}, "
                f"only {listed(filter(None, header.cells))}"
            )
    for key in keys:
        if keys.count(key) > 1 and key != "name":
            raise InputError(f"{name}: line {header.line}: two columns give {key}")
    return header


def _values(
    cells: dict[str, str], table: Rows, order: DateOrder | None, place: str
) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, cell in cells.items():
        try:
            if key == "name":
                values[key] = cell
            elif key == "date":
                values[key] = read_date(cell, order)
            elif key in WORDS:
                values[key] = _word(cell, WORDS[key])
            elif key == "hours" and (clock := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::00)?", cell)):
                values[key] = int(clock[1]) + int(clock[2]) / 60
            elif (number := _number(key, cell, table)) is None:
                continue
            elif key == "length_m":
                values.setdefault("length_km", number / 1000)
            else:
                values[key] = int(number) if number.is_integer() else number
        except InputError as error:
            raise InputError(f"{place}: {key}: {error}") from None
    return values


def _number(key: str, cell: str, table: Rows) -> float | None:
    text = _without_unit(key, cell)
    # Nobody gives metres of main to the millimetre, so there the delimiter's mark proves nothing.
    is_large = key in ("length_m", "drained_m", "diameter_mm", "outer_diameter_mm")
    return parse_number(text) if is_large and table.on_trust else table.number(text)


def _word(cell: str, words: dict[str, str]) -> str:
    if fold(cell) not in words:
        choices = list(dict.fromkeys(words.values()))
        hint = did_you_mean(cell[:60], choices)
        raise InputError(f"{quoted(cell)} is not one of {', '.join(choices)}{hint}")
    return words[fold(cell)]
