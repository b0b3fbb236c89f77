"""The report on the utility or a group of zones."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from nightflow.language import Language
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import FromDate, ToDate, unknown_name
from nightflow.outputs.api.context import Context
from nightflow.outputs.api.turns import turns_of
from nightflow.series.calendar import local_date
from nightflow_drivers.messages import message

router = APIRouter(prefix="/api/v1", tags=["reports"], dependencies=[VIEWER])
_FAILED = message("report.failed", "the report could not be made; try again, or a shorter period")


class GroupDocument(TypedDict):
    group: str
    label: str
    zones: list[str]


class GroupsPage(TypedDict):
    groups: list[GroupDocument]


@router.get("/groups")
def list_groups(context: Context) -> GroupsPage:
    groups = context.config.groups.items()
    return {"groups": [{"group": n, "label": g.label, "zones": list(g.zones)} for n, g in groups]}


@router.get("/report", response_class=HTMLResponse)
async def get_utility_report(
    request: Request,
    context: Context,
    group: Annotated[str, Query(description="By default, the whole utility.")] = "",
    first: FromDate = None,
    last: ToDate = None,
    lang: Language = "en",
) -> Response:
    """One self-contained, printable page; by default of the last 30 days that have data."""
    if group and group not in context.config.groups:
        raise HTTPException(404, unknown_name(group, context.config.groups, "group"))

    def make() -> Response:
        from nightflow.outputs.report.stored import asked_period, data_period, read_report
        from nightflow.outputs.report.utility_page import worded_apart

        database, catalog, now_s = context.database, context.catalog, context.clock.now_s()
        today = local_date(now_s, catalog.config.timezone)
        period = asked_period(first, last, data_period(database, catalog, group or None), today)
        report = read_report(database, catalog, group or None, period, now_s)
        try:
            html = worded_apart(report, lang).html
        except OSError:
            raise HTTPException(503, _FAILED) from None
        disposition = f'attachment; filename="{period.file_name}"'
        return HTMLResponse(html, headers={"Content-Disposition": disposition})

    await turns_of(request.scope).take_heavy()
    return await run_in_threadpool(make)
