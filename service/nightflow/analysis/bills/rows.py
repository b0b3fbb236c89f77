"""The rows of a billing export, as entries: whose, for which days, and how much."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from nightflow.analysis.bills.columns import (
    plain,
)
from nightflow.analysis.bills.days import Days, between, check_period
from nightflow.analysis.bills.sheet import Sheet, cell_of, heads_months
from nightflow.analysis.periods import (
    Period,
    year_in,
)
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, Row, split_unit, stamps
from nightflow_drivers.files.headers import tidy
from nightflow_drivers.messages import message

_ESTIMATED = re.compile(r"^e$|^y(?:es)?$|estim|average|norm|средн|норматив|расчетн")
_AT_LINE = message("bills.at_line", "{name}: line {n:.15g}: {part}")


class Entry(NamedTuple):
    zone: str  # as the file spells it, or empty
    customer: str
    period: Period
    volume_m3: float
    is_estimated: bool
    row: Row


class EntryReader:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._days = sheet, Days(sheet)

    def entries(self) -> list[Entry]:
        columns = self._sheet.columns
        if columns.dated and heads_months(columns):
            return self._each(self._months_across())
        if "volume" in columns.roles or "previous_reading" in columns.roles:
            return self._each(self._down([columns.first("volume")]))
        if zones := self._sheet.zone_columns(columns):
            return self._each(self._down(zones, are_zones=True))
        return self._each(self._between_readings())

    def _each(self, read: Callable[[Row], Iterator[Entry]]) -> list[Entry]:
        found: list[Entry] = []
        skipped = []
        for row in self._sheet.body:
            try:
                if any(row.cells[self._sheet.width :]):
                    raise InputError(message("bills.long_row", "has more cells than the header"))
                found += list(read(row))
            except InputError as error:
                cause = _AT_LINE.format(name=self._sheet.name, n=row.line, part=error.args[0])
                if isinstance(error, Ambiguous):
                    raise Ambiguous(cause, error.option) from None
                if not self._sheet.options.skip_bad_rows:
                    raise InputError(cause) from None
                skipped.append(cause)
        if skipped:
            count = message("bills.bad_rows", "Bad rows left out: {n:.15g}.", n=len(skipped))
            self._sheet.notes += [count, *skipped[:10]]
        return found

    def _entry(self, row: Row, period: Period, volume_m3: float, zone: str = "") -> Entry:
        check_period(*period)
        basis = plain(cell_of(row, self._sheet.columns.first("basis")))
        zone = zone or tidy(cell_of(row, self._sheet.columns.first("zone")))
        is_estimated = bool(_ESTIMATED.search(basis))
        return Entry(zone, self._sheet.customer(row), period, volume_m3, is_estimated, row)

    def _months_across(self) -> Callable[[Row], Iterator[Entry]]:
        headings = {
            i: split_unit(self._sheet.columns.headings[i])[0] for i in self._sheet.columns.dated
        }
        dates = [cell for cell in headings.values() if stamps.is_date(cell)]
        periods, years = self._days.by_calendar(dates), self._days.years_above(headings)

        def read(row: Row) -> Iterator[Entry]:
            own = year_in(cell_of(row, self._sheet.columns.first("year")))
            found = {
                index: periods.get(heading) or self._days.period(heading, own or years[index])
                for index, heading in headings.items()
            }
            for index, (first, last) in found.items():
                # A quarter or a year beside its months is their total.
                is_total = any(
                    first <= other[0] and other[1] <= last and other != (first, last)
                    for other in found.values()
                )
                if not is_total and (volume_m3 := self._sheet.volume_m3(row, index)) is not None:
                    yield self._entry(row, (first, last), volume_m3)

        return read

    def _down(
        self, volumes: Sequence[int | None], *, are_zones: bool = False
    ) -> Callable[[Row], Iterator[Entry]]:
        columns, period_of = self._sheet.columns, self._days.row_periods()

        def read(row: Row) -> Iterator[Entry]:
            for index in volumes:
                volume_m3 = (
                    self._difference_m3(row) if index is None else self._sheet.volume_m3(row, index)
                )
                credit_m3 = self._sheet.volume_m3(row, columns.first("credit"))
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
        before = self._sheet.volume_m3(row, self._sheet.columns.first("previous_reading"))
        return _used_m3(before, self._sheet.volume_m3(row, self._sheet.columns.first("reading")))

    def _between_readings(self) -> Callable[[Row], Iterator[Entry]]:
        """Each row is one reading of a customer's meter."""
        when, reading = (
            self._sheet.columns.first("reading_date", "date", "period"),
            self._sheet.columns.first("reading"),
        )
        earlier = self._days.rows_before(when)

        def read(row: Row) -> Iterator[Entry]:
            day = self._days.reading_day(cell_of(row, when))
            if before := earlier.get(row.line):
                used_m3 = _used_m3(
                    self._sheet.volume_m3(before, reading), self._sheet.volume_m3(row, reading)
                )
                if used_m3 is not None:
                    period = between(self._days.reading_day(cell_of(before, when)), day)
                    yield self._entry(row, period, used_m3)

        return read


def _used_m3(before: float | None, after: float | None) -> float | None:
    """None too where the count fell: the meter was changed, and its use is not known."""
    return None if before is None or after is None or after < before else round(after - before, 6)
