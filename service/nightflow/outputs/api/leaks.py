"""Leaks, and the steps that operators take on them."""

from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from nightflow.analysis.repair_log import RepairLog
from nightflow.compute.leak_steps import check_step, on_leak, record_steps, undo_step
from nightflow.compute.leaks import fleet_name
from nightflow.config.values import seconds
from nightflow.ingest.repairs import import_repairs
from nightflow.leaks.cases import new_id
from nightflow.leaks.documents import LeakDocument, leak_document
from nightflow.leaks.types import Action, Cause, Leak, LeakState, Step
from nightflow.outputs.api.access import VIEWER, Operator
from nightflow.outputs.api.common import (
    Comment,
    FromTime,
    ToTime,
    find_zone,
    next_page,
    reply,
    time_range,
)
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.guard import UPLOADS
from nightflow.outputs.web.job_requests import run_job
from nightflow.outputs.web.repairs_job import RepairsQuestion, RepairsRead
from nightflow.series.calendar import DAY_S, day_start_s
from nightflow.store import leaks
from nightflow.store.binary import Connection
from nightflow_drivers.messages import Code, as_message, message, with_code

router = APIRouter(prefix="/api/v1", tags=["leaks"], dependencies=[VIEWER])
_CAUSES = {"meter_fault": "meter", "meter fault": "meter"}
_NO_LEAK = message("leak.unknown", "there is no leak {id}")
_NO_STEP = message("leak.unknown_step", "leak {id} has no such step; it may be undone already")


def _date_or_time(value: object) -> object:
    """Pydantic alone would take a midnight for a date, or a date for a midnight."""
    if isinstance(value, str):
        return (date if len(value) <= 10 else datetime).fromisoformat(value)
    return value


_Moment = Annotated[
    Annotated[datetime, Field(strict=True)] | Annotated[date, Field(strict=True)] | None,
    BeforeValidator(_date_or_time),
    Field(
        description="A time, or only a date. Without an offset, on the zone's clock. Unset: now."
    ),
]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    comment: Comment = ""


class NewLeak(_Body):
    zone: str
    started_at: _Moment = None
    size_m3h: float | None = Field(None, gt=0, le=1e6)


class Assignment(_Body):
    assignee: Annotated[Comment, Field(max_length=200, description="Empty for nobody.")]


class NewRepair(_Body):
    time: _Moment = None


class Dismissal(_Body):
    cause: Annotated[Cause, BeforeValidator(lambda cause: _CAUSES.get(str(cause), cause))]


class RepairsImported(TypedDict):
    new: int
    repeated: int
    notes: list[str]
    note_codes: list[Code]


class LeaksPage(TypedDict):
    leaks: list[LeakDocument]
    currency: str
    next: str | None


