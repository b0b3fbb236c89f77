"""From the time columns of a table to one time for each row."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from zoneinfo import ZoneInfo

import numpy as np

from nightflow_drivers.files import clocks, headers, months, stamps
from nightflow_drivers.files.grid import SEPARATOR, Grid
from nightflow_drivers.files.options import (
    Ambiguous,
    DateOrder,
    FileOptions,
    advised,
    printable,
    quoted,
)
from nightflow_drivers.files.stamps import DAY_S, Fields
from nightflow_drivers.files.types import Bools, Floats, Ints
from nightflow_drivers.messages import message

FIRST_YEAR, LAST_YEAR = 1980, 2099  # outside are only unset clocks and typing errors
_FIRST_S, _LAST_S = 315_532_800, 4_102_444_800
_SERIAL_OF_1970 = 25569
_MOST_ZONE_NAMES = 100
_UNKNOWN_CLOCK = message(
    "file.unknown_clock", "the time zone {name} is not known; took the local one"
)


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time as its clock showed it, in seconds since 1970; NaN where unreadable."""

    wall_s: Floats
    offset_s: Floats  # from UTC, where the file says it; else NaN
    order: DateOrder | None
    span_s: float | None
    written_offsets: bool  # the offsets are those of a clock, not just of Unix time
    at_ends: bool  # each time marks the end of its row's interval
    zones: dict[ZoneInfo, Bools]  # the zones that the file names, each with its rows

    def zone_of(self, rows: Ints | slice) -> ZoneInfo | None:
        named = [zone for zone, own in self.zones.items() if own[rows].any()]
        return max(named, key=lambda zone: self.zones[zone][rows].sum(), default=None)


@dataclass(frozen=True)
class Said:
    """What a table says about its times, outside the stamps."""

    header: str  # of the time columns, with the cells under it
    titles: list[str]  # the rows above the header
    zone_column: int | None


def read_times(
    grid: Grid,
    first_row: int,
    columns: tuple[int, ...],
    said: Said,
    options: FileOptions,
    notes: list[str],
) -> Times:
    """`columns` are a stamp; a date and an hour; or year, month, day and perhaps hour, minute."""
    if len(columns) > 2:
        fields = stamps.parse_fields(_joined([grid.column(c, first_row) for c in columns]))
    else:
        fields = stamps.parse_fields(grid.column(columns[0], first_row))
    _settle_months(fields, grid, first_row, options)
    days, order = _Dates(fields, grid, first_row, columns[0]).days(options.date_order, said.header)
    unix = _read_numbers(fields, days)
    if len(columns) == 2:
        _fill_down(days, fields.form == stamps.EMPTY)
        fields = _read_clock(grid.column(columns[1], first_row), np.isfinite(days), notes)
    else:
        fields.clock_s[np.isnan(fields.clock_s)] = 0
    span_s = _settle_spans(fields)
    at_ends = span_s is None and _are_ends(fields.clock_s, said)
    wall_s = days * DAY_S + fields.clock_s
    wall_s[~((wall_s >= _FIRST_S) & (wall_s < _LAST_S))] = np.nan
    offset_s = fields.offset_s.astype(np.float64)
    wall_s[np.abs(offset_s) > 14 * 3600] = np.nan
    zones: dict[ZoneInfo, Bools] = {}
    unsettled = np.isnan(offset_s)
    for clock, rows in _stated_clocks(grid, first_row, said, options.timezone, notes):
        rows = rows & unsettled
        unsettled &= ~rows
        if isinstance(clock, ZoneInfo):
            zones[clock] = rows | zones.get(clock, False)
        else:
            offset_s[rows] = clock
    written = bool(np.isfinite(offset_s).any())
    if written and unix.any():
        wall_s[unix] += np.nan_to_num(offset_s[unix])
    offset_s[unix] = np.nan_to_num(offset_s[unix])
    return Times(wall_s, offset_s, order, span_s, written, at_ends, zones)


def _are_ends(clock_s: Floats, said: Said) -> bool:
    """By the header, by a title, or by days that close at 24:00 and never open at 00:00."""
    header = headers.key(said.header)
    if headers.END.search(header) and not headers.START.search(header):
        return True
    if any(headers.ENDS_IN_TITLE.search(headers.key(title)) for title in said.titles):
        return True
    return bool((clock_s == DAY_S).sum() > 2 * (clock_s == 0).sum())


