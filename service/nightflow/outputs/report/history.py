"""All that the charts show of a zone, in one form for stored data, a file and the report."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
from typing_extensions import TypedDict

from nightflow.arrays import Floats
from nightflow.config import Zone
from nightflow.method.documents import (
    EventDocument,
    FindingDocument,
    event_document,
    finding_document,
)
from nightflow.method.types import Day, Event, Finding
from nightflow.outputs.documents import NightDocument
from nightflow.series.calendar import local_iso
from nightflow.series.types import Repair, ZoneHours
from nightflow_drivers.messages import Code, code_of

MOST_REPAIRS = 500


class HourColumns(TypedDict):
    day_starts: list[int]  # each day's first hour, then the number of hours
    clock_hour: list[int]
    flow_m3h: list[float | None]
    head_m: list[float | None]  # empty without a pressure channel


class ChannelRepair(TypedDict):
    channel: str
    kind: str
    start: str
    end: str
    detail: str
    detail_code: Code | None


class History(TypedDict):
    zone: str
    label: str
    type: str
    timezone: str
    night_h: tuple[int, int]
    leak_exponent: float
    tariff_per_m3: float | None
    first: str
    last: str
    days: list[Day]
    hours: HourColumns
    events: list[EventDocument]  # those that began or were found in the period, or spanned it
    findings: list[FindingDocument]
    target_m3h: float | None  # of the night flow
    target_is_set: bool  # or else it is the zone's best level
    last_night: NightDocument | None
    repairs: list[ChannelRepair]  # the newest first


def history(
    name: str,
    zone: Zone,
    hours: ZoneHours,
    days: list[Day],
    events: Iterable[Event],
    findings: Iterable[Finding],
    repairs: Mapping[str, Sequence[Repair]],
    period: tuple[date, date] | None = None,
) -> History:
    """Over `period`, which lies within the calendar of `hours`; by default, over all of it."""
    calendar, timezone = hours.calendar, hours.calendar.timezone
    first, last = period or (calendar.first, calendar.first + timedelta(days=calendar.days - 1))
    starts = calendar.day_starts[(first - calendar.first).days : (last - calendar.first).days + 2]
    span = slice(starts[0], starts[-1])
    newest = sorted(
        ((channel, repair) for channel, own in repairs.items() for repair in own),
        key=lambda found: -found[1].start_s,
    )
    return {
        "zone": name,
        "label": zone.label,
        "type": zone.type,
        "timezone": timezone.key,
        "night_h": zone.night_h,
        "leak_exponent": zone.leak_exponent,
        "tariff_per_m3": zone.tariff_per_m3,
        "first": first.isoformat(),
        "last": last.isoformat(),
        "days": days,
        "hours": {
            "day_starts": (starts - starts[0]).tolist(),
            "clock_hour": calendar.clock_hour[span].tolist(),
            "flow_m3h": _numbers(hours.flow_m3h[span]),
            "head_m": _numbers(hours.head_m[span]) if zone.pressure else [],
        },
        "events": [event_document(event, timezone) for event in events],
        "findings": [finding_document(finding, timezone) for finding in findings],
        "target_m3h": zone.target_night_flow_m3h,
        "target_is_set": zone.target_night_flow_m3h is not None,
        "last_night": None,
        "repairs": [
            {
                "channel": channel,
                "kind": repair.kind,
                "start": local_iso(round(repair.start_s), timezone),
                "end": local_iso(round(repair.end_s), timezone),
                "detail": repair.detail,
                "detail_code": code_of(repair.detail),
            }
            for channel, repair in newest[:MOST_REPAIRS]
        ],
    }


def _numbers(values: Floats) -> list[float | None]:
    """Four figures are all that a chart can show."""
    known = np.isfinite(values).tolist()
    return [float(f"{v:.4g}") if ok else None for v, ok in zip(values.tolist(), known, strict=True)]
