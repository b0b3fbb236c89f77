"""Where a billing export has its header and its bills, and what a row's cells say."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from nightflow.analysis.bills.columns import (
    NOT_WATER,
    QUANTITIES,
    Columns,
    factor_m3,
    find_columns,
    headings_of,
    names_volume,
    plain,
)
from nightflow.analysis.periods import (
    date_order,
    split_range,
    year_in,
)
from nightflow.series.units import unit_factor
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions, Row, Rows
from nightflow_drivers.files.headers import tidy, unit_cell
from nightflow_drivers.files.numbers import is_missing, plain_text
from nightflow_drivers.files.options import listed
from nightflow_drivers.messages import at, message

_TOTAL = re.compile(
    r"(?:sub|grand )?totals?\b.*|.* (?:sub)?totals?|sum|(?:итого?|всего)\b.*|.* итог"
)


class Sheet:
    """An export's header and body. `is_zone` knows the headings of zones set side by side."""

    def __init__(
        self, table: Rows, name: str, options: FileOptions, is_zone: Callable[[str], bool]
    ) -> None:
        self.table, self.name, self.options, self._is_zone = table, name, options, is_zone
        self.notes: list[str] = []
        self._factors: dict[int, float] = {}
        rows = [row for row in table.rows if not row.cells[0].startswith(("#", "```"))]
        top, self.columns = self._find_header(rows)
        self._header, self.above = rows[top], rows[:top]
        self.width = len(self.columns.headings)
        self.titles = [tidy(cell) for row in self.above for cell in row.cells if cell]
        self.body = self._find_body(rows[top + 1 :])
        self.year = year_in(" ".join(self.titles)) or year_in(table.sheet or "")
        dated = ("first", "last", "previous_date", "reading_date", "date", "period")
        indices = [i for role in dated for i in self.columns.roles.get(role, ())]  # type: ignore[call-overload]
        cells = {cell_of(row, index) for row in self.body for index in indices}
        cells |= {self.columns.headings[index] for index in self.columns.dated}
        dates = [part for cell in cells for part in split_range(cell) or [cell]]
        self.order = options.date_order or date_order(dates)

    def _find_header(self, rows: Sequence[Row]) -> tuple[int, Columns]:
        """The first row that says where the volumes are: titles may stand above it."""
        for top, row in enumerate(rows[:50]):
            headings = headings_of(row.cells, rows[top + 1].cells if top + 1 < len(rows) else [])
            columns = find_columns(headings)
            for wanted in self.options.value_columns[:1]:
                named = [i for i, heading in enumerate(headings) if plain(heading) == plain(wanted)]
                columns.roles["volume"] = named
                if not named:
                    columns = Columns(headings)
            has_days = columns.first("first", "last", "reading_date", "date", "period", "year")
            is_table = sum(map(bool, headings)) > 1
            has_volume = columns.first("volume", "reading") is not None
            if is_table and (
                (has_volume and (has_days is not None or len(columns.roles) > 1))
                or (has_days is not None and self.zone_columns(columns))
                or (columns.dated and heads_months(columns))
            ):
                return top, columns
        first = max(rows[:50], key=lambda row: sum(map(bool, row.cells)), default=Row(1, []))
        cause = message(
            "bills.no_header",
            "no columns of bills were found, only {names}. The plainest form has the columns "
            "zone, from, to and volume_m3",
            names=listed(filter(None, first.cells)),
        )
        raise InputError(at(self.name, cause))

    def zone_columns(self, columns: Columns) -> list[int]:
        if columns.first("volume", "reading") is not None:
            return []
        return [i for i, heading in enumerate(columns.headings) if self._is_zone(heading)]

    def _find_body(self, rows: Sequence[Row]) -> list[Row]:
        """Without totals, repeated headers and other services; merged cells filled down."""
        roles = self.columns.roles
        body: list[Row] = []
        zone = self.columns.first("zone")
        if zone is None:  # under a heading that does not say so, or under none
            others = {*self.columns.unknown, *_blank(self.columns)}
            named = (i for row in rows[:200] for i in others if self._is_zone(cell_of(row, i)))
            if (zone := next(named, None)) is not None:
                roles["zone"] = [zone]
        filled = [i for i in (zone, self.columns.first("year")) if i is not None]
        # Where each row repeats its zone, an empty cell is no merged one.
        names = [cell_of(row, zone) for row in rows]
        if any(name and name == before for before, name in pairwise(names)):
            filled = filled[1:]
        above = dict.fromkeys(filled, "")
        labels = [own[0] for role, own in roles.items() if role not in QUANTITIES]
        for row in rows:
            cells = [cell for cell in row.cells if cell]
            if len(cells) == 1 and zone is not None and self._is_zone(cells[0]):
                above[zone] = cells[0]  # the heading of a group of rows
            if len(cells) == 1 or row.cells == self._header.cells or _is_furniture(cells):
                continue
            if labels and not any(cell_of(row, index) for index in labels):
                continue  # a total without a label
            words = (plain(cell) for cell in cells if not cell[0].isdigit())
            if any(_TOTAL.fullmatch(word) for word in words) and not self._is_dated_bill(row):
                continue
            if any(NOT_WATER.search(plain(cell_of(row, i))) for i in roles.get("service", ())):
                continue
            row = Row(row.line, [*row.cells, *[""] * (self.width - len(row.cells))])
            if not body and not any(cell[0].isdigit() or cell[-1].isdigit() for cell in cells):
                continue  # the rest of a header of several rows
            for index in filled:
                row.cells[index] = above[index] = row.cells[index] or above[index]
            body.append(row)
        return body

    def _is_dated_bill(self, row: Row) -> bool:
        """A customer may be called "Total Fuel", but then it has a zone and a name of its own."""
        zone, customer = (cell_of(row, self.columns.first(role)) for role in ("zone", "customer"))
        is_named = not re.fullmatch(
            r"|(?:sub|grand |zone )?totals?(?: (?:for|of) .*)?|sum|(?:итого?|всего)\b.*",
            plain(customer),
        )
        return self._is_zone(zone) and is_named and plain(zone) not in plain(customer)

    def customer(self, row: Row) -> str:
        indices = (self.columns.first(role) for role in ("customer", "meter", "service"))
        parts = [tidy(cell_of(row, index)).removeprefix("'") for index in indices]
        # A spreadsheet drops an account number's leading zeros.
        return "/".join(part.lstrip("0") or "0" for part in parts if part)[:200]

    def volume_m3(self, row: Row, index: int | None) -> float | None:
        text = plain_text(cell_of(row, index))
        if index is None or is_missing(text) or text in self.options.missing:
            return None
        unit = cell_of(row, self.columns.first("unit"))
        if credit := re.fullmatch(r"\((.+)\)|(.+\d) ?(?:-|cr)", text, re.IGNORECASE):
            text = f"-{credit[1] or credit[2]}"
        if (own := re.fullmatch(r"(.*\d) ?([^\W\d]{1,4}[3³]?)", text)) and names_volume(own[2]):
            text, unit = own[1], own[2]
        number = self.table.number(text)
        try:
            factor = unit_factor("volume", unit) if unit else self._factor(index)
        except ValueError as error:
            raise InputError(str(error)) from None
        return None if number is None else round(number * factor, 6)

    def _factor(self, index: int) -> float:
        if index not in self._factors:
            stated = [title for title in self.titles if names_volume(title)]
            factors = map(factor_m3, [self.columns.headings[index], *stated])
            self._factors[index] = next(filter(None, factors), 1.0)
        return self._factors[index]


def cell_of(row: Row, index: int | None) -> str:
    return row.cells[index] if index is not None and index < len(row.cells) else ""


def _blank(columns: Columns) -> list[int]:
    return [index for index, heading in enumerate(columns.headings) if not heading]


def heads_months(columns: Columns) -> bool:
    """Or else the row is a bill itself, or a heading only looks like a month."""
    is_down = columns.first("volume", "period", "date", "first") is not None
    return len(columns.dated) > 2 or (bool(columns.roles) and not is_down)


def _is_furniture(cells: Sequence[str]) -> bool:
    """A row of units or rules, or the "1, 2, 3" under the header of a printed form."""
    is_numbering = len(cells) > 2 and list(cells) == [str(n + 1) for n in range(len(cells))]
    return is_numbering or all(unit_cell(cell) or not cell.strip("-=:_ ") for cell in cells)
