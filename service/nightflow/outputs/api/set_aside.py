"""Wrong readings that an operator sets aside, and can use again."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from nightflow.compute.catalog import Catalog
from nightflow.outputs.api.access import VIEWER, Operator
from nightflow.outputs.api.common import Comment, find_channel, time_range
from nightflow.outputs.api.context import Context
from nightflow.outputs.api.records import Id
from nightflow.series.calendar import local_iso
from nightflow.store import records, set_aside
from nightflow.store.records import Record, Subject

router = APIRouter(prefix="/api/v1/channels/{name}/set-aside", tags=["records"])


class NewPeriod(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: str = Field(alias="from", min_length=1, description="A time or a date.")
    end: str | None = Field(None, alias="to", description="Included. By default, `from`.")
    reason: Comment = ""


PeriodDocument = TypedDict(
    "PeriodDocument", {"id": int, "from": str, "to": str, "reason": str, "author": str}
)


class Periods(TypedDict):
    set_aside: list[PeriodDocument]


@router.get("", dependencies=[VIEWER])
def list_set_aside(context: Context, name: str) -> Periods:
    channel = subject(context.catalog, find_channel(context.config, name))
    with context.database.connect() as connection:
        found = set_aside.periods(connection, [channel.id])[channel.id]
    timezone = context.config.channel_timezone(channel.name)
    return {"set_aside": [document(record, timezone) for record in found]}


@router.post("", status_code=201)
def set_readings_aside(
    context: Context, name: str, body: NewPeriod, caller: Operator
) -> PeriodDocument:
    """Work out the channel's hours without these readings. They stay stored."""
    channel = subject(context.catalog, find_channel(context.config, name))
    timezone, now_s = context.config.channel_timezone(channel.name), context.clock.now_s()
    times_s = period_s(body.start, body.end, timezone)
    with context.database.transaction() as connection:
        record = set_aside.add(
            connection, channel, times_s, timezone, body.reason, caller.name, now_s
        )
    context.wake_worker()
    return document(record, timezone)


@router.delete("/{id}", status_code=204)
def use_readings_again(context: Context, name: str, id: Id, caller: Operator) -> None:
    channel = subject(context.catalog, find_channel(context.config, name))
    with context.database.transaction() as connection:
        if not set_aside.remove(connection, channel, id, caller.name, context.clock.now_s()):
            raise HTTPException(404, set_aside.NO_PERIOD.format(name=channel.name, id=str(id)))
    context.wake_worker()


def subject(catalog: Catalog, name: str) -> Subject:
    return records.channel(catalog.channel_ids[name], name, catalog.config.channel_zones[name])


def period_s(start: str, end: str | None, timezone: ZoneInfo) -> tuple[float, float]:
    """The first and last moment. A date ends with its last second."""
    start_s, end_s = time_range(start, end := end or start, timezone)
    return start_s, end_s - (len(end) <= len("2025-03-01"))


def document(record: Record, timezone: ZoneInfo) -> PeriodDocument:
    return {
        "id": record.id,
        "from": local_iso(record.body["from_s"], timezone),
        "to": local_iso(record.body["to_s"], timezone),
        "reason": record.body["reason"],
        "author": record.author,
    }
