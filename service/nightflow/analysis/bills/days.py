"""Which days a row or a column of a billing export is for."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from itertools import pairwise

from nightflow.analysis.bills.columns import (
    plain,
)
from nightflow.analysis.bills.sheet import Sheet, cell_of
from nightflow.analysis.periods import (
    Period,
    months_from,
    named_period,
    read_date,
    split_range,
    year_in,
)
from nightflow_drivers import InputError
from nightflow_drivers.files import Row, stamps
from nightflow_drivers.files.numbers import is_missing
from nightflow_drivers.files.options import quoted
from nightflow_drivers.messages import at, message

MAX_PERIOD_DAYS = 400
FIRST_YEAR, LAST_YEAR = 1990, 2199
_DAY = timedelta(days=1)


class Days:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def row_periods(self) -> Callable[[Row], Period | None]:
        """How a row gives its days."""
        find = self._sheet.columns.first
        first, last = find("first"), find("last")
        if first is not None and last is not None:
            return lambda row: (self._edge(row, first, 0), self._edge(row, last, 1))
        before, when = find("previous_date"), find("reading_date", "date", "last")
        if before is not None and when is not None:
            return lambda row: between(*(self._edge(row, i, 1) for i in (before, when)))
        if (column := find("period", "reading_date", "date", "last", "first", "year")) is None:
            titles = [*self._sheet.titles, self._sheet.table.sheet or ""]
            if period := next(filter(None, map(self._period_in, titles)), None):
                return lambda _: period
            cause = message("bills.no_period", "no column says which days a bill is for")
            raise InputError(at(self._sheet.name, cause))
        cells = {cell_of(row, column) for row in self._sheet.body}
        dates = [cell for cell in cells if _is_one_date(cell)]
        if dates and not (periods := self.by_calendar(dates)):
            earlier = self.rows_before(column)

            def since_last(row: Row) -> Period | None:
                day, before = self._edge(row, column, 1), earlier.get(row.line)
                return before and between(self._edge(before, column, 1), day)

            self._sheet.notes.append(
                message(
                    "bills.from_date_before",
                    "Each volume counts from the date before it, so the first is left out.",
                )
            )
            return since_last
        known = periods if dates else {}
        is_quarter = bool(re.search("quarter|квартал", plain(self._sheet.columns.headings[column])))

        def named(row: Row) -> Period:
            cell = cell_of(row, column)
            year = year_in(cell_of(row, find("year"))) or self._sheet.year
            is_bare = is_quarter and re.fullmatch(r"[1-4]|[IV]+", cell)
            return known.get(cell) or self.period(f"Q {cell}" if is_bare else cell, year)

        return named

    def years_above(self, headings: dict[int, str]) -> dict[int, int | None]:
        """Each column's year: from a merged cell above it, or else the title's, counted on."""
        above = self._sheet.above[-1].cells if self._sheet.above else []
        year, month, years = self._sheet.year, 0, {}
        for index in range(max(headings) + 1):
            if index < len(above) and (stated := year_in(above[index])):
                year, month = stated, 0
            period = named_period(headings.get(index, ""), 2000)
            if year and period and period[0].month == period[1].month:
                year, month = year + (period[0].month < month), period[0].month
            years[index] = year
        return years

    def reading_day(self, cell: str) -> date:
        period = None if stamps.is_date(cell) else named_period(cell, self._sheet.year)
        return period[1] if period else read_date(cell, self._sheet.order)

    def rows_before(self, when: int | None) -> dict[int, Row]:
        """For each line, the same meter's row of the date before."""
        meters: dict[tuple[str, str], dict[date, list[Row]]] = defaultdict(dict)
        reading = self._sheet.columns.first("volume", "reading")
        for row in self._sheet.body:
            try:
                day = self.reading_day(cell_of(row, when))
            except InputError:
                continue  # it is reported with its row
            if not is_missing(cell_of(row, reading)):
                meter = meters[
                    cell_of(row, self._sheet.columns.first("zone")), self._sheet.customer(row)
                ]
                meter.setdefault(day, []).append(row)
        return {
            row.line: days[before][0]
            for days in meters.values()
            for before, day in pairwise(sorted(days))
            for row in days[day]
        }

    def _edge(self, row: Row, index: int, side: int) -> date:
        cell = cell_of(row, index)
        period = None if stamps.is_date(cell) else named_period(cell)
        return period[side] if period else read_date(cell, self._sheet.order)

    def by_calendar(self, cells: Sequence[str]) -> dict[str, Period]:
        """Dates that stand for months or quarters: all are first days, or all are last days."""
        for order in [self._sheet.order] if self._sheet.order else ["dmy", "mdy"]:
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

    def period(self, cell: str, year: int | None) -> Period:
        if both := split_range(cell):
            return read_date(both[0], self._sheet.order), read_date(both[1], self._sheet.order)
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
                return self.period(tail, None)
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


def _is_one_date(cell: str) -> bool:
    return stamps.is_date(cell) or bool(re.fullmatch(r"[3-7][0-9]{4}(?:\.0+)?", cell))


def between(before: date, day: date) -> Period:
    """The days from one reading to the next. Readings on the 1st bound whole months."""
    if before.day == day.day == 1 and before < day:
        return before, day - _DAY
    return (before + _DAY if before < day else before), day
