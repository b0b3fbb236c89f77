"""The clock that a file says its times are on: in a header, a title row or a column."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from nightflow_drivers.files.options import timezone_names
from nightflow_drivers.files.stamps import ZONES_H

Clock = float | ZoneInfo  # seconds east of UTC, or a zone with its daylight saving

_LABEL = (
    r"time[ _-]?zone\w*|tz(?:[ _-]?(?:cd|name|offset))?|(?:utc|gmt|time)[ _-]?offset|zeitzone"
    r"|tijdzone|fuseau(?: horaire)?|fuso(?: orario| horário)?|(?:zona|huso) horari[ao]"
    r"|strefa czasowa|часовой пояс|временная зона"
)
COLUMN = re.compile(rf"(?:{_LABEL})(?: ?\(.*\))?|offset|пояс")
_TITLE = re.compile(
    rf"(?i)(?<!\w)(?:(?:{_LABEL})[\s:=]+|(?:times?(?:tamps?)?|dates|время|zeiten|zeitangaben)"
    r"(?: (?:are|is|shown|given|stated|recorded|указано|in|по|в))+ "
    r"|^\W*(?:time|время|zeit)[\s:=]+(?=\D))(.*)"
)
_OFFSET = re.compile(
    r"(?i)(?:(?<![a-z])(utc|gmt|msk|мск) ?|^)(?:([-+])(\d\d?)(?::?(\d\d))?(?!\d)"
    r"|(?(1)(?![a-z])|\0))"
)
_NAMES = {"z": 0.0, "zulu": 0.0, "coordinated universal time": 0.0, "всемирное": 0.0}


@lru_cache(maxsize=256)
def stated_clock(text: str) -> Clock | None:
    """The zone or the offset that `text` names; None if it names none, or only "local time"."""
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_+0-9-]+)+", text):
        if known := timezone_names().get(name.casefold()):
            return ZoneInfo(known)
    if text.endswith(" Standard Time"):  # Windows' name of a zone, summer time included
        from babel.core import get_global

        named = timezone_names().get(get_global("windows_zone_mapping").get(text, "").casefold())
        return ZoneInfo(named) if named else None
    # Windows shows a zone by its winter offset: "(UTC+01:00) Amsterdam, Berlin".
    if re.search(r"(?i)\b(dst|local)\b|^\((utc|gmt)[-+][\d:]+\) *\w{4}", text):
        return _windows_zone(text)
    words = {word for word in re.findall(r"[^\W\d_]+", text) if word.isupper()}
    hours = {
        ZONES_H[word.casefold()] for word in words - {"Z", "WEST"} if word.casefold() in ZONES_H
    }
    if stated := _OFFSET.search(text.replace("−", "-")):
        base_h = ZONES_H[(stated[1] or "utc").casefold()]
        if stated[2] or hours <= {base_h}:
            shift_s = int(stated[3] or 0) * 3600 + int(stated[4] or 0) * 60
            return base_h * 3600 + (-shift_s if stated[2] == "-" else shift_s)
    if len(hours) == 1:
        return hours.pop() * 3600
    return _NAMES.get(text.casefold())


def _windows_zone(text: str) -> ZoneInfo | None:
    """The zone of the first city that has one."""
    zones = {
        name.rpartition("/")[2]: zone for name, zone in timezone_names().items() if "/" in name
    }
    cities = (
        city.strip().replace(" ", "_") for city in text.casefold().partition(")")[2].split(",")
    )
    return next((ZoneInfo(zones[city]) for city in cities if city in zones), None)


def cell_clock(cell: str) -> Clock | None:
    """In a column of time zones, a bare number is hours, minutes or seconds from UTC."""
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,4})([.,]\d+)?", cell):
        number = float(cell.replace(",", "."))
        return number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 840 else 1)
    if cell.casefold() in ZONES_H:
        return ZONES_H[cell.casefold()] * 3600
    return stated_clock(f"+{cell}" if cell[:1].isdigit() else cell)


def title_clock(titles: list[str]) -> str:
    """What the rows above a table say after the likes of "Time zone:" and "All times are in"."""
    said = (found[1].strip() for title in titles if (found := _TITLE.search(title)))
    return next((text for text in said if stated_clock(text) is not None), "")


def is_winter_name(text: str, timezone: ZoneInfo) -> bool:
    """Whether `text` has the likes of "CET", which many write for that zone's summer time too."""
    seasons = [datetime(2024, month, 15, tzinfo=timezone) for month in (1, 7)]
    winter, summer = sorted(seasons, key=lambda moment: moment.utcoffset() or timedelta())
    name = winter.tzname() or ""
    shifts = name != summer.tzname() and name.isalpha() and name != "GMT"
    return shifts and bool(re.search(rf"(?<![A-Z]){name}(?![A-Z])", text))