def _stated_clocks(
    grid: Grid, first_row: int, said: Said, timezone: ZoneInfo | None, notes: list[str]
) -> Iterator[tuple[clocks.Clock, Bools]]:
    """Each clock that the file names, with its rows; the nearest to the stamps first."""
    if said.zone_column is not None:
        blocks = grid.column(said.zone_column, first_row)
        places: dict[str, int] = defaultdict(count().__next__)
        codes = np.array([places[cell] for block in blocks for cell in block.split(SEPARATOR)])
        for cell, code in islice(places.items(), _MOST_ZONE_NAMES):
            if (clock := clocks.cell_clock(cell.strip())) is not None:
                yield clock, codes == code
            elif cell.strip() and code < 3:
                notes.append(_UNKNOWN_CLOCK.format(name=quoted(cell)))
    for text in (said.header, clocks.title_clock(said.titles)):
        if (clock := clocks.stated_clock(text)) is None:
            continue
        if isinstance(clock, ZoneInfo) or not (timezone and clocks.is_winter_name(text, timezone)):
            yield clock, np.ones(len(grid) - first_row, bool)
            continue
        took = message(
            "file.with_summer_time", "took {name} to include summer time", name=quoted(text)
        )
        notes.append(advised(took, f"if it does not, use --timezone UTC{clock / 3600:+g}"))
        return


def _settle_months(fields: Fields, grid: Grid, first_row: int, options: FileOptions) -> None:
    """Read all the names in one language: "listopad" is November, but in Croatia October."""
    named = {name: np.concatenate(rows) for name, rows in fields.named_months.items()}
    ways = months.readings(named, options.date_language) if named else {}
    if len(ways) > 1 and options.timezone:
        local = (months.readings(named, one) for one in months.spoken_in(options.timezone.key))
        ways = next(filter(None, local), ways)
    dated = np.concatenate([np.empty(0, np.int64), *named.values()])

    def misfit(way: dict[str, int]) -> tuple[int, float]:
        """Impossible dates and the span of the others. It leaves the fields read that way."""
        for name, rows in named.items():
            fields.month[rows] = way[name]
        parts = (fields.year, fields.month, fields.day)
        days = _days(*(part[dated].astype(np.float64) for part in parts))
        real = days[np.isfinite(days)]
        return len(days) - len(real), float(np.ptp(real)) // 20 if len(real) else 0

    scores = {language: misfit(way) for language, way in ways.items()}
    best = [language for language in ways if scores[language] == min(scores.values())]
    if len(best) > 1:
        one, two = ways[best[0]], ways[best[1]]
        name = next(name for name in named if one[name] != two[name])
        cause = message(
            "file.month_language",
            "{name} is month {one} in one language and month {two} in another",
            name=quoted(name),
            one=one[name],
            two=two[name],
        )
        advice = f"say which with --date-language {best[0]} or --date-language {best[1]}"
        told = grid.at_row(first_row + int(named[name][0]), advised(cause, advice))
        raise Ambiguous(told, "date_language")
    if best:
        misfit(ways[best[0]])


