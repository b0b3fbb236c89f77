"""The monthly balance of zones, groups and the utility. Its code is loaded when asked for."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from typing_extensions import TypedDict

from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import (
    FromDate,
    ToDate,
    date_range,
    find_zone,
    reply,
    unknown_name,
)
from nightflow.outputs.api.context import ApiContext, Context

router = APIRouter(prefix="/api/v1", tags=["accounts"], dependencies=[VIEWER])


class ZoneMonths(TypedDict):
    months: Sequence[Mapping[str, Any]]
    groups: list[str]  # that hold the zone


class GroupMonths(TypedDict):
    months: Sequence[Mapping[str, Any]]
    zones: list[str]  # those that are added up


@router.get("/zones/{name}/months", response_model=ZoneMonths)
def list_zone_months(
    context: Context, name: str, first: FromDate = None, last: ToDate = None
) -> Response:
    """Supplied, billed, non-revenue water, leakage and ILI of each whole month, oldest first."""
    name = find_zone(context.config, name)
    groups = [group for group, own in context.config.groups.items() if name in own.zones]
    return reply(ZoneMonths(months=_months(context, [name], first, last), groups=groups))


@router.get("/months", response_model=GroupMonths)
def list_group_months(
    context: Context,
    group: Annotated[str | None, Query(description="By default, the whole utility.")] = None,
    first: FromDate = None,
    last: ToDate = None,
) -> Response:
    """The same of a group's zones together. A zone within another is counted once."""
    if group is not None and group not in context.config.groups:
        raise HTTPException(404, unknown_name(group, context.config.groups, "group"))
    counted = context.config.members(group).counted
    return reply(GroupMonths(months=_months(context, counted, first, last), zones=list(counted)))


def _months(
    context: ApiContext, names: Sequence[str], first: date | None, last: date | None
) -> Sequence[Mapping[str, Any]]:
    from nightflow.outputs.monthly import MonthlyBalance

    return MonthlyBalance(context.database, context.catalog, *date_range(first, last)).months(names)
