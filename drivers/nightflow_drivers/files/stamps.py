"""Dates and times, a column at once.

With every digit turned to 0, a column has only a few shapes. Each shape is matched once, and
its digits are then picked out of all its cells by position.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from nightflow_drivers.files import months
from nightflow_drivers.files.grid import SEPARATOR
from nightflow_drivers.files.types import Floats, Ints

DAY_S = 86400

# How a cell gives its date.
NONE, EMPTY, FIXED, DOTTED, SLASHED, NUMBER, YEAR_FIRST = range(7)

# Hours from UTC. The likes of CST and IST stand for several zones, and are left to the user.
ZONES_H: dict[str, float] = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1}
ZONES_H |= {"cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "мск": 3, "sast": 2}
ZONES_H |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9}
ZONES_H |= {"akdt": -8, "hst": -10, "awst": 8, "jst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10}
ZONES_H |= {"aedt": 11, "nzst": 12, "nzdt": 13}
_ZEROS = str.maketrans("123456789０１２３４５６７８９\u00a0\u202f–—−：", "0" * 19 + "  ---:")

_WORD = r"[^\W\d_]"
_NAME = rf"(?P<name>{_WORD}{{3,14}}|[ivx]{{1,2}})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er)?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/._ ]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)(?: ?[гrр]\.?|\.)?",
    rf"{_DAY}\.?(?:[-/ ]| de )?{_NAME}(?:[-/ ,]*| de )(?P<year>0000|00)(?: ?[гrр]\.?|\.)?",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+(?P<year>0000)",
    rf"(?P<year>0000)\.?[-/ ]{_NAME}[-/ ](?P<day>00?)\.?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t _]|-00:?00)",
    r"(?P<year>0000)[年년] ?(?P<month>00?)[月월] ?(?P<day>00?)[日일]",
    r"(?P<year>00)(?P<short>[-/]|\.(?=.*:))(?P<month>00?)(?P=short)(?P<day>0)",
    r"(?P<first>00)(?P<mark>[ _])(?P<second>00)(?P=mark)(?P<year>0000)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h]?(?P<minute>00|(?<=:)0(?=:))(?:[:.]?(?P<sec>00|(?<=:)0)"
    r"(?:[.,:](?P<part>0{1,9}))?)?)?(?: ?(?P<half>[ap])\.? ?m\.?| ?[hч]\.?| uhr)?"
)
_DASHED_CLOCK = r"(?P<hour>00)(?P<dash>[-_])(?P<minute>00)(?P=dash)(?P<sec>00)"
_UNTIL = r" ?(?:-|to|\.\.) ?(?P<to_hour>00?)(?:[:.](?P<to_minute>00)(?::00)?)?(?: ?[hч]\.?)?"
_OFFSET = (
    r" ?(?:utc|gmt)? ?(?P<sign>[-+])(?P<off_hour>00?)(?::?(?P<off_minute>00))?"
    rf"(?: ?\[[\w/+-]+\]| {_WORD}{{3,4}}| \([^()]*\))?"
)
_ZONE = rf" ?(?:(?P<zone>{'|'.join(ZONES_H)})|c[sd]t|ist)"
_ENDINGS = ("", _ZONE, _OFFSET, _UNTIL)
_TIMES = (
    "",
    *(
        rf"(?:t|_|,? +|, ?| - | at | um | à |[-:](?=00[:.]?00)|(?<=[日일])){_CLOCK}{end}"
        for end in _ENDINGS
    ),
    rf"[t_ ]{_DASHED_CLOCK}",
)
_STAMPS = (
    *(date + time for date in _DATES for time in _TIMES),
    *(rf"(?=00?:){_CLOCK},? +{date}" for date in _DATES[:4]),
    rf"{_NAME} +{_DAY} {_CLOCK}(?:{_ZONE})? (?P<year>0000)",  # as C and Java print it
)
# Compiled on first use: most files need only the first few.
_PATTERNS = [rf"[\s'#\[]*(?:{_WORD}{{2,12}}\.?,? )??{stamp}[\s#\]]*" for stamp in _STAMPS]
_CLOCK_PATTERNS = [rf"[\s']*{_CLOCK}{end}\s*" for end in ("", _UNTIL, *_ENDINGS[1:3])]
_NUMBER = re.compile(r"\s*(?P<whole>0{1,19})(?:[.,](?P<fraction>0{1,20}))?\s*")


@dataclass(eq=False)
class Fields:
    """The parts of each cell. Where day and month may be swapped, `day` is the first written."""

    form: NDArray[np.int8]
    year: NDArray[np.int16]
    month: NDArray[np.int16]
    day: NDArray[np.int16]
    clock_s: Floats  # NaN without a time of day, infinite for an impossible one; or the `NUMBER`
    offset_s: NDArray[np.float32]  # from UTC; NaN without one
    until_s: NDArray[np.float32]  # the end of a span such as "0-1"; else NaN
    named_months: dict[str, list[Ints]] = field(default_factory=dict)  # each name's rows


@lru_cache(maxsize=4096)
def _match(shape: str, clock: bool) -> re.Match[str] | None:
    if len(shape) > 80 or len(lower := shape.lower()) != len(shape):
        return None
    if not clock and (number := _NUMBER.fullmatch(lower)):
        return number
    if lower.count("0") < (1 if clock else 3):
        return None
    for pattern in _CLOCK_PATTERNS if clock else _PATTERNS:
        match = re.fullmatch(pattern, lower)
        if match and ("name" not in match.re.groupindex or months.month(match["name"])):
            return match
    return _NUMBER.fullmatch(lower)


def is_date(cell: str) -> bool:
    """Whether a cell is written like a date, with or without a time."""
    match = _match(cell.translate(_ZEROS), False)
    return bool(match and match.re is not _NUMBER)


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a span of them, and could not be a number."""
    match = _match(cell.translate(_ZEROS), True)
    return bool(match and not _NUMBER.fullmatch(match.string))


