"""Alarms and their journal."""

import time
from collections import Counter
from datetime import datetime
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

from nightflow.alarms.machine import Refused
from nightflow.alarms.record import Command, Key
from nightflow.alarms.steps import Topic
from nightflow.alarms.types import ANNUNCIATED, Action, Alarm, AlarmState, Kind, Severity
from nightflow.config import Config
from nightflow.config.values import seconds
from nightflow.outputs.api.access import VIEWER, Caller, Operator
from nightflow.outputs.api.common import (
    Comment,
    FromTime,
    ToTime,
    next_page,
    reply,
    time_range,
)
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.notify.document import (
    AlarmDocument,
    FiguresDocument,
    alarm_document,
    figures_document,
    timezone_of,
)
from nightflow.series.calendar import DAY_S, HOUR_S, local_iso
from nightflow.status.snapshot import Quality
from nightflow.store import alarms
from nightflow_drivers import InputError
from nightflow_drivers.messages import Code

_LONGEST_SHELF_DAYS = 90
_FIRST_EVALUATION_S = 3.0
_MOST_ID = 2**53

router = APIRouter(prefix="/api/v1/alarms", tags=["alarms"])
Id = Annotated[int, Path(ge=1, le=_MOST_ID)]
ByZone = Annotated[Comment | None, Query(description="With its channels' and links' alarms.")]


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    comment: Comment = ""


class Shelving(Remark):
    """For `hours`, or `until` a time."""

    hours: float | None = Field(None, gt=0, le=24 * _LONGEST_SHELF_DAYS)
    until: datetime | None = None

    @model_validator(mode="after")
    def _expires(self) -> Self:
        if (self.hours is None) == (self.until is None):
            raise ValueError('give one of "hours" and "until"')
        return self


class Maintenance(Remark):
    kind: Kind
    subject: Comment


class AlarmsPage(TypedDict):
    alarms: list[AlarmDocument]
    total: int
    counts: dict[AlarmState, int]
    quality: Quality
    next: str | None


class JournalEntry(TypedDict):
    id: int
    time: str
    timezone: str
    page_time: str
    alarm_id: int
    kind: Kind | Topic
    subject: str
    zones: list[str]
    action: Action | str
    state: AlarmState
    severity: Severity
    author: str | None
    comment: str
    message: str
    message_code: Code
    comment_code: Code | None
    figures: FiguresDocument
    data: dict[str, Any] | None


class JournalPage(TypedDict):
    journal: list[JournalEntry]
    timezone: str
    next: str | None


