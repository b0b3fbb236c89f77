"""The rows of a billing export, as entries: whose, for which days, and how much."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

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
    Period,
    date_order,
    months_from,
    named_period,
    read_date,
    split_range,
    year_in,
)
from nightflow.series.units import unit_factor
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, FileOptions, Row, Rows, split_unit, stamps
from nightflow_drivers.files.headers import tidy, unit_cell
from nightflow_drivers.files.numbers import is_missing, plain_text
from nightflow_drivers.files.options import listed, quoted
from nightflow_drivers.messages import at, message

MAX_PERIOD_DAYS = 400
FIRST_YEAR, LAST_YEAR = 1990, 2199
_DAY = timedelta(days=1)
_TOTAL = re.compile(
    r"(?:sub|grand )?totals?\b.*|.* (?:sub)?totals?|sum|(?:итого?|всего)\b.*|.* итог"
)
_ESTIMATED = re.compile(r"^e$|^y(?:es)?$|estim|average|norm|средн|норматив|расчетн")
_AT_LINE = message("bills.at_line", "{name}: line {n:.15g}: {part}")


class Entry(NamedTuple):
    zone: str  # as the file spells it, or empty
    customer: str
    period: Period
    volume_m3: float
    is_estimated: bool
    row: Row


class Sheet:
    """An export's header and body. `is_zone` knows the headings of zones set side by side."""

    def __init__(
        self, table: Rows, name: str, options: FileOptions, is_zone: Callable[[str], bool]
    ) -> None:
        self._table, self._name, self._options, self._is_zone = table, name, options, is_zone
        self.notes: list[str] = []
        self._factors: dict[int, float] = {}
        rows = [row for row in table.rows if not row.cells[0].startswith(("#", "```"))]
        top, self.columns = self._find_header(rows)
        self._header, self._above = rows[top], rows[:top]
        self._width = len(self.columns.headings)
        self._titles = [tidy(cell) for row in self._above for cell in row.cells if cell]
        self._body = self._find_body(rows[top + 1 :])
        self._year = year_in(" ".join(self._titles)) or year_in(table.sheet or "")
        dated = ("first", "last", "previous_date", "reading_date", "date", "period")
        indices = [i for role in dated for i in self.columns.roles.get(role, ())]  # type: ignore[call-overload]
        cells = {_cell(row, index) for row in self._body for index in indices}
        cells |= {self.columns.headings[index] for index in self.columns.dated}
        dates = [part for cell in cells for part in split_range(cell) or [cell]]
        self._order = options.date_order or date_order(dates)

    def _find_header(self, rows: Sequence[Row]) -> tuple[int, Columns]:
        """The first row that says where the volumes are: titles may stand above it."""
        for top, row in enumerate(rows[:50]):
            headings = headings_of(row.cells, rows[top + 1].cells if top + 1 < len(rows) else [])
            columns = find_columns(headings)
            for wanted in self._options.value_columns[:1]:
                named = [i for i, heading in enumerate(headings) if plain(heading) == plain(wanted)]
                columns.roles["volume"] = named
                if not named:
                    columns = Columns(headings)
            has_days = columns.first("first", "last", "reading_date", "date", "period", "year")
            is_table = sum(map(bool, headings)) > 1
            has_volume = columns.first("volume", "reading") is not None
            if is_table and (
                (has_volume and (has_days is not None or len(columns.roles) > 1))
                or (has_days is not None and self._zone_columns(columns))
                or (columns.dated and _heads_months(columns))
            ):
                return top, columns
        first = max(rows[:50], key=lambda row: sum(map(bool, row.cells)), default=Row(1, []))
        cause = message(
            "bills.no_header",
            "no columns of bills were found, only {names}. The plainest form has the columns "
            "zone, from, to and volume_m3",
            names=listed(filter(None, first.cells)),
        )
        raise InputError(at(self._name, cause))

    def _zone_columns(self, columns: Columns) -> list[int]:
        if columns.first("volume", "reading") is not None:
            return []
        return [i for i, heading in enumerate(columns.headings) if self._is_zone(heading)]

    def _find_body(self, rows: Sequence[Row]) -> list[Row]:
        """Without totals, repeated headers and other services; merged cells filled down."""
        roles, body = self.columns.roles, []
        zone = self.columns.first("zone")
        if zone is None:  # under a heading that does not say so, or under none
            others = {*self.columns.unknown, *_blank(self.columns)}
            named = (i for row in rows[:200] for i in others if self._is_zone(_cell(row, i)))
            if (zone := next(named, None)) is not None:
                roles["zone"] = [zone]
        filled = [i for i in (zone, self.columns.first("year")) if i is not None]
        # Where each row repeats its zone, an empty cell is no merged one.
        names = [_cell(row, zone) for row in rows]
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
            if labels and not any(_cell(row, index) for index in labels):
                continue  # a total without a label
            words = (plain(cell) for cell in cells if not cell[0].isdigit())
            if any(_TOTAL.fullmatch(word) for word in words) and not self._is_dated_bill(row):
                continue
            if any(NOT_WATER.search(plain(_cell(row, i))) for i in roles.get("service", ())):
                continue
            row = Row(row.line, [*row.cells, *[""] * (self._width - len(row.cells))])
            if not body and not any(cell[0].isdigit() or cell[-1].isdigit() for cell in cells):
                continue  # the rest of a header of several rows
            for index in filled:
                row.cells[index] = above[index] = row.cells[index] or above[index]
            body.append(row)
        return body

    def _is_dated_bill(self, row: Row) -> bool:
        """A customer may be called "Total Fuel", but then it has a zone and a name of its own."""
        zone, customer = (_cell(row, self.columns.first(role)) for role in ("zone", "customer"))
        is_named = not re.fullmatch(
            r"|(?:sub|grand |zone )?totals?(?: (?:for|of) .*)?|sum|(?:итого?|всего)\b.*",
            plain(customer),
        )
        return self._is_zone(zone) and is_named and plain(zone) not in plain(customer)

    def entries(self) -> list[Entry]:
        columns = self.columns
        if columns.dated and _heads_months(columns):
            return self._each(self._months_across())
        if "volume" in columns.roles or "previous_reading" in columns.roles:
            return self._each(self._down([columns.first("volume")]))
        if zones := self._zone_columns(columns):
            return self._each(self._down(zones, are_zones=True))
        return self._each(self._between_readings())

    def _each(self, read: Callable[[Row], Iterator[Entry]]) -> list[Entry]:
        found: list[Entry] = []
        skipped = []
        for row in self._body:
            try:
                if any(row.cells[self._width :]):
                    raise InputError(message("bills.long_row", "has more cells than the header"))
                found += list(read(row))
            except InputError as error:
                cause = _AT_LINE.format(name=self._name, n=row.line, part=error.args[0])
                if isinstance(error, Ambiguous):
                    raise Ambiguous(cause, error.option) from None
                if not self._options.skip_bad_rows:
                    raise InputError(cause) from None
                skipped.append(cause)
        if skipped:
            count = message("bills.bad_rows", "Bad rows left out: {n:.15g}.", n=len(skipped))
            self.notes += [count, *skipped[:10]]
        return found

    def _entry(self, row: Row, period: Period, volume_m3: float, zone: str = "") -> Entry:
        check_period(*period)
        basis = plain(_cell(row, self.columns.first("basis")))
        zone = zone or tidy(_cell(row, self.columns.first("zone")))
        is_estimated = bool(_ESTIMATED.search(basis))
        return Entry(zone, self._customer(row), period, volume_m3, is_estimated, row)

    def _customer(self, row: Row) -> str:
        indices = (self.columns.first(role) for role in ("customer", "meter", "service"))
        parts = [tidy(_cell(row, index)).removeprefix("'") for index in indices]
        # A spreadsheet drops an account number's leading zeros.
        return "/".join(part.lstrip("0") or "0" for part in parts if part)[:200]

    def _volume_m3(self, row: Row, index: int | None) -> float | None:
        text = plain_text(_cell(row, index))
        if index is None or is_missing(text) or text in self._options.missing:
            return None
        unit = _cell(row, self.columns.first("unit"))
        if credit := re.fullmatch(r"\((.+)\)|(.+\d) ?(?:-|cr)", text, re.IGNORECASE):
            text = f"-{credit[1] or credit[2]}"
        if (own := re.fullmatch(r"(.*\d) ?([^\W\d]{1,4}[3³]?)", text)) and names_volume(own[2]):
            text, unit = own[1], own[2]
        number = self._table.number(text)
        try:
            factor = unit_factor("volume", unit) if unit else self._factor(index)
        except ValueError as error:
            raise InputError(str(error)) from None
        return None if number is None else round(number * factor, 6)

    def _factor(self, index: int) -> float:
        if index not in self._factors:
            stated = [title for title in self._titles if names_volume(title)]
            factors = map(factor_m3, [self.columns.headings[index], *stated])
            self._factors[index] = next(filter(None, factors), 1.0)
        return self._factors[index]

    def _months_across(self) -> Callable[[Row], Iterator[Entry]]:
        headings = {i: split_unit(self.columns.headings[i])[0] for i in self.columns.dated}
        dates = [cell for cell in headings.values() if stamps.is_date(cell)]
        periods, years = self._by_calendar(dates), self._years_above(headings)

        def read(row: Row) -> Iterator[Entry]:
            own = year_in(_cell(row, self.columns.first("year")))
            found = {
                index: periods.get(heading) or self._period(heading, own or years[index])
                for index, heading in headings.items()
            }
            for index, (first, last) in found.items():
                # A quarter or a year beside its months is their total.
                is_total = any(
                    first <= other[0] and other[1] <= last and other != (first, last)
                    for other in found.values()
                )
                if not is_total and (volume_m3 := self._volume_m3(row, index)) is not None:
                    yield self._entry(row, (first, last), volume_m3)

        return read

    def _years_above(self, headings: dict[int, str]) -> dict[int, int | None]:
        """Each column's year: from a merged cell above it, or else the title's, counted on."""
        above = self._above[-1].cells if self._above else []
        year, month, years = self._year, 0, {}
        for index in range(max(headings) + 1):
            if index < len(above) and (stated := year_in(above[index])):
                year, month = stated, 0
            period = named_period(headings.get(index, ""), 2000)
            if year and period and period[0].month == period[1].month:
                year, month = year + (period[0].month < month), period[0].month
            years[index] = year
        return years

    def _down(
        self, volumes: Sequence[int | None], *, are_zones: bool = False
    ) -> Callable[[Row], Iterator[Entry]]:
        columns, period_of = self.columns, self._row_periods()

        def read(row: Row) -> Iterator[Entry]:
            for index in volumes:
                volume_m3 = (
                    self._difference_m3(row) if index is None else self._volume_m3(row, index)
                )
                credit_m3 = self._volume_m3(row, columns.first("credit"))
                if (volume_m3 is None and not credit_m3) or not (period := period_of(row)):
                    continue
                zone = columns.headings[index] if are_zones and index is not None else ""
                if volume_m3 is not None:
                    yield self._entry(row, period, volume_m3, zone)
                if credit_m3:
                    heading = plain(columns.headings[columns.roles["credit"][0]])
                    signed_m3 = -abs(credit_m3) if "credit" in heading else credit_m3
                    yield self._entry(row, period, signed_m3, zone)

        return read

    def _difference_m3(self, row: Row) -> float | None:
        before = self._volume_m3(row, self.columns.first("previous_reading"))
        return _used_m3(before, self._volume_m3(row, self.columns.first("reading")))

    def _between_readings(self) -> Callable[[Row], Iterator[Entry]]:
        """Each row is one reading of a customer's meter."""
        when, reading = (
            self.columns.first("reading_date", "date", "period"),
            self.columns.first("reading"),
        )
        earlier = self._rows_before(when)

        def read(row: Row) -> Iterator[Entry]:
            day = self._reading_day(_cell(row, when))
            if before := earlier.get(row.line):
                used_m3 = _used_m3(self._volume_m3(before, reading), self._volume_m3(row, reading))
                if used_m3 is not None:
                    period = _between(self._reading_day(_cell(before, when)), day)
                    yield self._entry(row, period, used_m3)

        return read

    def _reading_day(self, cell: str) -> date:
        period = None if stamps.is_date(cell) else named_period(cell, self._year)
        return period[1] if period else read_date(cell, self._order)

    def _rows_before(self, when: int | None) -> dict[int, Row]:
        """For each line, the same meter's row of the date before."""
        meters: dict[tuple[str, str], dict[date, list[Row]]] = defaultdict(dict)
        reading = self.columns.first("volume", "reading")
        for row in self._body:
            try:
                day = self._reading_day(_cell(row, when))
            except InputError:
                continue  # it is reported with its row
            if not is_missing(_cell(row, reading)):
                meter = meters[_cell(row, self.columns.first("zone")), self._customer(row)]
                meter.setdefault(day, []).append(row)
        return {
            row.line: days[before][0]
            for days in meters.values()
            for before, day in pairwise(sorted(days))
            for row in days[day]
        }

    def _row_periods(self) -> Callable[[Row], Period | None]:
        """How a row gives its days."""
        find = self.columns.first
        first, last = find("first"), find("last")
        if first is not None and last is not None:
            return lambda row: (self._edge(row, first, 0), self._edge(row, last, 1))
        before, when = find("previous_date"), find("reading_date", "date", "last")
        if before is not None and when is not None:
            return lambda row: _between(*(self._edge(row, i, 1) for i in (before, when)))
        if (column := find("period", "reading_date", "date", "last", "first", "year")) is None:
            titles = [*self._titles, self._table.sheet or ""]
            if period := next(filter(None, map(self._period_in, titles)), None):
                return lambda _: period
            cause = message("bills.no_period", "no column says which days a bill is for")
            raise InputError(at(self._name, cause))
        cells = {_cell(row, column) for row in self._body}
        dates = [cell for cell in cells if _is_one_date(cell)]
        if dates and not (periods := self._by_calendar(dates)):
            earlier = self._rows_before(column)

            def since_last(row: Row) -> Period | None:
                day, before = self._edge(row, column, 1), earlier.get(row.line)
                return before and _between(self._edge(before, column, 1), day)

            self.notes.append(
                message(
                    "bills.from_date_before",
                    "Each volume counts from the date before it, so the first is left out.",
                )
            )
            return since_last
        known = periods if dates else {}
        is_quarter = bool(re.search("quarter|квартал", plain(self.columns.headings[column])))

        def named(row: Row) -> Period:
            cell = _cell(row, column)
            year = year_in(_cell(row, find("year"))) or self._year
            is_bare = is_quarter and re.fullmatch(r"[1-4]|[IV]+", cell)
            return known.get(cell) or self._period(f"Q {cell}" if is_bare else cell, year)

        return named

    def _edge(self, row: Row, index: int, side: int) -> date:
        cell = _cell(row, index)
        period = None if stamps.is_date(cell) else named_period(cell)
        return period[side] if period else read_date(cell, self._order)

    def _by_calendar(self, cells: Sequence[str]) -> dict[str, Period]:
        """Dates that stand for months or quarters: all are first days, or all are last days."""
        for order in [self._order] if self._order else ["dmy", "mdy"]:
            try:
                days = {cell: read_date(cell, order) for cell in cells}
            except InputError:
                continue
            months = sorted({12 * day.year + day.month - 1 for day in days.values()})
            steps = {later - earlier for earlier, later in pairwise(months)}
            count = min(steps) if steps and min(steps) in (2, 3, 6, 12) and len(months) > 2 else 1
            if all(day.day == 1 for day in days.values()):
                return {cell: months_from(d.year, d.month, count) for cell, d in days.items()}
            if all(day == months_from(day.year, day.month)[1] for day in days.values()):
                starts = {c: divmod(12 * d.year + d.month - count, 12) for c, d in days.items()}
                return {cell: months_from(y, m + 1, count) for cell, (y, m) in starts.items()}
        return {}

    def _period(self, cell: str, year: int | None) -> Period:
        if both := split_range(cell):
            return read_date(both[0], self._order), read_date(both[1], self._order)
        if period := named_period(cell, year):
            return period
        if year is None and named_period(cell, 2000):
            cause = message("bills.no_year", "{name} has no year; add one, as in 2025-03")
        else:
            cause = message("bills.not_a_period", "{name} is not a period; write it as 2025-03")
        raise InputError(cause.format(name=quoted(cell)))

    def _period_in(self, title: str) -> Period | None:
        """The period at the end of a title such as "Sales for March 2025"."""
        words = title.split()
        for start in range(max(len(words) - 6, 0), len(words)):
            tail = " ".join(words[start:])
            if split_range(tail) or named_period(tail):
                return self._period(tail, None)
        return None


