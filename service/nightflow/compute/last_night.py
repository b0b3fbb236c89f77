"""The latest night that has ended, which is known in the morning, long before its day is."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from statistics import median
from typing import TypedDict

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.types import Day, Finding
from nightflow.series.calendar import DAY_S, Calendar
from nightflow_drivers.messages import as_message

_USUAL_NIGHTS = 7  # each weekday once
_LEAST_NIGHTS = 3
_FLOW_FAULTS = ("meter_frozen", "no_flow", "reverse_flow", "intermittent_supply", "pump_cycling")


class Night(TypedDict):
    end_s: float
    provisional: bool  # its day has not ended
    # Its date and `night_flow_m3h` are the night's. While provisional, the rest is the plain
    # formula over the 24 hours that end with the night; afterwards, the day of record.
    day: Day
    usual_m3h: float | None  # the median of the week's nights before it


def blame_finding(day: Day, until_s: float, findings: Sequence[Finding]) -> None:
    """If the 24 hours up to a time lack an estimate since their flow is not believed, say so."""
    for finding in findings if day["status"] == "insufficient_data" else ():
        overlaps = finding.started_at_s < until_s < (finding.ended_at_s or until_s) + DAY_S
        if overlaps and finding.kind in _FLOW_FAULTS:
            day["reason"], day["reason_code"] = finding.evidence, as_message(finding.evidence).coded


def last_night(
    calendar: Calendar,
    night_end_h: int,
    until_s: float,
    days: list[Day],
    nights_m3h: Mapping[str, float | None],
    day_until: Callable[[float], Day],
) -> Night | None:
    """`day_until` gives the 24 hours up to a time; `nights_m3h` holds earlier nights by date."""
    ends_s = night_ends_s(calendar, night_end_h)
    if (index := int(np.searchsorted(ends_s, until_s, "right")) - 1) < 0:
        return None
    end_s, provisional = float(ends_s[index]), index >= len(days)
    if provisional and end_s - calendar.edges_s[0] < DAY_S:
        return None
    return Night(
        end_s=end_s,
        provisional=provisional,
        day=day_until(end_s) if provisional else days[index],
        usual_m3h=usual_night_m3h(calendar.date(index), nights_m3h),
    )


def night_ends_s(calendar: Calendar, night_end_h: int) -> Floats:
    early_h = np.bincount(calendar.day, calendar.clock_hour < night_end_h).astype(np.int64)
    ends_s: Floats = calendar.edges_s[calendar.day_starts[:-1] + early_h]
    return ends_s


def usual_night_m3h(day: date, nights_m3h: Mapping[str, float | None]) -> float | None:
    week = (day - timedelta(days=n + 1) for n in range(_USUAL_NIGHTS))
    known = [flow for each in week if (flow := nights_m3h.get(each.isoformat())) is not None]
    return round(median(known), 6) if len(known) >= _LEAST_NIGHTS else None