@router.get("", response_model=AlarmsPage, dependencies=[VIEWER])
def list_alarms(
    request: Request,
    context: Context,
    state: Annotated[list[AlarmState | Literal["all"]] | None, Query()] = None,
    zone: ByZone = None,
    kind: Kind | None = None,
    severity: Severity | None = None,
    active: bool | None = None,
    acknowledged: bool | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """From memory, the most urgent first. By default, those active or not yet acknowledged.

    `quality` is stale while the database is down, and unknown until it has been read.
    """
    manager, states = context.alarms, state or ANNUNCIATED
    # A service that has just said it is ready must not answer "no alarms" too soon.
    deadline_s = time.monotonic() + _FIRST_EVALUATION_S
    while not manager.evaluations and context.is_ready() and time.monotonic() < deadline_s:
        time.sleep(0.02)
    asked = {"kind": kind, "severity": severity, "active": active, "acknowledged": acknowledged}
    filters = [(key, value) for key, value in asked.items() if value is not None]
    matching = [
        alarm
        for alarm in manager.open.values()
        if (zone is None or zone in alarm.zones)
        and all(getattr(alarm, key) == value for key, value in filters)
    ]
    found = [alarm for alarm in matching if alarm.state in states or "all" in states]
    counts = Counter(alarm.state for alarm in matching)
    config, end = context.config, offset + limit
    return reply(
        AlarmsPage(
            alarms=[alarm_document(config, alarm) for alarm in found[offset:end]],
            total=len(found),
            counts={name: counts[name] for name in get_args(AlarmState) if name != "normal"},
            quality=("stale" if context.database.error else "good")
            if manager.loaded
            else "unknown",
            next=next_page(request, offset=end) if end < len(found) else None,
        )
    )


@router.get("/journal", response_model=JournalPage, dependencies=[VIEWER])
def read_journal(
    request: Request,
    context: Context,
    start: FromTime = None,
    end: ToTime = None,
    zone: ByZone = None,
    kind: Kind | Topic | None = None,
    author: Annotated[Comment | None, Query()] = None,
    text: Annotated[Comment | None, Query(max_length=200, description="Words to find.")] = None,
    alarm_id: Annotated[int | None, Query(ge=1, le=_MOST_ID)] = None,
    before: Annotated[int | None, Query(ge=1, le=_MOST_ID, description="An entry's id.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Response:
    """Every transition, comment, delivery and step, newest first. No author means the service.

    A step, such as a repair or an exclusion, has `alarm_id` 0, its topic as `kind`, and `data`.
    An entry's `time` is on its zone's clock. `page_time`, `from` and `to` are on the page's.
    """
    timezone = timezone_of(context.config, zone)
    span_s = time_range(start, end, timezone)
    with context.database.connect() as connection:
        search = alarms.Search(*span_s, zone, kind, alarm_id, before, author, text)
        rows = alarms.read_journal(connection, search, limit + 1)
    more = next_page(request, before=rows[limit - 1].id) if len(rows) > limit else None
    entries = [_entry(context.config, row, timezone) for row in rows[:limit]]
    return reply(JournalPage(journal=entries, timezone=timezone.key, next=more))


@router.post("/out-of-service")
def take_out_of_service_ahead(
    context: Context, body: Maintenance, caller: Operator
) -> AlarmDocument:
    """Before planned work, take out of service an alarm that has not been raised."""
    key = Key(body.kind, body.subject)
    manager = context.alarms
    is_link = key.subject in manager.scope.links or key.subject in context.snapshots.system.links
    is_known = {"link_down": is_link, "service_fault": key in manager.open}.get(key.kind, True)
    if not manager.scope.watches(key) or not is_known:
        raise HTTPException(404, f'"{key.subject[:200]}" has no {key.kind} alarm')
    with manager.changing() as (draft, _):
        draft.apply(
            key, Command("out_of_service", caller.name, body.comment), context.clock.now_s()
        )
    return alarm_document(context.config, draft.get(key))


@router.get("/{id}", dependencies=[VIEWER])
def get_alarm(context: Context, id: Id) -> AlarmDocument:
    """One alarm, also after it has returned to normal."""
    return alarm_document(context.config, _find(context, id))


@router.post("/{id}/acknowledge")
def acknowledge(
    context: Context, id: Id, caller: Operator, body: Remark | None = None
) -> AlarmDocument:
    return _act(context, id, "acknowledged", caller, body)


@router.post("/{id}/comment")
def comment(context: Context, id: Id, caller: Operator, body: Remark) -> AlarmDocument:
    if not body.comment.strip():
        raise InputError("comment: is empty")
    return _act(context, id, "commented", caller, body)


@router.post("/{id}/shelve")
def shelve(context: Context, id: Id, caller: Operator, body: Shelving) -> AlarmDocument:
    """Set an alarm aside for a time. It comes back unacknowledged if it is then active."""
    now_s = context.clock.now_s()
    until_s = now_s + HOUR_S * (body.hours or 0)
    if body.until:
        until_s = seconds(body.until, timezone_of(context.config, _find(context, id).zone))
        if not now_s < until_s <= now_s + _LONGEST_SHELF_DAYS * DAY_S:
            raise InputError(f"until: should be within the next {_LONGEST_SHELF_DAYS} days")
    return _act(context, id, "shelved", caller, body, until_s)


@router.post("/{id}/unshelve")
def unshelve(
    context: Context, id: Id, caller: Operator, body: Remark | None = None
) -> AlarmDocument:
    return _act(context, id, "unshelved", caller, body)


@router.post("/{id}/out-of-service")
def take_out_of_service(
    context: Context, id: Id, caller: Operator, body: Remark | None = None
) -> AlarmDocument:
    """Set an alarm aside until a person returns it to service."""
    return _act(context, id, "out_of_service", caller, body)


@router.post("/{id}/return-to-service")
def return_to_service(
    context: Context, id: Id, caller: Operator, body: Remark | None = None
) -> AlarmDocument:
    return _act(context, id, "in_service", caller, body)


def _find(context: ApiContext, alarm_id: int) -> Alarm:
    for standing in context.alarms.open.values():
        if standing.id == alarm_id:
            return standing
    with context.database.connect() as connection:
        return _known(alarms.find(connection, alarm_id), alarm_id)


def _known(alarm: Alarm | None, alarm_id: int) -> Alarm:
    if alarm is None:
        raise HTTPException(404, f"there is no alarm {alarm_id}")
    return alarm


def _act(
    context: ApiContext,
    alarm_id: int,
    action: Action,
    caller: Caller,
    body: Remark | None,
    until_s: float | None = None,
) -> AlarmDocument:
    command = Command(action, caller.name, body.comment if body else "", until_s)
    try:
        alarm = context.alarms.act(alarm_id, command)
    except Refused as refusal:
        raise HTTPException(409, str(refusal)) from None
    return alarm_document(context.config, _known(alarm, alarm_id))


def _entry(config: Config, row: alarms.JournalRow, page_timezone: ZoneInfo) -> JournalEntry:
    timezone = timezone_of(config, row.zones[0] if len(row.zones) == 1 else None)
    entry = row._asdict() | {"figures": figures_document(row.figures, timezone)}
    del entry["time_s"]
    entry |= {"time": local_iso(row.time_s, timezone), "timezone": timezone.key}
    entry["page_time"] = local_iso(row.time_s, page_timezone)
    return entry  # type: ignore[return-value]