def check_period(first: date, last: date) -> None:
    if last < first:
        cause = message("bills.reversed", "the bill ends on {last:date}, before {first:date}")
    elif (last - first).days >= MAX_PERIOD_DAYS:
        cause = message("bills.too_long", "{first:date} to {last:date} is too long for one bill")
    elif first.year < FIRST_YEAR or last.year > LAST_YEAR:
        cause = message("bills.out_of_range", "{first:date} to {last:date} is outside 1990 to 2199")
    else:
        return
    raise InputError(cause.format(first=first, last=last))


def _cell(row: Row, index: int | None) -> str:
    return row.cells[index] if index is not None and index < len(row.cells) else ""


def _blank(columns: Columns) -> list[int]:
    return [index for index, heading in enumerate(columns.headings) if not heading]


def _heads_months(columns: Columns) -> bool:
    """Or else the row is a bill itself, or a heading only looks like a month."""
    is_down = columns.first("volume", "period", "date", "first") is not None
    return len(columns.dated) > 2 or (bool(columns.roles) and not is_down)


def _is_one_date(cell: str) -> bool:
    return stamps.is_date(cell) or bool(re.fullmatch(r"[3-7][0-9]{4}(?:\.0+)?", cell))


def _is_furniture(cells: Sequence[str]) -> bool:
    """A row of units or rules, or the "1, 2, 3" under the header of a printed form."""
    is_numbering = len(cells) > 2 and list(cells) == [str(n + 1) for n in range(len(cells))]
    return is_numbering or all(unit_cell(cell) or not cell.strip("-=:_ ") for cell in cells)


def _used_m3(before: float | None, after: float | None) -> float | None:
    """None too where the count fell: the meter was changed, and its use is not known."""
    return None if before is None or after is None or after < before else round(after - before, 6)


def _between(before: date, day: date) -> Period:
    """The days from one reading to the next. Readings on the 1st bound whole months."""
    if before.day == day.day == 1 and before < day:
        return before, day - _DAY
    return (before + _DAY if before < day else before), day
