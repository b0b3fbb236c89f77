"""An alarm or a step as JSON, the same in the API and in a webhook."""

from typing import Any
from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from nightflow.alarms.steps import StepNotice
from nightflow.alarms.types import Alarm, AlarmState, Figures, Kind, Severity
from nightflow.config import Config
from nightflow.outputs.documents import iso
from nightflow.series.calendar import local_iso
from nightflow_drivers.messages import Code


class FiguresDocument(TypedDict):
    """What the message says. Null where it does not apply."""

    figure: str | None
    value: float | None
    limit: float | None
    unit: str | None
    since: str | None
    date: str | None
    nights: int | None
    best_leak_m3: float | None
    best_low_m3: float | None
    best_high_m3: float | None
    calibrated: bool | None
    channels: int | None
    reason: str | None
    instrument: str | None
    provisional: bool | None


class CommentDocument(TypedDict):
    time: str
    author: str
    comment: str


class AlarmDocument(TypedDict):
    id: int
    kind: Kind
    zone: str | None
    zones: list[str]
    subject: str
    severity: Severity
    state: AlarmState
    active: bool
    acknowledged: bool
    message: str
    message_code: Code
    figures: FiguresDocument
    raised_at: str
    changed_at: str
    shelved_until: str | None
    author: str | None
    comment: str
    comments: list[CommentDocument]
    ended_at: str | None


def timezone_of(config: Config, zone: str | None) -> ZoneInfo:
    return config.zone_timezone(zone) if zone and zone in config.zones else config.timezone


def figures_document(figures: Figures, timezone: ZoneInfo) -> FiguresDocument:
    document = vars(figures) | {"since": iso(figures.since_s, timezone)}
    del document["since_s"]
    return document  # type: ignore[return-value]


def step_document(notice: StepNotice) -> dict[str, Any]:
    """What the step was about, and beside it the keys that every step has."""
    step = notice.step
    return step.data | {
        "zone": notice.zones[0] if len(notice.zones) == 1 else None,
        "zones": list(notice.zones),
        "subject": step.subject,
        "message": step.message,
        "message_code": notice.message_code,
        "author": step.author,
        "comment": step.comment,
    }


def alarm_document(config: Config, alarm: Alarm) -> AlarmDocument:
    timezone = timezone_of(config, alarm.zone)
    return {
        "id": alarm.id,
        "kind": alarm.kind,
        "zone": alarm.zone,
        "zones": list(alarm.zones),
        "subject": alarm.subject,
        "severity": alarm.severity,
        "state": alarm.state,
        "active": alarm.active,
        "acknowledged": alarm.acknowledged,
        "message": alarm.message,
        "message_code": alarm.coded_message.coded,
        "figures": figures_document(alarm.figures, timezone),
        "raised_at": local_iso(alarm.raised_at_s, timezone),
        "changed_at": local_iso(alarm.changed_at_s, timezone),
        "shelved_until": iso(alarm.shelved_until_s, timezone),
        "author": alarm.author,
        "comment": alarm.comment,
        "comments": [
            {"time": local_iso(it.time_s, timezone), "author": it.author, "comment": it.comment}
            for it in alarm.remarks
        ],
        "ended_at": iso(alarm.ended_at_s, timezone),
    }
