"""Saying on a day who left its hours out, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nightflow.method import messages
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day
from nightflow.series.calendar import Calendar
from nightflow_drivers.messages import Message, joined, message

_BY_OPERATOR = message("day.excluded", "Hours are excluded by {author}: {why}")
_BY_OPERATOR_ONLY = message("day.excluded_unexplained", "Hours are excluded by {author}.")
_CONFIGURED = message("day.excluded_configured", "Hours are excluded in the configuration: {why}")
_CONFIGURED_ONLY = message(
    "day.excluded_configured_unexplained", "Hours are excluded in the configuration."
)
_NO_NIGHT = messages.NO_NIGHT.coded["code"]
_TOO_FEW_HOURS = (_NO_NIGHT, messages.SHORT_DAY.coded["code"], messages.NO_DATA.coded["code"])


class Excluded(NamedTuple):
    start_s: float
    end_s: float
    reason: str
    author: str | None = None  # None: the configuration


def explain_days(
    days: Sequence[Day], calendar: Calendar, zone: ZoneMethod, periods: Sequence[Excluded]
) -> None:
    """Do `explain_day` for days that start with the calendar's first."""
    edges_s = calendar.edges_s[calendar.day_starts].tolist()
    for day, start_s, end_s in zip(days if periods else (), edges_s, edges_s[1:], strict=False):
        explain_day(day, (start_s, end_s), calendar, zone, periods)


def explain_day(
    day: Day,
    span_s: tuple[float, float],
    calendar: Calendar,
    zone: ZoneMethod,
    periods: Sequence[Excluded],
) -> None:
    """Name a day's exclusions: as its reason if they cost it the estimate, else as warnings."""
    if not (own := [p for p in periods if p.start_s < span_s[1] and span_s[0] < p.end_s]):
        return
    code = day["reason_code"]["code"]
    to_blame = own if code in _TOO_FEW_HOURS else []
    if code == _NO_NIGHT:
        starts_s, ends_s, clock = calendar.edges_s[:-1], calendar.edges_s[1:], calendar.clock_hour
        night = (zone.night_start_h <= clock) & (clock < zone.night_end_h)
        night &= (span_s[0] <= starts_s) & (ends_s <= span_s[1])
        to_blame = [p for p in own if np.any(night & (p.start_s < ends_s) & (starts_s < p.end_s))]
    if to_blame:
        reason = joined(*dict.fromkeys(map(_said, to_blame)))
        day["reason"], day["reason_code"] = reason, reason.coded
    for warning in dict.fromkeys(_said(p) for p in own if p not in to_blame):
        day["warnings"].append(warning)
        day["warning_codes"].append(warning.coded)


def is_excluded(day: Day) -> bool:
    """Whether the day has no estimate because hours were left out."""
    first = day["reason_code"]["params"].get("parts", [day["reason_code"]])[0]
    return str(first["code"]).startswith("day.excluded")


def _said(period: Excluded) -> Message:
    why = period.reason.strip()
    why += "." if why[-1:].isalnum() else ""
    if period.author is None:
        return _CONFIGURED.format(why=why) if why else _CONFIGURED_ONLY
    if why:
        return _BY_OPERATOR.format(author=period.author, why=why)
    return _BY_OPERATOR_ONLY.format(author=period.author)
