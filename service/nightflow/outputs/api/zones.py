"""Zones: their snapshots, days, hours, events, findings and comparisons."""

from datetime import date, timedelta
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from typing_extensions import TypedDict

from nightflow.compute.stored import calibrated_zones, data_days, read_days, read_zone_hours
from nightflow.method.compare import MethodFigure, compare
from nightflow.method.documents import (
    EventDocument,
    FindingDocument,
    event_document,
    finding_document,
)
from nightflow.method.findings import believed_hours
from nightflow.method.findings.memory import HISTORY_DAYS
from nightflow.method.priorities import LossSplit, split_loss
from nightflow.method.types import Day
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import (
    FromDate,
    FromTime,
    ToDate,
    ToTime,
    date_range,
    find_zone,
    next_page,
    reply,
    time_range,
)
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.documents import ZoneDocument, zone_document
from nightflow.outputs.rows import ZoneHour, zone_hours_json
from nightflow.series.calendar import local_date, local_iso
from nightflow.series.zone import cut_days
from nightflow.status.snapshot import ZoneSnapshot
from nightflow.store import findings, zones
from nightflow_drivers import InputError

PAGE_DAYS = 1000
PAGE_EVENTS = 1000
PAGE_HOUR_DAYS = 416  # under 10,000 hours

Rank = Literal[
    "loss_m3", "recoverable_m3", "cost", "l_per_person", "l_per_connection", "m3_per_km", "name"
]
router = APIRouter(prefix="/api/v1/zones", tags=["zones"], dependencies=[VIEWER])


class ZonesPage(TypedDict):
    zones: list[ZoneDocument]
    total: int
    currency: str
    next: str | None


class DaysPage(TypedDict):
    days: list[Day]
    next: str | None


class ZoneHoursPage(TypedDict):
    hours: list[ZoneHour]
    night_h: tuple[int, int]
    next: str | None


class EventsPage(TypedDict):
    events: list[EventDocument]
    next: str | None


class FindingsPage(TypedDict):
    findings: list[FindingDocument]
    next: str | None


Comparison = TypedDict("Comparison", {"from": date, "to": date, "methods": list[MethodFigure]})


@router.get("/{name}", response_model=ZoneDocument)
async def get_zone(context: Context, name: str) -> Response:
    """A zone's snapshot, from memory."""
    return reply(zone_document(context.config, _snapshot(context, name), context.clock.now_s()))


