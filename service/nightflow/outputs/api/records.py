"""What operators record: excluded periods and meter exchanges. The results follow."""

from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from typing_extensions import TypedDict

from nightflow.config.values import seconds
from nightflow.outputs.api.access import VIEWER, Operator
from nightflow.outputs.api.common import Comment, find_channel, find_zone
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.series.calendar import DAY_S, HOUR_S, local_iso
from nightflow.series.settings import ChannelSeries
from nightflow.series.types import Exchange
from nightflow.series.units import unit_factor
from nightflow.store import readings, records
from nightflow.store.batch import EARLIEST_S, LATEST_S
from nightflow.store.records import Exclusion, Record, RecordedExchange, Subject
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, message

router = APIRouter(prefix="/api/v1", tags=["records"])
Id = Annotated[int, Path(ge=1, lt=2**31)]
_AHEAD_S = HOUR_S  # a watch may be fast
_MISFIT = 3  # times more or less than every count around an exchange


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
    """The counts are in `unit`. Without it they are raw, as the channel's readings are."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    time: datetime
    old_final: float | None = Field(None, ge=0, le=2.0**64)
    new_start: float | None = Field(None, ge=0, le=2.0**64)
    unit: str | None = Field(None, max_length=20, description="That of the meter's display.")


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
    old_final_m3: float | None
    new_start_m3: float | None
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
    timezone, now_s = context.config.zone_timezone(name), context.clock.now_s()
    period_s = _seconds(body.start, "from", timezone), _seconds(body.end, "to", timezone)
    if period_s[0] >= period_s[1]:
        raise InputError(message("api.from_not_before_to", '"from" should be before "to"'))
    record = Exclusion(0, *period_s, body.reason, caller.name).record(timezone, now_s)
    return _exclusion(timezone, *Exclusion.of(save(context, zone_subject(context, name), record)))


@router.delete("/zones/{name}/exclusions/{id}", status_code=204)
def remove_exclusion(context: Context, name: str, id: Id, caller: Operator) -> None:
    subject, now_s = zone_subject(context, name), context.clock.now_s()
    record = find_record(context, subject, "exclusion", id)
    said = Exclusion.of(record).record(context.config.zone_timezone(subject.name), now_s).said
    save(context, subject, records.removed(record._replace(said=said), caller.name, now_s))


@router.get("/channels/{name}/exchanges", dependencies=[VIEWER])
def list_exchanges(context: Context, name: str) -> Exchanges:
    name = find_channel(context.config, name)
    timezone, channel_id = context.config.channel_timezone(name), context.catalog.channel_ids[name]
    with context.database.connect() as connection:
        recorded = records.exchanges(connection, [channel_id])[channel_id]
    rows = [*((None, entry, None) for entry in context.config.exchanges(name)), *recorded]
    return {"exchanges": [_exchange(timezone, context.config.channels[name], *row) for row in rows]}


@router.post("/channels/{name}/exchanges", status_code=201)
def add_exchange(
    context: Context, name: str, body: NewExchange, caller: Operator
) -> ExchangeDocument:
    """Record that a counter's meter was replaced."""
    subject, now_s = _channel_subject(context, name), context.clock.now_s()
    name, channel = subject.name, context.config.channels[subject.name]
    if channel.kind != "counter":
        raise InputError(
            f"channels.{name}: only a counter has exchanges, and this is a {channel.kind}"
        )
    timezone = context.config.channel_timezone(name)
    time_s = _seconds(body.time, "time", timezone)
    if time_s > now_s + _AHEAD_S:
        ahead = message("api.exchange_ahead", "an exchange cannot be recorded before it is made")
        raise InputError(at("time", ahead))
    try:
        per_unit = unit_factor("counter", body.unit) / _count_m3(channel) if body.unit else 1
    except ValueError as error:
        raise InputError(f"unit: {error}") from None
    exchange = Exchange(time_s, _times(body.old_final, per_unit), _times(body.new_start, per_unit))
    _check_final(context, subject, exchange, is_raw=not body.unit)
    record = RecordedExchange(0, exchange, caller.name).record(timezone, now_s)
    return _exchange(timezone, channel, *RecordedExchange.of(save(context, subject, record)))


@router.delete("/channels/{name}/exchanges/{id}", status_code=204)
def remove_exchange(context: Context, name: str, id: Id, caller: Operator) -> None:
    subject, now_s = _channel_subject(context, name), context.clock.now_s()
    record = find_record(context, subject, "exchange", id)
    timezone = context.config.channel_timezone(subject.name)
    said = RecordedExchange.of(record).record(timezone, now_s).said
    save(context, subject, records.removed(record._replace(said=said), caller.name, now_s))


def _count_m3(channel: ChannelSeries) -> float:
    return channel.scale * unit_factor(channel.kind, channel.unit)


def _times(count: float | None, factor: float) -> float | None:
    return count if count is None or factor == 1 else float(f"{count * factor:.15g}")


def _check_final(
    context: ApiContext, subject: Subject, exchange: Exchange, *, is_raw: bool
) -> None:
    """A last count that is far from the channel's would be left unused, with nobody told."""
    if not (final := exchange.old_final):
        return
    span = (subject.id, exchange.time_s - 2 * DAY_S, exchange.time_s)
    with context.database.connect() as connection:
        ((_, counts),) = readings.series(connection, [span])
    counts, count_m3 = counts[counts > 0], _count_m3(context.config.channels[subject.name])

    def fits(count: float) -> bool:
        return bool(((counts < count * _MISFIT) & (count < counts * _MISFIT)).any())

    if not len(counts) or fits(final):
        return
    if not is_raw:
        misfit = message(
            "api.exchange_misfit",
            "The old meter's last reading is {final:.12g} m³, but the channel had counted "
            "{stored:.12g} m³. Check the figure and its unit, or leave both readings empty.",
        )
        raise InputError(misfit.format(final=final * count_m3, stored=counts.max() * count_m3))
    if fits(final / count_m3):
        raise InputError(
            f"old_final: {final:.12g} is far from the channel's raw count of {counts.max():.12g}; "
            'if it is in m³, add "unit": "m3"'
        )


def zone_subject(context: ApiContext, name: str) -> Subject:
    name = find_zone(context.config, name)
    return records.zone(context.catalog.zone_ids[name], name, context.config)


def _channel_subject(context: ApiContext, name: str) -> Subject:
    config, name = context.config, find_channel(context.config, name)
    zones = config.channel_zones.get(name, ())
    return records.channel(context.catalog.channel_ids[name], name, zones, config)


def find_record(context: ApiContext, subject: Subject, kind: str, number: int) -> Record:
    with context.database.connect() as connection:
        if record := records.by_id(connection, subject, kind, number):
            return record
    raise HTTPException(404, f"this {subject.type} has no {kind} {number}")


def save(context: ApiContext, subject: Subject, record: Record) -> Record:
    """Gives the record as it stands: after a repeat, the one that was saved first."""
    with context.database.transaction() as connection:
        records.put(connection, subject, record)
        saved = records.find(connection, subject, record.kind, record.key)
    context.wake_worker()
    return saved or record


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
    timezone: ZoneInfo,
    channel: ChannelSeries,
    number: int | None,
    exchange: Exchange,
    author: str | None,
) -> ExchangeDocument:
    return {
        "id": number,
        "time": local_iso(exchange.time_s, timezone),
        "old_final": exchange.old_final,
        "new_start": exchange.new_start,
        "old_final_m3": _times(exchange.old_final, _count_m3(channel)),
        "new_start_m3": _times(exchange.new_start, _count_m3(channel)),
        "author": author,
    }
