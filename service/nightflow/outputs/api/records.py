"""What operators record: excluded periods and meter exchanges. The results follow."""

from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from typing_extensions import TypedDict

from nightflow.config.values import seconds
from nightflow.outputs.api.access import OPERATOR, VIEWER, Operator
from nightflow.outputs.api.common import Comment, find_channel, find_zone
from nightflow.outputs.api.context import Context
from nightflow.series.calendar import local_iso
from nightflow.series.types import Exchange
from nightflow.store import records
from nightflow.store.batch import EARLIEST_S, LATEST_S
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

router = APIRouter(prefix="/api/v1", tags=["records"])
Id = Annotated[int, Path(ge=1, lt=2**31)]


def _to_its_end(value: object) -> object:
    if isinstance(value, str) and len(value) == len("2025-03-01"):
        with suppress(ValueError, OverflowError):
            return (date.fromisoformat(value) + timedelta(days=1)).isoformat()
    return value


class NewExclusion(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: datetime = Field(alias="from")
    end: Annotated[datetime, BeforeValidator(_to_its_end)] = Field(
        alias="to", description="A time, left out, or a date, included."
    )
    reason: Comment = ""


class NewExchange(BaseModel):
    """The counts are raw, as the channel's readings are."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    time: datetime
    old_final: float | None = Field(None, ge=0, le=2.0**64)
    new_start: float | None = Field(None, ge=0, le=2.0**64)


# An entry of the configuration file has no id and no author.
ExclusionDocument = TypedDict(
    "ExclusionDocument",
    {"id": int | None, "from": str, "to": str, "reason": str, "author": str | None},
)


class ExchangeDocument(TypedDict):
    id: int | None
    time: str
    old_final: float | None
    new_start: float | None
    author: str | None


class Exclusions(TypedDict):
    exclusions: list[ExclusionDocument]


class Exchanges(TypedDict):
    exchanges: list[ExchangeDocument]


@router.get("/zones/{name}/exclusions", dependencies=[VIEWER])
def list_exclusions(context: Context, name: str) -> Exclusions:
    config, name = context.config, find_zone(context.config, name)
    timezone, zone_id = config.zone_timezone(name), context.catalog.zone_ids[name]
    with context.database.connect() as connection:
        recorded = records.exclusions(connection, [zone_id])[zone_id]
    periods = zip(config.excluded_s(name), config.zones[name].exclude, strict=True)
    found = [_exclusion(timezone, None, *times_s, p.reason, None) for times_s, p in periods]
    return {"exclusions": found + [_exclusion(timezone, *row) for row in recorded]}


@router.post("/zones/{name}/exclusions", status_code=201)
def add_exclusion(
    context: Context, name: str, body: NewExclusion, caller: Operator
) -> ExclusionDocument:
    """Leave a period, such as flushing or a fire, out of the zone's estimates."""
    name = find_zone(context.config, name)
    timezone, zone_id = context.config.zone_timezone(name), context.catalog.zone_ids[name]
    period_s = _seconds(body.start, "from", timezone), _seconds(body.end, "to", timezone)
    if period_s[0] >= period_s[1]:
        raise InputError(message("api.from_not_before_to", '"from" should be before "to"'))
    with context.database.transaction() as connection:
        row = records.add_exclusion(
            connection, zone_id, period_s, body.reason, caller.name, context.clock.now_s()
        )
    context.wake_worker()
    return _exclusion(timezone, *row)


@router.delete("/zones/{name}/exclusions/{id}", status_code=204, dependencies=[OPERATOR])
def remove_exclusion(context: Context, name: str, id: Id) -> None:
    zone_id = context.catalog.zone_ids[find_zone(context.config, name)]
    with context.database.transaction() as connection:
        if not records.remove_exclusion(connection, zone_id, id):
            raise HTTPException(404, f"this zone has no exclusion {id}")
    context.wake_worker()


@router.get("/channels/{name}/exchanges", dependencies=[VIEWER])
def list_exchanges(context: Context, name: str) -> Exchanges:
    name = find_channel(context.config, name)
    timezone, channel_id = context.config.channel_timezone(name), context.catalog.channel_ids[name]
    with context.database.connect() as connection:
        recorded = records.exchanges(connection, [channel_id])[channel_id]
    found = [_exchange(timezone, None, entry, None) for entry in context.config.exchanges(name)]
    return {"exchanges": found + [_exchange(timezone, *row) for row in recorded]}


@router.post("/channels/{name}/exchanges", status_code=201)
def add_exchange(
    context: Context, name: str, body: NewExchange, caller: Operator
) -> ExchangeDocument:
    """Record that a counter's meter was replaced."""
    name = find_channel(context.config, name)
    if (kind := context.config.channels[name].kind) != "counter":
        raise InputError(f"channels.{name}: only a counter has exchanges, and this is a {kind}")
    timezone, channel_id = context.config.channel_timezone(name), context.catalog.channel_ids[name]
    exchange = Exchange(_seconds(body.time, "time", timezone), body.old_final, body.new_start)
    with context.database.transaction() as connection:
        row = records.add_exchange(
            connection, channel_id, exchange, caller.name, context.clock.now_s()
        )
    context.wake_worker()
    return _exchange(timezone, *row)


@router.delete("/channels/{name}/exchanges/{id}", status_code=204, dependencies=[OPERATOR])
def remove_exchange(context: Context, name: str, id: Id) -> None:
    channel_id = context.catalog.channel_ids[find_channel(context.config, name)]
    with context.database.transaction() as connection:
        if not records.remove_exchange(connection, channel_id, id):
            raise HTTPException(404, f"this channel has no exchange {id}")
    context.wake_worker()


def _seconds(moment: datetime, key: str, timezone: ZoneInfo) -> float:
    if not EARLIEST_S <= (time_s := seconds(moment, timezone)) < LATEST_S:
        raise InputError(f"{key}: should be between 1990 and 2200")
    return time_s


def _exclusion(
    timezone: ZoneInfo,
    number: int | None,
    start_s: float,
    end_s: float,
    reason: str,
    author: str | None,
) -> ExclusionDocument:
    start, end = local_iso(start_s, timezone), local_iso(end_s, timezone)
    return {"id": number, "from": start, "to": end, "reason": reason, "author": author}


def _exchange(
    timezone: ZoneInfo, number: int | None, exchange: Exchange, author: str | None
) -> ExchangeDocument:
    return {
        "id": number,
        "time": local_iso(exchange.time_s, timezone),
        "old_final": exchange.old_final,
        "new_start": exchange.new_start,
        "author": author,
    }
