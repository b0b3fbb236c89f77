"""A repair log: for each row a zone, a date or time, and what was done."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from nightflow.analysis.bills.columns import plain
from nightflow.analysis.periods import date_order, read_date
from nightflow.series.calendar import DAY_S
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions, Row, read_rows, stamps
from nightflow_drivers.files.numbers import is_missing
from nightflow_drivers.files.options import NO_OPTIONS, DateOrder, listed, quoted
from nightflow_drivers.messages import at, message

_ZONE = re.compile(r"\b(zones?|dma|district|sector|area|station|зон[аы]|район|станция|пнс)\b")
_TIME = re.compile(r"\b(dates?|time|timestamp|datetime|day|when|datum|дата|время)\b")
_DONE = re.compile(r"\b(repaired|fixed|complet|finish|closed|done|end\b|устран|оконч|заверш)")
_REPAIR = re.compile(r"\b(repair|ремонт)")
_NOT_DONE = re.compile(r"\b(report|found|detect|start|open|plan|due|обнаруж|заявк|начал|план)")
_LEAK = re.compile(r"leak( id)?|утечка|номер утечки")
_COMMENT = re.compile(
    r"\b(comments?|notes?|remarks?|description|work|address|street|location"
    r"|комментарий|примечани\w+|описание|работ\w*|адрес|место)\b"
)
_TOTAL = re.compile(r"(sub|grand )?totals?\b|sum\b|итого|всего")
_CLOCK = re.compile(r"(\d{1,2})[:.](\d\d)(?::(\d\d))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_NO_HEADER = message("repairs.no_header", "no row names a column of zones and a column of dates")
_WHICH_DATE = message(
    "repairs.which_date",
    'which of {names} is the repair\'s date? Name it "repaired", or give {_flags}',
)
_BAD_TIME = message("repairs.bad_time", "{name} is not a time of day")
_NO_ZONE = message("repairs.no_zone", "the zone is missing")
_NO_DATE = message("repairs.no_date", "Rows with no date are left out, on lines {lines}.")
_AT_LINE = message("repairs.line", "{name}: line {line}")


class Entry(NamedTuple):
    line: int
    zone: str  # as written
    moment: datetime  # without an offset, on the zone's clock
    has_time: bool
    leak: str
    comment: str


class RepairLog(NamedTuple):
    entries: list[Entry]
    notes: list[str]


class _Columns(NamedTuple):
    zone: int
    date: int
    clock: int | None
    leak: int | None
    comments: list[int]


def place(name: str, line: int) -> str:
    return _AT_LINE.format(name=name, line=line)


def read_repair_log(
    source: Path | bytes, name: str, options: FileOptions = NO_OPTIONS
) -> RepairLog:
    rows = read_rows(source, name, options).rows
    header = next((row for row in rows[:50] if _is_header(row)), None)
    if header is None:
        raise InputError(at(name, _NO_HEADER))
    body = [row for row in rows if row.line > header.line and _is_entry(row, header)]
    columns = _columns(header, body, name, options)
    order = options.date_order or date_order(_cell(row, columns.date) for row in body)
    entries, undated = [], []
    for row in body:
        zone, day = _cell(row, columns.zone), _cell(row, columns.date)
        if not day:
            undated += [row.line] * bool(zone)
            continue
        try:
            if not zone:
                raise InputError(_NO_ZONE)
            moment, has_time = _moment(day, _cell(row, columns.clock), order)
        except InputError as error:
            error.args = (at(place(name, row.line), error.args[0]),)
            raise
        moment = moment.replace(tzinfo=moment.tzinfo or options.timezone)
        comment = "; ".join(filter(None, (_cell(row, index) for index in columns.comments)))
        leak = _cell(row, columns.leak).upper()
        entries.append(Entry(row.line, zone, moment, has_time, leak, comment[:2000]))
    # A spreadsheet writes a bare date as its midnight.
    entries = [e._replace(has_time=False) if e.moment.time() == time() else e for e in entries]
    lines = ", ".join(map(str, undated[:10])) + " …" * (len(undated) > 10)
    return RepairLog(entries, [_NO_DATE.format(lines=lines)] if undated else [])


def _cell(row: Row, index: int | None) -> str:
    cell = row.cells[index] if index is not None and index < len(row.cells) else ""
    return "" if is_missing(cell) else cell.replace("\0", "")


def _is_date(words: str) -> bool:
    return bool(_TIME.search(words) or _DONE.search(words)) and not words.endswith(" by")


def _is_header(row: Row) -> bool:
    headings = [plain(cell) for cell in row.cells]
    has_zone = any(_ZONE.search(words) and not _is_date(words) for words in headings)
    return has_zone and any(map(_is_date, headings)) and not any(map(stamps.is_date, row.cells))


def _is_entry(row: Row, header: Row) -> bool:
    """Not the header again, a total, or a remark that spans the table."""
    cells = list(filter(None, row.cells))
    is_dated = any(map(stamps.is_date, cells))
    is_numbering = cells == [str(number + 1) for number in range(len(cells))]
    return row.cells != header.cells and (
        is_dated or not (len(cells) < 2 or is_numbering or _TOTAL.match(plain(cells[0])))
    )


def _columns(header: Row, body: Sequence[Row], name: str, options: FileOptions) -> _Columns:
    headings = [plain(cell) for cell in header.cells]
    timed = [index for index, words in enumerate(headings) if _is_date(words)]

    def holds(index: int, pattern: re.Pattern[str]) -> bool:
        cells = list(filter(None, (_cell(row, index) for row in body)))
        return 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)

    def rank(index: int) -> int:
        words = headings[index]
        if options.time_column:
            return 2 * (words == plain(options.time_column)) - 1
        if _NOT_DONE.search(words):
            return -1
        return 2 if _DONE.search(words) else 1 if _REPAIR.search(words) else 0

    clocks = [index for index in timed if holds(index, _CLOCK)]
    dates = [i for i in timed if i not in clocks and not holds(i, re.compile(r"\D*"))] or timed
    best = [index for index in dates if rank(index) == max(map(rank, dates))]
    if len(best) > 1 or rank(best[0]) < 0:
        names = listed(header.cells[index] for index in dates)
        raise InputError(at(name, _WHICH_DATE.format(names=names, _flags="--time-column")))
    clock = best[0] + 1 if best[0] + 1 in clocks else None
    if clock is None and len(clocks) == len(dates) == 1:
        clock = clocks[0]
    others = [index for index in range(len(headings)) if index not in timed]
    zones = [index for index in others if _ZONE.search(headings[index])]
    return _Columns(
        zone=min(zones, key=lambda index: not re.search("zone|dma|зон", headings[index])),
        date=best[0],
        clock=clock,
        leak=next((index for index in others if _LEAK.fullmatch(headings[index])), None),
        comments=[index for index in others if _COMMENT.search(headings[index])],
    )


def _moment(day: str, clock: str, order: DateOrder | None) -> tuple[datetime, bool]:
    midnight, fields = datetime.combine(read_date(day, order), time()), stamps.parse_fields([day])
    clock_s, offset_s = float(fields.clock_s[0]), float(fields.offset_s[0])
    if fields.form[0] == stamps.NUMBER:
        clock_s = round(clock_s % 1 * DAY_S)
    if clock:
        clock_s = math.inf
        if (found := _CLOCK.fullmatch(clock)) and int(found[2]) < 60:
            hour = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
            clock_s = 3600 * hour + 60 * int(found[2]) + int(found[3] or 0)
    if math.isnan(clock_s):
        return midnight, False
    if clock_s > DAY_S:
        raise InputError(_BAD_TIME.format(name=quoted(clock or day)))
    zone = None if math.isnan(offset_s) else timezone(timedelta(seconds=offset_s))
    return (midnight + timedelta(seconds=clock_s)).replace(tzinfo=zone), True
