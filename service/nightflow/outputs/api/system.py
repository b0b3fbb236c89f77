"""The service's own health."""

from importlib.metadata import version

from fastapi import APIRouter, Response
from typing_extensions import TypedDict

from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import reply
from nightflow.outputs.api.context import Context
from nightflow.outputs.documents import iso
from nightflow.series.calendar import local_iso
from nightflow_drivers.messages import Code, code_of

VERSION = version("nightflow")
router = APIRouter(tags=["system"])


class Probe(TypedDict):
    status: str


class LinkDocument(TypedDict):
    link: str
    error: str | None
    error_code: Code | None
    since: str


class StatusDocument(TypedDict):
    version: str
    time: str
    timezone: str
    started: str
    ready: bool
    database_error: str | None
    links: list[LinkDocument]
    stored_readings: int
    spool_readings: int
    spool_percent: float
    dropped_readings: int
    damaged_spools: int
    disk_percent: float
    disk_free_mb: float
    last_run: str | None  # the end of the last hour that a zone was computed to
    last_day: str | None  # the latest day of record


@router.get("/healthz")
async def live() -> Probe:
    """200 while the process lives."""
    return {"status": "alive"}


@router.get("/readyz", response_model=Probe)
def ready(context: Context) -> Response:
    """200 when the database answers, start-up work is done, and nothing keeps failing."""
    if context.snapshots.problems.any_critical() and not context.database.error:
        return reply({"status": "failing"}, 503)
    if context.is_ready() and context.database.answers():
        return reply({"status": "ready"})
    return reply({"status": "no database" if context.database.error else "starting"}, 503)


@router.get("/api/v1/status", dependencies=[VIEWER])
def status(context: Context) -> StatusDocument:
    """The database, the links, the spool, the disk and the last run."""
    system, timezone = context.snapshots.system, context.config.timezone
    days = (snapshot.newest[0] for snapshot in context.snapshots.zones.values() if snapshot.newest)
    return {
        "version": VERSION,
        "time": local_iso(round(context.clock.now_s()), timezone),
        "timezone": timezone.key,
        "started": local_iso(round(system.started_s), timezone),
        "ready": context.is_ready(),
        "database_error": context.database.error,
        "links": [
            {
                "link": link,
                "error": error,
                "error_code": code_of(error),
                "since": local_iso(round(since_s), timezone),
            }
            for link, (error, since_s) in sorted(system.links.items())
        ],
        "stored_readings": system.stored_readings,
        "spool_readings": system.spool_readings,
        "spool_percent": round(system.spool_percent, 2),
        "dropped_readings": system.dropped_readings,
        "damaged_spools": system.damaged_spools,
        "disk_percent": round(system.disk_percent, 1),
        "disk_free_mb": round(system.disk_free_mb),
        "last_run": iso(system.last_run_s, timezone),
        "last_day": max(days, default=None),
    }