@router.get("", response_model=ZonesPage)
def list_zones(
    request: Request,
    context: Context,
    sort: Rank = "loss_m3",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """Every zone's snapshot, the largest loss first and the unknown last."""
    config, now_s = context.config, context.clock.now_s()

    def rank(snapshot: ZoneSnapshot) -> tuple[bool, float, str]:
        if sort == "recoverable_m3":
            figure = snapshot.recovery.recoverable_m3
        else:
            figure = snapshot.loss[sort] if snapshot.loss and sort != "name" else None
        return figure is None, -(figure or 0), snapshot.zone

    ranked = sorted(
        (s for s in context.snapshots.zones.values() if s.zone in config.zones), key=rank
    )
    more = offset + limit < len(ranked)
    return reply(
        ZonesPage(
            zones=[zone_document(config, s, now_s) for s in ranked[offset : offset + limit]],
            total=len(ranked),
            currency=config.currency,
            next=next_page(request, offset=offset + limit) if more else None,
        )
    )


@router.get("/{name}/days", response_model=DaysPage)
def list_days(
    request: Request, context: Context, name: str, first: FromDate = None, last: ToDate = None
) -> Response:
    """Days of record, oldest first."""
    zone_id = context.catalog.zone_ids[find_zone(context.config, name)]
    with context.database.connect() as connection:
        days = zones.days(connection, zone_id, *date_range(first, last), PAGE_DAYS + 1)
    more = next_page(request, **{"from": days.pop()["date"]}) if len(days) > PAGE_DAYS else None
    return reply(DaysPage(days=days, next=more))


@router.get("/{name}/hours", response_model=ZoneHoursPage)
def list_zone_hours(
    request: Request, context: Context, name: str, first: FromDate = None, last: ToDate = None
) -> Response:
    """What the zone took each hour, after its outflows and tanks. An unknown hour is null."""
    name, (first, last) = find_zone(context.config, name), date_range(first, last)
    zone = context.config.zones[name]
    night_h, more = (zone.night_start_h, zone.night_end_h), None
    with context.database.connect() as connection:
        extent = data_days(connection, context.catalog, [name]).get(name)
    if extent and (first := max(first, extent[0])) <= (last := min(last, extent[1])):
        if (last - first).days >= PAGE_HOUR_DAYS:
            last = first + timedelta(days=PAGE_HOUR_DAYS - 1)
            more = next_page(request, **{"from": last + timedelta(days=1)})
        hours = read_zone_hours(
            context.database, context.catalog, name, first, last, quarters=False
        )
        page = zone_hours_json(hours, context.clock.now_s(), night_h=night_h, next=more)
        return Response(page, media_type="application/json")
    return reply(ZoneHoursPage(hours=[], night_h=night_h, next=None))


@router.get("/{name}/events", response_model=EventsPage)
def list_events(
    request: Request, context: Context, name: str, start: FromTime = None, end: ToTime = None
) -> Response:
    """Rises, drops and bursts, by the time at which they were raised."""
    name = find_zone(context.config, name)
    timezone, zone_id = context.config.zone_timezone(name), context.catalog.zone_ids[name]
    with context.database.connect() as connection:
        found = zones.events(
            connection, zone_id, *time_range(start, end, timezone), PAGE_EVENTS + 1
        )
    more = None
    if len(found) > PAGE_EVENTS:
        next_s = found[-1].raised_at_s
        found = [event for event in found if event.raised_at_s < next_s]
        more = next_page(request, **{"from": local_iso(next_s, timezone)})
    return reply(EventsPage(events=[event_document(e, timezone) for e in found], next=more))


@router.get("/{name}/findings", response_model=FindingsPage)
def list_findings(
    request: Request,
    context: Context,
    name: str,
    start: FromTime = None,
    end: ToTime = None,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    """What else than a leak explains or spoils the data, during some of this time; oldest first."""
    name = find_zone(context.config, name)
    timezone, zone_id = context.config.zone_timezone(name), context.catalog.zone_ids[name]
    span_s = time_range(start, end, timezone)
    with context.database.connect() as connection:
        found = findings.during(connection, zone_id, *span_s, PAGE_EVENTS + 1, offset)
    return reply(
        FindingsPage(
            findings=[finding_document(f, timezone) for f in found[:PAGE_EVENTS]],
            next=next_page(request, offset=offset + PAGE_EVENTS) if found[PAGE_EVENTS:] else None,
        )
    )


@router.get("/{name}/compare", response_model=Comparison)
def compare_methods(
    context: Context, name: str, first: FromDate = None, last: ToDate = None
) -> Response:
    """The mean leak a day by formulas 1 to 12 and the IWA method; by default, of the latest day."""
    config, name = context.config, find_zone(context.config, name)
    first, last = date_range(
        first or last or _latest(context, name), last or _latest(context, name)
    )
    if (last - first).days >= PAGE_DAYS:
        raise InputError(f"compare at most {PAGE_DAYS} days at once")
    buildings = _buildings(context, name)
    read = partial(read_zone_hours, context.database, context.catalog)
    # A faulty hour is told by the weeks before it.
    hours = read(name, first - timedelta(days=2 * HISTORY_DAYS), last)
    customers = [read(building, first, last) for building in buildings]
    with context.database.connect() as connection:
        saved = calibrated_zones(connection, context.catalog, [name, *buildings])
    methods = compare(
        cut_days(believed_hours(hours, saved[name].zone), first, last),
        saved[name].zone,
        has_pressure=config.zones[name].pressure is not None,
        customers=customers,
        customer_zones=[saved[building].zone for building in buildings],
    )
    return reply({"from": first, "to": last, "methods": methods})


@router.get("/{name}/split", response_model=LossSplit)
def split_by_building(
    context: Context, name: str, day: Annotated[date | None, Query(alias="date")] = None
) -> Response:
    """A station's loss on one day, split into its street network and its metered buildings."""
    name = find_zone(context.config, name)
    on, _ = date_range(day or _latest(context, name), None)
    days = {
        zone: next(iter(read_days(context.database, context.catalog, zone, on, on)), None)
        for zone in (name, *_buildings(context, name))
    }
    if (own := days.pop(name)) is None:
        raise InputError(f"zones.{name}: has no result for {on}")
    return reply(
        split_loss(own, {z: (found, context.config.zones[z]) for z, found in days.items()})
    )


def _snapshot(context: ApiContext, name: str) -> ZoneSnapshot:
    return context.snapshots.zone(find_zone(context.config, name))


def _latest(context: ApiContext, name: str) -> date:
    snapshot = _snapshot(context, name)
    if snapshot.day:
        return date.fromisoformat(snapshot.day["date"])
    return local_date(context.clock.now_s(), snapshot.timezone) - timedelta(days=1)


def _buildings(context: ApiContext, name: str) -> list[str]:
    return [child for child, zone in context.config.zones.items() if zone.parent == name]