def parse_fields(blocks: list[str], *, clock: bool = False) -> Fields:
    """The fields of a packed column of dates or, with `clock`, of times of day."""
    size = sum(block.count(SEPARATOR) + 1 for block in blocks)
    year, month, day = np.zeros((3, size), np.int16)
    offset_s, until_s = np.full((2, size), np.nan, np.float32)
    fields = Fields(
        np.zeros(size, np.int8), year, month, day, np.full(size, np.nan), offset_s, until_s
    )
    done = 0
    for block in blocks:
        shapes: dict[str, int] = defaultdict(count().__next__)
        kinds = np.array([shapes[shape] for shape in block.translate(_ZEROS).split(SEPARATOR)])
        codes = np.frombuffer(block.encode("utf-32-le", "replace"), np.uint32)
        starts = np.concatenate([[0], np.flatnonzero(codes == 0) + 1])
        order = np.argsort(kinds, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(kinds))[:-1])
        for shape, rows in zip(shapes, groups, strict=True):
            if match := _match(shape, clock):
                _Cells(match, codes, starts[rows]).put(fields, rows + done)
            elif not shape.strip():
                fields.form[rows + done] = EMPTY
        done += len(kinds)
    return fields


class _Cells:
    """The cells of one shape."""

    def __init__(self, match: re.Match[str], codes: NDArray[np.uint32], starts: Ints) -> None:
        self._match, self._codes, self._starts = match, codes, starts
        self._text = {name: text for name, text in match.groupdict().items() if text}

    def _digits(self, group: str) -> Floats:
        total = np.zeros(len(self._starts))
        for place in range(*self._match.span(group)) if group in self._text else ():
            # The low four bits of a digit are its value, in wide digits too.
            total = total * 10 + (self._codes[self._starts + place] & 15)
        return total

    def _fraction(self, group: str) -> Floats:
        return self._digits(group) / float(10 ** len(self._text.get(group, "")))

    def put(self, fields: Fields, rows: Ints) -> None:
        text = self._text
        if "whole" in text:
            fields.form[rows] = NUMBER
            fields.clock_s[rows] = self._digits("whole") + self._fraction("fraction")
            return
        fields.form[rows] = YEAR_FIRST if "short" in text else FIXED
        fields.year[rows] = self._digits("year")
        if "first" in text:
            fields.form[rows] = DOTTED if text["mark"] == "." else SLASHED
            fields.day[rows], fields.month[rows] = self._digits("first"), self._digits("second")
        else:
            fields.day[rows] = self._digits("day")
            fields.month[rows] = self._digits("month")
        if "name" in text:
            fields.month[rows] = months.month(text["name"])
            fields.named_months.setdefault(text["name"], []).append(rows)
        if "hour" in text:
            self._put_clock(fields, rows)

    def _put_clock(self, fields: Fields, rows: Ints) -> None:
        text = self._text
        hour, minute, second = map(self._digits, ("hour", "minute", "sec"))
        possible = (minute < 60) & (second <= 60)
        if "half" in text:
            possible &= hour <= 12
            hour = hour % 12 + 12 * (text["half"] == "p")
        clock_s = hour * 3600 + minute * 60 + second + self._fraction("part")
        if "to_hour" in text:
            fields.until_s[rows] = self._digits("to_hour") * 3600 + self._digits("to_minute") * 60
        elif "zone" in text:
            fields.offset_s[rows] = ZONES_H[text["zone"]] * 3600
        elif "sign" in text:
            offset_s = self._digits("off_hour") * 3600 + self._digits("off_minute") * 60
            fields.offset_s[rows] = offset_s if text["sign"] == "+" else -offset_s
            if self._could_be_a_span():
                fields.until_s[rows] = offset_s
        fields.clock_s[rows] = np.where(possible & (clock_s <= DAY_S), clock_s, np.inf)

    def _could_be_a_span(self) -> bool:
        """The text 04:00-05:00 is an hour, or a time in New York. Only its column can tell."""
        before = self._match.string[: self._match.start("hour")]
        return self._text["sign"] == "-" and "sec" not in self._text and not before.endswith("0t")
