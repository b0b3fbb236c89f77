"""Channels: their state, raw readings, hours and counter repairs."""

from collections.abc import Iterator
from typing import Annotated, NotRequired
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json
from typing_extensions import TypedDict

from nightflow.compute.stored import read_channel_hours
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import (
    FromTime,
    ToTime,
    find_channel,
    next_page,
    reply,
    time_range,
)
from nightflow.outputs.api.context import Context
from nightflow.outputs.api.long_replies import LongResponse
from nightflow.outputs.devices import ChannelDocument, channel_documents
from nightflow.outputs.rows import ChannelHour, channel_hours_json
from nightflow.series.calendar import local_iso
from nightflow.series.types import Mark
from nightflow.store import hours, readings
from nightflow.store.batch import clock_of
from nightflow_drivers import Stamp
from nightflow_drivers.messages import Code, code_of

PAGE_HOURS = 10_000
PAGE_REPAIRS = 1000
_PIECE_READINGS = 1000
router = APIRouter(prefix="/api/v1/channels", tags=["channels"], dependencies=[VIEWER])


class ChannelsPage(TypedDict):
    channels: list[ChannelDocument]
    total: int
    next: str | None


class HoursPage(TypedDict):
    hours: list[ChannelHour]
    next: str | None


class RawReading(TypedDict):
    time: str
    value: float | None  # None from where there is no good value
    time_replaced: NotRequired[bool]  # the device's clock was wrong, so this is the arrival time
    time_corrected: NotRequired[bool]  # by the steady offset of the device's clock
    held: NotRequired[bool]  # not sent again: its source was known to live


class ReadingsPage(TypedDict):
    readings: list[RawReading]
    next: str | None


class RepairDocument(TypedDict):
    start: str
    end: str
    kind: str
    detail: str
    detail_code: Code | None


class RepairsPage(TypedDict):
    repairs: list[RepairDocument]
    next: str | None


@router.get("", response_model=ChannelsPage)
def list_channels(
    request: Request,
    context: Context,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """Each channel's last reading, its age, its errors and its recent repairs."""
    snapshots = list(context.snapshots.channels.values())
    documents = channel_documents(
        context.config,
        snapshots[offset : offset + limit],
        context.database,
        context.active.known_catalog(),
        context.clock.now_s(),
    )
    more = next_page(request, offset=offset + limit) if offset + limit < len(snapshots) else None
    return reply(ChannelsPage(channels=documents, total=len(snapshots), next=more))


@router.get("/{name}/hours", response_model=HoursPage)
def list_hours(
    request: Request, context: Context, name: str, start: FromTime = None, end: ToTime = None
) -> Response:
    """Ended hours, oldest first. An unknown hour between known ones is null, with coverage 0."""
    name = find_channel(context.config, name)
    timezone = context.config.channel_timezone(name)
    series, next_s = read_channel_hours(
        context.database, context.catalog, name, *time_range(start, end, timezone), PAGE_HOURS
    )
    more = next_page(request, **{"from": local_iso(next_s, timezone)}) if next_s else None
    page = channel_hours_json(context.config.channels[name], series, timezone, next=more)
    return Response(page, media_type="application/json")


@router.get("/{name}/readings", response_model=ReadingsPage)
def list_readings(
    request: Request,
    context: Context,
    name: str,
    start: FromTime = None,
    end: ToTime = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 10_000,
) -> Response:
    """Raw readings as they were received, oldest first."""
    name = find_channel(context.config, name)
    timezone = context.config.channel_timezone(name)
    span = (context.catalog.channel_ids[name], *time_range(start, end, timezone))
    with context.database.connect() as connection:
        rows = readings.page(connection, span, limit + 1)
    more = None
    if len(rows) > limit:
        more = next_page(request, **{"from": local_iso(float(rows["time_s"][limit]), timezone)})

    def pieces() -> Iterator[bytes]:
        yield b'{"readings":['
        for first in range(0, min(len(rows), limit), _PIECE_READINGS):
            part = rows[first : min(first + _PIECE_READINGS, limit)].tolist()
            found = [_raw_reading(t, value, stamp, timezone) for t, value, _, stamp, _ in part]
            yield b"," * bool(first) + to_json(found, inf_nan_mode="null")[1:-1]
        yield b'],"next":%s}' % to_json(more)

    return LongResponse(pieces(), media_type="application/json")


def _raw_reading(time_s: float, value: float, stamp: int, timezone: ZoneInfo) -> RawReading:
    found: RawReading = {"time": local_iso(time_s, timezone), "value": value}  # NaN becomes null
    if clock_of(stamp) == Stamp.REPLACED:
        found["time_replaced"] = True
    if clock_of(stamp) == Stamp.CORRECTED:
        found["time_corrected"] = True
    if stamp & Mark.REPEAT:
        found["held"] = True
    return found


@router.get("/{name}/repairs", response_model=RepairsPage)
def list_repairs(
    request: Request, context: Context, name: str, start: FromTime = None, end: ToTime = None
) -> Response:
    """What was done to the raw readings to get the hours, newest first."""
    name = find_channel(context.config, name)
    timezone = context.config.channel_timezone(name)
    span = (context.catalog.channel_ids[name], *time_range(start, end, timezone))
    with context.database.connect() as connection:
        found = hours.repairs(connection, span, PAGE_REPAIRS + 1)
    more = None
    if len(found) > PAGE_REPAIRS:
        next_s = found[-1].start_s
        found = [repair for repair in found if repair.start_s > next_s]
        more = next_page(request, to=local_iso(next_s + 1e-6, timezone))
    repairs = [
        RepairDocument(
            start=local_iso(repair.start_s, timezone),
            end=local_iso(repair.end_s, timezone),
            kind=repair.kind,
            detail=repair.detail,
            detail_code=code_of(repair.detail),
        )
        for repair in found
    ]
    return reply(RepairsPage(repairs=repairs, next=more))
