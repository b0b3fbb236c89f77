"""A stored zone's history and its report. Both only read."""

from datetime import date, timedelta

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from nightflow.compute.stored import data_days, read_zone_hours
from nightflow.language import Language
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import (
    FromDate,
    ToDate,
    date_range,
    find_zone,
    reply,
)
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.turns import turns_of
from nightflow.outputs.documents import night_document
from nightflow.outputs.report.history import MOST_REPAIRS, History, history
from nightflow.outputs.web.job_requests import run_job
from nightflow.store import findings, hours, zones
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, message

MOST_DAYS = 1000
_USUAL_DAYS = 90
_MOST_EVENTS = 5000
router = APIRouter(prefix="/api/v1/zones", tags=["zones"], dependencies=[VIEWER])


class HistoryPage(TypedDict):
    history: History | None
    extent: tuple[date, date] | None


@router.get("/{name}/history", include_in_schema=False)
def get_history(
    context: Context, name: str, first: FromDate = None, last: ToDate = None
) -> Response:
    """What the page draws. It changes with the page, so it is no part of the API."""
    name = find_zone(context.config, name)
    extent = _extent(context, name)
    period = extent and _period(extent, first, last)
    return reply(HistoryPage(history=period and _history(context, name, *period), extent=extent))


@router.get("/{name}/report", response_class=HTMLResponse)
async def get_report(
    request: Request,
    context: Context,
    name: str,
    first: FromDate = None,
    last: ToDate = None,
    lang: Language = "en",
) -> Response:
    """One self-contained, printable page: of up to 1,000 days, by default the last 90."""
    name = find_zone(context.config, name)

    def asked() -> bytes:
        found = _history(context, name, *_needed_period(context, name, first, last))
        return to_json({"zones": [found], "language": lang, "currency": context.config.currency})

    await turns_of(request.scope).take_heavy()
    return await run_job(request, "stored-report", await run_in_threadpool(asked))


def _extent(context: ApiContext, name: str) -> tuple[date, date] | None:
    with context.database.connect() as connection:
        return data_days(connection, context.catalog, [name]).get(name)


def _period(
    extent: tuple[date, date], first: date | None, last: date | None
) -> tuple[date, date] | None:
    """The days asked for that have data; of too many, the latest."""
    start, end = date_range(first, last)
    end = min(end, extent[1])
    start = max(start, extent[0], end - timedelta(days=(MOST_DAYS if first else _USUAL_DAYS) - 1))
    return (start, end) if start <= end else None


def _needed_period(
    context: ApiContext, name: str, first: date | None, last: date | None
) -> tuple[date, date]:
    extent = _extent(context, name)
    if not extent or not (period := _period(extent, first, last)):
        cause = message("api.no_readings", "has no readings in this period")
        raise InputError(at(f"zones.{name}", cause))
    return period


def _history(context: ApiContext, name: str, first: date, last: date) -> History:
    catalog = context.catalog
    zone, zone_id = catalog.config.zones[name], catalog.zone_ids[name]
    series = read_zone_hours(context.database, catalog, name, first, last)
    start_s, end_s = series.calendar.edges_s[[0, -1]].tolist()
    with context.database.connect() as connection:
        days = zones.days(connection, zone_id, first, last, MOST_DAYS)
        # An event raised at midnight belongs to the day that ends.
        events = zones.events(connection, zone_id, start_s + 1, end_s + 1, _MOST_EVENTS, begun=True)
        found = findings.during(connection, zone_id, start_s, end_s, _MOST_EVENTS)
        repairs = {
            channel: hours.repairs(
                connection, (catalog.channel_ids[channel], start_s, end_s), MOST_REPAIRS
            )
            for channel in zone.channels
        }
    shown = history(name, zone, series, days, events, found, repairs)
    if snapshot := context.snapshots.zones.get(name):
        shown["last_night"] = night_document(snapshot)
        if not shown["target_is_set"]:
            shown["target_m3h"] = snapshot.recovery.target_m3h
    return shown
