"""Snapshots as JSON, the same over HTTP and MQTT."""

from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from nightflow.alarms.types import Alarm, AlarmState, Kind, Severity
from nightflow.config import Config
from nightflow.leaks.documents import RecoveryDocument, recovery_document
from nightflow.method.documents import (
    EventDocument,
    FindingDocument,
    event_document,
    finding_document,
)
from nightflow.method.priorities import Loss
from nightflow.method.types import Day, Status
from nightflow.series.calendar import local_iso
from nightflow.status.snapshot import Live, Quality, ZoneSnapshot
from nightflow_drivers.messages import Code, code_of

_DAY_KEYS = (
    "date",
    "status",
    "reason",
    "supplied_m3",
    "k_night",
    "k_reference",
    "formula",
    "leak_m3",
    "leak_percent",
    "best_leak_m3",
    "best_low_m3",
    "best_high_m3",
    "calibrated",
    "restated_leak_m3",
    "restated_low_m3",
    "restated_high_m3",
    "restated_calibrated",
    "lowest_flow_m3h",
    "warnings",
    "reason_code",
    "warning_codes",
)
_NO_DAY = dict.fromkeys(_DAY_KEYS) | {"calibrated": False, "restated_calibrated": False}
_NO_DAY |= {"warnings": [], "warning_codes": []}
_NO_LOSS = dict.fromkeys(Loss.__annotations__)


class LiveDocument(TypedDict):
    value: float | None
    time: str | None
    age_s: float | None
    quality: Quality


class PlainFigures(TypedDict):
    status: Status
    reason: str
    reason_code: Code
    k_night: float | None
    leak_m3: float | None
    leak_percent: float | None


class RollingDocument(PlainFigures):
    """The plain formula over the 24 hours up to `until`."""

    until: str
    age_s: float
    quality: Quality
    supplied_m3: float | None


class NightDocument(PlainFigures):
    """The latest night that has ended.

    It is provisional until its day ends: K and the leak are then the plain formula's, over the
    24 hours up to `until`.
    """

    date: str
    until: str
    provisional: bool
    quality: Quality
    night_flow_m3h: float | None
    usual_m3h: float | None  # the median of the week's nights before it


class NewestDocument(TypedDict):
    date: str
    status: str
    reason: str
    reason_code: Code


class AlarmBrief(TypedDict):
    id: int
    kind: Kind
    severity: Severity
    state: AlarmState
    active: bool
    acknowledged: bool


class ZoneDocument(Loss, RecoveryDocument):
    """A zone now. The day's figures are those of the latest day that had enough data."""

    zone: str
    label: str
    type: str
    parent: str | None
    timezone: str
    archive: bool
    quality: Quality
    age_s: float | None
    last_reading: str | None
    date: str | None
    day_age_s: float | None
    day_quality: Quality
    status: Status | None
    reason: str | None
    supplied_m3: float | None
    k_night: float | None
    k_reference: float | None
    formula: int | None
    leak_m3: float | None
    leak_percent: float | None
    best_leak_m3: float | None
    best_low_m3: float | None
    best_high_m3: float | None
    calibrated: bool
    restated_leak_m3: float | None
    restated_low_m3: float | None
    restated_high_m3: float | None
    restated_calibrated: bool
    lowest_flow_m3h: float | None  # only in a zone so small that it shows the leak
    warnings: list[str]
    reason_code: Code | None
    warning_codes: list[Code]
    newest_day: NewestDocument | None
    rolling: RollingDocument | None
    last_night: NightDocument | None
    flow_m3h: LiveDocument
    head_m: LiveDocument
    trend_m3: list[float | None]
    last_event: EventDocument | None
    findings: list[FindingDocument]  # those that last
    alarms: list[AlarmBrief]


def age_s(time_s: float | None, now_s: float) -> float | None:
    return None if time_s is None else round(max(now_s - time_s, 0.0), 1)


def iso(time_s: float | None, timezone: ZoneInfo) -> str | None:
    return None if time_s is None else local_iso(time_s, timezone)


def zone_document(config: Config, snapshot: ZoneSnapshot, now_s: float) -> ZoneDocument:
    zone, timezone, day = config.zones[snapshot.zone], snapshot.timezone, snapshot.day
    newest = snapshot.newest
    document = {
        "zone": snapshot.zone,
        "label": zone.label,
        "type": zone.type,
        "parent": zone.parent,
        "timezone": timezone.key,
        "archive": snapshot.archive,
        "quality": snapshot.quality,
        "age_s": age_s(snapshot.last_reading_s, now_s),
        "last_reading": iso(snapshot.last_reading_s, timezone),
        **({key: day.get(key) for key in _DAY_KEYS} if day else _NO_DAY),
        "day_age_s": age_s(snapshot.day_end_s, now_s),
        "day_quality": snapshot.day_quality,
        **(snapshot.loss or _NO_LOSS),
        **recovery_document(snapshot.recovery, zone, timezone),
        "newest_day": newest
        and {
            "date": newest[0],
            "status": newest[1],
            "reason": newest[2],
            "reason_code": code_of(newest[2]),
        },
        "rolling": _rolling(snapshot, now_s),
        "last_night": night_document(snapshot),
        "flow_m3h": _live(snapshot.flow_m3h, timezone, now_s),
        "head_m": _live(snapshot.head_m, timezone, now_s),
        "trend_m3": list(snapshot.trend_m3),
        "last_event": event_document(snapshot.events[-1], timezone) if snapshot.events else None,
        "findings": [
            finding_document(f, timezone) for f in snapshot.findings if f.ended_at_s is None
        ],
        "alarms": [_brief(alarm) for alarm in snapshot.alarms],
    }
    return document  # type: ignore[return-value]


def _live(live: Live, timezone: ZoneInfo, now_s: float) -> LiveDocument:
    return {
        "value": None if live.value is None else round(live.value, 4),
        "time": iso(live.time_s, timezone),
        "age_s": age_s(live.time_s, now_s),
        "quality": live.quality,
    }


def _rolling(snapshot: ZoneSnapshot, now_s: float) -> RollingDocument | None:
    day, until_s = snapshot.rolling, snapshot.rolling_end_s
    if day is None or until_s is None:
        return None
    return {
        "until": local_iso(until_s, snapshot.timezone),
        "age_s": age_s(until_s, now_s) or 0.0,
        "quality": snapshot.rolling_quality,
        **_plain(day),
        "supplied_m3": day["supplied_m3"],
    }


def night_document(snapshot: ZoneSnapshot) -> NightDocument | None:
    if (night := snapshot.last_night) is None:
        return None
    return {
        "date": night["day"]["date"],
        "until": local_iso(night["end_s"], snapshot.timezone),
        "provisional": night["provisional"],
        "quality": snapshot.last_night_quality,
        "night_flow_m3h": night["day"]["night_flow_m3h"],
        "usual_m3h": night["usual_m3h"],
        **_plain(night["day"]),
    }


def _plain(day: Day) -> PlainFigures:
    return {
        "status": day["status"],
        "reason": day["reason"],
        "reason_code": day["reason_code"],
        "k_night": day["k_night"],
        "leak_m3": day["leak_m3"],
        "leak_percent": day["leak_percent"],
    }


def _brief(alarm: Alarm) -> AlarmBrief:
    return {
        "id": alarm.id,
        "kind": alarm.kind,
        "severity": alarm.severity,
        "state": alarm.state,
        "active": alarm.active,
        "acknowledged": alarm.acknowledged,
    }