@router.get("/leaks", response_model=LeaksPage)
def list_leaks(
    request: Request,
    context: Context,
    zone: str = "",
    state: Annotated[tuple[LeakState | Literal[""], ...], Query()] = (),
    start: FromTime = None,
    end: ToTime = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    """The leaks that ran during some of this time, the newest first. `state` may be repeated."""
    config, catalog = context.config, context.catalog
    ids = [catalog.zone_ids[find_zone(config, zone)]] if zone else list(catalog.zone_names)
    period_s = time_range(start, end, config.zone_timezone(zone) if zone else config.timezone)
    states = [each for each in state if each]
    with context.database.connect() as connection:
        found = leaks.list_leaks(connection, ids, states, period_s, limit + 1, offset)
    return reply(
        LeaksPage(
            leaks=[_document(context, catalog.zone_names[i], leak) for i, leak in found[:limit]],
            currency=config.currency,
            next=next_page(request, offset=offset + limit) if found[limit:] else None,
        )
    )


@router.get("/leaks/{id}")
def get_leak(context: Context, id: str) -> LeakDocument:
    with context.database.connect() as connection:
        return _document(context, *_find(context, connection, id))


@router.post("/leaks", status_code=201)
def open_leak(context: Context, body: NewLeak, caller: Operator) -> LeakDocument:
    """Open a leak that the flow has not shown, such as one seen in the street."""
    config, now_s = context.config, context.clock.now_s()
    zone = find_zone(config, body.zone)
    started_s, _ = _span_s(body.started_at, config.zone_timezone(zone), now_s)
    step = Step(
        "open",
        "",
        started_s,
        now_s,
        size_m3h=body.size_m3h,
        comment=body.comment,
        author=caller.name,
        made_s=now_s,
    )
    check_step(context.catalog, zone, step, None)
    leak_id = new_id(fleet_name(config, zone), started_s, f"{body.size_m3h} {body.comment}")
    with context.database.transaction() as connection:
        record_steps(connection, context.catalog, [(zone, replace(step, leak=leak_id))])
        document = _document(context, *_find(context, connection, leak_id))
    context.wake_worker()
    return document


@router.post("/leaks/{id}/assign")
def assign_leak(context: Context, id: str, body: Assignment, caller: Operator) -> LeakDocument:
    assignee = body.assignee.strip()
    return _take(context, id, "assign", caller.name, assignee=assignee, comment=body.comment)


@router.post("/leaks/{id}/repair")
def repair_leak(context: Context, id: str, body: NewRepair, caller: Operator) -> LeakDocument:
    """Record a repair. The flow's verdict follows as the days after it are measured."""
    return _take(context, id, "repair", caller.name, body.time, comment=body.comment)


@router.post("/leaks/{id}/dismiss")
def dismiss_leak(context: Context, id: str, body: Dismissal, caller: Operator) -> LeakDocument:
    """Say that it is no leak. Its flow is taken out of the zone's losses."""
    return _take(context, id, "dismiss", caller.name, cause=body.cause, comment=body.comment)


@router.delete("/leaks/{id}/steps/{step}", status_code=204)
def undo_leak_step(context: Context, id: str, step: str, caller: Operator) -> None:
    """Take back a step, by its id in the leak's `history`."""
    with context.database.transaction() as connection:
        zone, leak = _find(context, connection, id, lock=True)
        if step not in {each.id for each in leak.steps}:
            raise HTTPException(404, _NO_STEP.format(id=leak.id))
        undo_step(connection, context.catalog, zone, step, caller.name, context.clock.now_s())
    context.wake_worker()


@router.post(UPLOADS.removeprefix(router.prefix) + "repairs", response_model=RepairsImported)
async def upload_repair_log(
    request: Request,
    context: Context,
    question: Annotated[RepairsQuestion, Query()],
    caller: Operator,
) -> Response:
    """Store a repair log, sent as the body: CSV, TSV or XLSX. A repeat changes nothing."""
    line = question.model_dump_json().encode()
    answer = await run_job(request, "repairs", line, request.stream())
    if answer.status_code != 200:
        return answer

    def store() -> Response:
        read, now_s = RepairsRead.model_validate_json(bytes(answer.body)), context.clock.now_s()
        log = RepairLog(read.entries, [with_code(*note) for note in read.notes])
        with context.database.transaction() as connection:
            done = import_repairs(
                connection, context.catalog, log, question.name, caller.name, now_s
            )
        context.wake_worker()
        return reply(done._asdict() | {"note_codes": [as_message(n).coded for n in done.notes]})

    return await run_in_threadpool(store)


def _take(
    context: ApiContext,
    leak_id: str,
    action: Action,
    author: str,
    moment: date | None = None,
    **details: Any,
) -> LeakDocument:
    catalog, now_s = context.catalog, context.clock.now_s()
    with context.database.transaction() as connection:
        zone, leak = _find(context, connection, leak_id, lock=True)
        span_s = _span_s(moment, catalog.config.zone_timezone(zone), now_s)
        step = on_leak(Step(action, "", 0, *span_s, author=author, made_s=now_s, **details), leak)
        check_step(catalog, zone, step, leak)
        last = leak.last(action)
        is_repeat = last and (last.assignee, last.comment) == (step.assignee, step.comment)
        if not (action == "assign" and is_repeat):
            record_steps(connection, catalog, [(zone, step)])
        document = _document(context, *_find(context, connection, leak_id))
    context.wake_worker()
    return document


def _span_s(moment: date | None, timezone: ZoneInfo, now_s: float) -> tuple[float, float]:
    """A time, and how much later the thing may have happened."""
    if isinstance(moment, datetime):
        return float(round(seconds(moment, timezone))), 0.0
    return (day_start_s(moment, timezone), float(DAY_S)) if moment else (float(round(now_s)), 0.0)


def _find(
    context: ApiContext, connection: Connection, leak_id: str, *, lock: bool = False
) -> tuple[str, Leak]:
    found = leaks.find(connection, leak_id) if leak_id.isprintable() else None
    if found and lock:
        leaks.lock_zones(connection, [found[0]])
        found = leaks.find(connection, leak_id)
    if not found or found[0] not in context.catalog.zone_names:
        raise HTTPException(404, _NO_LEAK.format(id=leak_id[:60]))
    return context.catalog.zone_names[found[0]], found[1]


def _document(context: ApiContext, zone: str, leak: Leak) -> LeakDocument:
    config = context.config
    return leak_document(leak, zone, config.zones[zone], config.zone_timezone(zone))