def _joined(parts: list[list[str]]) -> list[str]:
    form = ("{}-{}-{}", "{}-{}-{} {}", "{}-{}-{} {}:{:0>2}")[len(parts) - 3]
    return [
        SEPARATOR.join(map(form.format, *(map(str.strip, b.split(SEPARATOR)) for b in blocks)))
        for blocks in zip(*parts, strict=True)
    ]


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days since 1970; NaN for a date that does not exist."""
    year = np.where(year < 100, year + np.where(year < 80, 2000, 1900), year)
    months = ((year.astype(np.int64) - 1970) * 12 + month.astype(np.int64) - 1).astype("M8[M]")
    start, end = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(real, start + day - 1, np.nan)


class _Dates:
    """Settles whether the day, the month or the year comes first."""

    def __init__(self, fields: Fields, grid: Grid, first_row: int, column: int) -> None:
        self._grid, self._first_row, self._column = grid, first_row, column
        # Rows come in long runs of one date: look at the first of each.
        parts = (fields.form, fields.year, fields.month, fields.day)
        changes = np.any([part[1:] != part[:-1] for part in parts], axis=0)
        self._rows = np.flatnonzero(np.concatenate([[True], changes]))
        self._runs = np.diff(self._rows, append=len(fields.form))
        self._form = fields.form[self._rows]
        self._year, self._month, self._day = (p[self._rows].astype(np.float64) for p in parts[1:])
        self._open = np.isin(self._form, (stamps.DOTTED, stamps.SLASHED, stamps.YEAR_FIRST))

    def days(self, order: DateOrder | None, header: str) -> tuple[Floats, DateOrder | None]:
        year, month, day = self._year, self._month, self._day
        days = _days(year, month, day)
        if not self._open.any():
            return np.repeat(days, self._runs), None
        readings: dict[DateOrder, Floats] = {"dmy": days, "mdy": _days(year, day, month)}
        readings["ymd"] = np.where(year < 100, _days(day, month, year), np.nan)
        # "25-11-3" has its year first, unless it is the only one: then it was cut short.
        short = self._form == stamps.YEAR_FIRST
        believed = order == "ymd" or self._runs[short].sum() > 1
        for name, read in readings.items():
            readings[name] = np.where(short, days if believed and name == "ymd" else np.nan, read)
        order = order or self._order({o: d[self._open] for o, d in readings.items()}, header)
        days = np.where(self._open, readings[order], days)
        self._check_not_half_swapped(days, readings["mdy"])
        return np.repeat(days, self._runs), order

    def _order(self, readings: dict[DateOrder, Floats], header: str) -> DateOrder:
        real = {
            order: self._runs[self._open][np.isfinite(d)].sum() for order, d in readings.items()
        }
        fits = [order for order in readings if real[order] == max(real.values())]
        if not real[fits[0]]:
            return "dmy"
        hints: dict[DateOrder, str] = {
            "dmy": r"(dd?|дд|tt|gg|jj)[-/.](mm?|мм)[-/.]",
            "mdy": r"mm?[-/.]dd?[-/.]",
            "ymd": r"yy[-/.]mm[-/.]dd",
        }
        for order in fits:
            if re.search(rf"(?i)(?<![-/.\w]){hints[order]}", header):
                return order
        if "dmy" in fits and "mdy" in fits and (self._form[self._open] == stamps.DOTTED).all():
            fits.remove("mdy")  # nobody writes month.day.year
        if "ymd" in fits and len(fits) > 1:
            # Taken for years, the days of a month spread over decades.
            spans = {o: np.nanmax(readings[o]) - np.nanmin(readings[o]) for o in fits}
            if spans["ymd"] > 2 * min(spans.values()) + 360:
                fits.remove("ymd")
            elif all(span > 20 * spans["ymd"] + 3600 for o, span in spans.items() if o != "ymd"):
                return "ymd"
        for other in fits[1:]:
            first, second = readings[fits[0]], readings[other]
            differ = np.flatnonzero(np.abs(first - second) > 0)
            if len(differ):
                one, two = (np.datetime64(int(days[differ[0]]), "D") for days in (first, second))
                row = self._first_row + self._rows[self._open][differ[0]]
                cause = message(
                    "file.date_order",
                    '"{name}" could be {one} or {two}: the dates do not show whether the day or '
                    "the month comes first; say which with {_flags}",
                    name=printable(self._grid.row(row)[self._column]),
                    one=one,
                    two=two,
                    _flags=f"--date-order {fits[0]} or --date-order {other}",
                )
                raise Ambiguous(self._grid.at_row(row, cause), "date_order")
        return fits[0]

    def _check_not_half_swapped(self, days: Floats, swapped: Floats) -> None:
        """A spreadsheet in the wrong locale swaps the dates it can, and leaves the rest as text."""
        typed = (self._form == stamps.FIXED) & np.isfinite(days)
        if not typed.any() or not np.isfinite(swapped[typed]).all():
            return
        kept, corrected = days[np.isfinite(days)], np.where(typed, swapped, days)[np.isfinite(days)]
        if 2 * np.abs(np.diff(corrected)).sum() < np.abs(np.diff(kept)).sum():
            row = self._first_row + self._rows[np.flatnonzero(typed & (swapped != days))[0]]
            cause = message(
                "file.half_swapped",
                "{name} seems to have its day and month swapped, as happens when a spreadsheet "
                "opens another country's file; use the original file",
                name=quoted(self._grid.row(row)[self._column]),
            )
            raise Ambiguous(self._grid.at_row(row, cause))


def _read_numbers(fields: Fields, days: Floats) -> Bools:
    """Turn spreadsheet serials, 202401311200 and Unix times into days and clocks, in place.

    Returns which rows are Unix times.
    """
    unix = np.zeros(len(days), bool)
    rows = np.flatnonzero(fields.form == stamps.NUMBER)
    number = fields.clock_s[rows]
    time_s = number_times_s(number)
    unix[rows] = np.isfinite(time_s) & (number > 1e8) & np.isnan(_compact_s(number))
    days[rows], fields.clock_s[rows] = np.divmod(time_s, DAY_S)
    return unix


def number_times_s(number: Floats) -> Floats:
    """The time that each number stands for, or NaN."""
    time_s = _compact_s(number)
    serial_s = _rounded_s(number - _SERIAL_OF_1970, number)
    # Unix times before 2001 are rarer than counters of that size.
    unix = (np.where(number >= 10.0 ** (9 + n), number / 10.0**n, np.nan) for n in (0, 3, 6, 9))
    for other_s in (serial_s, *unix):
        time_s = np.where(
            np.isnan(time_s) & (other_s >= _FIRST_S) & (other_s < _LAST_S), other_s, time_s
        )
    return time_s


def _rounded_s(days: Floats, written: Floats) -> Floats:
    """Days as whole seconds, or as whole minutes where too few decimals were kept for that."""
    coarse = np.allclose(written, np.round(written, 4), rtol=0, atol=1e-9)
    step_s = 60 if coarse else 1
    return np.round(days * DAY_S / step_s) * step_s


def _compact_s(number: Floats) -> Floats:
    """yyyymmdd, with or without hh, hhmm or hhmmss."""
    time_s = np.full(len(number), np.nan)
    for extra in (0, 2, 4, 6):
        full = number * 10.0 ** (6 - extra)
        fits = (full >= FIRST_YEAR * 1e10) & (full < (LAST_YEAR + 1) * 1e10) & (number % 1 == 0)
        year, month, day, hour, minute, second = (
            full[fits] // 10.0**place % (10_000 if place == 10 else 100)
            for place in (10, 8, 6, 4, 2, 0)
        )
        clock_s = hour * 3600 + minute * 60 + second
        real = (minute < 60) & (second < 60) & (clock_s <= DAY_S)
        time_s[fits] = np.where(real, _days(year, month, day) * DAY_S + clock_s, np.nan)
    return time_s


def _fill_down(days: Floats, empty: Bools) -> None:
    """A date written once, or in a merged cell, stands for the hours below it."""
    days[:] = days[np.maximum.accumulate(np.where(empty, 0, np.arange(len(days))))]


def _read_clock(blocks: list[str], on_a_day: Bools, notes: list[str]) -> Fields:
    """Times of day, spans, hour numbers, or fractions of a day.

    What bare numbers mean goes by most of them, so that one typing error does not move the rest.
    """
    dated = stamps.parse_fields(blocks)
    fields = stamps.parse_fields(blocks, clock=True)
    numeric = dated.form == stamps.NUMBER
    number = np.where(numeric, dated.clock_s, np.nan)
    known = number[numeric & on_a_day]

    def mostly(holds: Bools) -> bool:
        return bool(holds.sum() > 0.7 * len(known))

    if mostly(known <= 1) and not mostly(known % 1 == 0):
        fields.clock_s[numeric] = _rounded_s(number[numeric], known)
    elif mostly((known >= 100) & (known % 1 == 0)):
        hours, minutes = np.divmod(number[numeric], 100)
        fields.clock_s[numeric] = np.where(minutes < 60, hours * 3600 + minutes * 60, np.inf)
    elif mostly(known % 0.25 == 0):
        fields.clock_s[numeric] = np.where(number % 0.25 == 0, number * 3600, np.inf)[numeric]
        if mostly(known % 1 == 0) and (known == 24).sum() > 2 * (known == 0).sum():
            notes.append(
                message(
                    "file.hours_from_one",
                    "hours are numbered 1 to 24: took hour 1 for 00:00 to 01:00",
                )
            )
            fields.until_s[:] = fields.clock_s
            fields.clock_s = np.where(fields.clock_s <= DAY_S, fields.clock_s - 3600, np.inf)
    else:
        fields.clock_s[fields.form == stamps.NUMBER] = np.inf  # "1.5" among the likes of "13.45"
    fields.clock_s[fields.clock_s > DAY_S] = np.inf
    # A spreadsheet keeps a time of day as a moment on its first day, and 24:00 on its second.
    moments = (dated.form == stamps.FIXED) & (dated.year < FIRST_YEAR) & (dated.year > 1800)
    midnight = np.where(np.isnan(dated.clock_s) | (dated.clock_s == 0), DAY_S, dated.clock_s)
    fields.clock_s[moments] = midnight[moments]
    return fields


def _settle_spans(fields: Fields) -> float | None:
    """The length of the spans, if the rows are spans; what looked like offsets is then dropped."""
    ranged = np.isfinite(fields.until_s) & np.isfinite(fields.clock_s)
    if not ranged.any():
        return None
    lengths_s = (fields.until_s[ranged] - fields.clock_s[ranged] - 1) % DAY_S + 1
    usual_s = float(np.median(lengths_s))
    if np.isfinite(fields.offset_s[ranged]).all() and (lengths_s == usual_s).mean() < 0.8:
        return None
    fields.offset_s[ranged] = np.nan
    return round(usual_s / 60) * 60 + (60 if usual_s % 300 == 240 else 0)  # "00:00-00:59"
