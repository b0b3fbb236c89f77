"""Water accounts. The service loads the code behind them only when one is asked for."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from nightflow.compute.stored import read_days
from nightflow.compute.stored_bills import read_bills
from nightflow.language import Language
from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import reply
from nightflow.outputs.api.context import Context
from nightflow_drivers.files import FileOptions

_MOST_BYTES = 2 * 2**20
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_TEXT = {"type": "string"}
_BINARY = {"type": "object", "properties": {"base64": _TEXT}, "required": ["base64"]}
# Written out, because deriving it from the models would load them at start-up.
_BODY = {
    "required": True,
    "content": {
        "application/toml": {"schema": _TEXT},
        "application/json": {
            "schema": {
                "type": "object",
                "required": ["description"],
                "additionalProperties": False,
                "properties": {
                    "description": {
                        "description": "TOML text, or the same tables as an object.",
                        "anyOf": [_TEXT, {"type": "object"}],
                    },
                    "files": {
                        "description": "The files that the description names.",
                        "type": "object",
                        "additionalProperties": {"anyOf": [_TEXT, _BINARY]},
                    },
                },
            }
        },
    },
}

router = APIRouter(prefix="/api/v1", tags=["accounts"], dependencies=[VIEWER])


@router.post(
    "/balance",
    response_model=dict[str, Any],
    responses={200: {"content": {"text/html": {}, _XLSX: {}}}},
    openapi_extra={"requestBody": _BODY},
)
async def post_balance(
    request: Request,
    context: Context,
    form: Annotated[Literal["json", "xlsx", "html"], Query(alias="format")] = "json",
    lang: Language = "en",
    decimal: Literal["point", "comma"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: Annotated[str | None, Query(pattern=r"^[A-Za-z0-9_-]{1,30}$")] = None,
) -> Response:
    """The water accounts of a description. Nothing is stored, and no server file is read."""
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > _MOST_BYTES:
            raise HTTPException(413, "the body is over 2 MB; use `nightflow balance` for this one")

    def days(zone: str, first: date, last: date) -> list[Day]:
        return read_days(context.database, context.catalog, zone, first, last)

    def bills(zone: str) -> list[Bill]:
        return read_bills(context.database, context.catalog, zone)

    def answer() -> Response:
        from nightflow.outputs.accounts.upload import uploaded_account

        options = FileOptions(decimal=decimal, date_order=date_order, encoding=encoding)
        is_json = "json" in request.headers.get("content-type", "").lower()
        report = uploaded_account(bytes(body), is_json, lang, days, bills, options)
        if form == "xlsx":
            from nightflow.outputs.accounts.workbook import workbook

            download = {"Content-Disposition": 'attachment; filename="balance.xlsx"'}
            return Response(workbook(report), media_type=_XLSX, headers=download)
        if form == "html":
            from nightflow.outputs.accounts.page import page

            return Response(page(report), media_type="text/html")
        from nightflow.outputs.accounts.as_json import as_json

        return reply(as_json(report))

    # One at a time, to bound the gateway's memory.
    async with request.app.state.balance_lock:
        return await run_in_threadpool(answer)
