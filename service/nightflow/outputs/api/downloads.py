"""Tables as files."""

import re
from itertools import chain
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from nightflow.language import Language
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import FromTime, ToTime, find_channel, find_zone
from nightflow.outputs.api.context import Context
from nightflow.outputs.api.long_replies import LongResponse, reserve_slot
from nightflow.outputs.table_files import MEDIA_TYPES, Decimal, Format
from nightflow.outputs.tables import Selection, TableName, Tables

_MAX_DOWNLOADS = 4
Names = Annotated[list[str] | None, Query(description="May be repeated. By default, all.")]
router = APIRouter(tags=["downloads"], dependencies=[VIEWER])


@router.get(
    "/api/v1/export/{table}",
    response_class=Response,
    responses={200: {"content": {media.partition(";")[0]: {} for media in MEDIA_TYPES.values()}}},
)
async def export(
    request: Request,
    context: Context,
    table: TableName,
    form: Annotated[Format, Query(alias="format")] = "csv",
    zone: Names = None,
    channel: Names = None,
    group: Annotated[list[str] | None, Query(description="For months; may be repeated.")] = None,
    start: FromTime = None,
    end: ToTime = None,
    decimal: Annotated[Decimal, Query(description="For CSV; a comma brings semicolons.")] = "point",
    lang: Annotated[Language, Query(description="Of a workbook's headings.")] = "en",
) -> Response:
    """A whole table as a file, with no paging."""
    zones = [find_zone(context.config, name) for name in zone or ()]
    channels = [find_channel(context.config, name) for name in channel or ()]
    selection = Selection(zones, channels, start, end, group or ())
    tables = Tables(context.database, context.catalog, selection, context.clock.now_s())
    found = tables.table(table, lambda: context.snapshots.zones, lang)
    pieces = found.pieces(form, decimal, context.config.data_dir)
    free_slot = reserve_slot(request, "downloads", _MAX_DOWNLOADS)

    def on_end() -> None:
        free_slot()
        if not pieces.gi_running:  # type: ignore[attr-defined]
            pieces.close()

    try:
        # Taken now, so that a refusal can still have its own status.
        first = await run_in_threadpool(next, pieces)
    except BaseException:
        on_end()
        raise
    names = [*zones, *channels, *(group or ())]
    stem = f"{names[0][:80] if len(names) == 1 else 'nightflow'}-{table}"
    response = LongResponse(
        chain([first], pieces),
        media_type=MEDIA_TYPES[form],
        headers={"Content-Disposition": _attachment(stem, form), "Cache-Control": "no-store"},
    )
    response.on_end = on_end
    return response


def _attachment(stem: str, form: Format) -> str:
    name = re.sub(r"[^\w-]+", "_", stem).strip("_-") + f".{form}"
    plain = re.sub(r"[^ -~]+", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
