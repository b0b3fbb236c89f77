"""Dates, months and quarters in the cells of a table that is not a series."""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, stamps
from nightflow_drivers.files.grid import SEPARATOR
from nightflow_drivers.files.headers import tidy
from nightflow_drivers.files.options import DateOrder, quoted
from nightflow_drivers.messages import message

Period = tuple[date, date]
"""The first and the last day."""

_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_QUARTER = r"(?:q|qtr|quarter|кв|квартал)"
_HALF = r"(?:h|half|полугодие)"
_NUMBER = r"([1-4]|i{1,3}|iv)(?: ?(?:st|nd|rd|th|й|е))?"
_RANGE = re.compile(r"\s+(?:-+|to|по|bis|until)\s+|\s*(?:[–—]|\.\.+)\s*|[-/]", re.IGNORECASE)


def date_order(cells: Iterable[str]) -> DateOrder | None:
    """The order of day and month that some date among these proves."""
    if not (cells := [cell for cell in cells if cell]):
        return None
    fields = stamps.parse_fields([SEPARATOR.join(cells)])
    open_to_doubt = fields.form == stamps.SLASHED
    day_first, month_first = (
        bool((part[open_to_doubt] > 12).any()) for part in (fields.day, fields.month)
    )
    return None if day_first == month_first else "dmy" if day_first else "mdy"


@lru_cache(maxsize=4096)
def read_date(cell: str, order: DateOrder | None) -> date:
    fields = stamps.parse_fields([cell])
    form, year, month, day = (
        int(part[0]) for part in (fields.form, fields.year, fields.month, fields.day)
    )
    if form == stamps.NUMBER and 25_000 < fields.clock_s[0] < 110_000:
        return _SPREADSHEET_EPOCH + timedelta(days=int(fields.clock_s[0]))
    if form == stamps.NUMBER and re.fullmatch(r"(?:19|20)[0-9]{6}", cell):
        year, month, day = int(cell[:4]), int(cell[4:6]), int(cell[6:])
    if form == stamps.SLASHED and order is None and day != month and max(day, month) <= 12:
        doubt = message(
            "file.day_or_month",
            "{name} may have its day or its month first; say which with {_flags}",
            name=quoted(cell),
            _flags="--date-order dmy or --date-order mdy",
        )
        raise Ambiguous(doubt, "date_order")
    is_month_first = order == "mdy" or (form == stamps.SLASHED and order is None and month > 12)
    if form in (stamps.SLASHED, stamps.DOTTED) and is_month_first:
        day, month = month, day
    try:
        if form == stamps.YEAR_FIRST:
            raise ValueError("its year may be first or last")
        return date(year + 2000 * (year < 100), month, day)
    except ValueError:
        cause = message("file.not_a_date", "{name} is not a date; write it as 2025-03-31")
        raise InputError(cause.format(name=quoted(cell))) from None


def months_from(year: int, month: int, count: int = 1) -> Period:
    last_year, last_month = divmod(12 * year + month + count - 2, 12)
    days = monthrange(last_year, last_month + 1)[1]
    return date(year, month, 1), date(last_year, last_month + 1, days)


def year_in(text: str) -> int | None:
    """The year that a text names, if it names just one."""
    years = set(_YEAR.findall(text))
    return int(years.pop()) if len(years) == 1 else None


@lru_cache(maxsize=4096)
def named_period(cell: str, year: int | None = None) -> Period | None:
    """The likes of "2025-03", "March 2025", "мар.25" and "Q1 2025"; with `year`, "March" too."""
    text = tidy(cell).casefold().removeprefix("'")
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)", text):
        text = f"{compact[1]} {compact[2]}"
    if own := year_in(text):
        year, text = own, _YEAR.sub(" ", text, 1)
    elif short := re.fullmatch(r"([^\W\d_]{3,10}|q[1-4]|[1-4] ?кв)[-./ ']+(\d\d)(?: ?г\.?)?", text):
        year, text = 2000 + int(short[2]), short[1]
    words = [w for w in re.findall(r"[^\W_]+", text) if w not in ("г", "год", "года", "за", "of")]
    text = " ".join(words)
    if year is None:
        return None
    if not text:
        return months_from(year, 1, 12) if own else None
    for name, count in ((_QUARTER, 3), (_HALF, 6)):
        if part := re.fullmatch(rf"{name} ?{_NUMBER}|{_NUMBER} ?{name}", text):
            number = _ROMAN.get(digit := part[1] or part[2]) or int(digit)
            month = count * (number - 1) + 1
            return months_from(year, month, count) if month <= 12 else None
    if re.fullmatch(r"m?(?:0[1-9]|1[0-2])|[1-9]", text):
        return months_from(year, int(text.removeprefix("m")))
    months = [_month(word) for word in words]
    if len(months) <= 2 and all(months) and months[0] <= months[-1]:
        return months_from(year, months[0], months[-1] - months[0] + 1)
    return None


def _month(word: str) -> int:
    if not word.isalpha():
        return 0
    fields = stamps.parse_fields([f"1 {word} 2000"])
    return int(fields.month[0])


@lru_cache(maxsize=4096)
def split_range(cell: str) -> tuple[str, str] | None:
    """The two dates of "01.03.2025 - 31.03.2025"."""
    text = re.sub(r"(?i)^(?:с|from)\s+", "", tidy(cell))
    for mark in _RANGE.finditer(text):
        first, last = text[: mark.start()], text[mark.end() :]
        if stamps.is_date(first) and stamps.is_date(last):
            return first, last
    return None
