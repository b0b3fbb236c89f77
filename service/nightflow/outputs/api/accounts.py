"""Water accounts. The service loads the code behind them only when one is asked for."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from nightflow import child
from nightflow.compute.stored import read_days
from nightflow.compute.stored_bills import read_bills
from nightflow.language import Language
from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.context import Context
from nightflow.outputs.api.turns import turns_of
from nightflow_drivers.files import FileOptions

_MOST_BYTES = 2 * 2**20
_SMALL_BYTES = 8192
_BINARY_SIGNS = re.compile(rb"base64|\\u00[0-7]")  # the key, also escaped, or a control character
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

    def answer() -> bytes:
        from nightflow.outputs.accounts.job import account_file

        options = FileOptions(decimal=decimal, date_order=date_order, encoding=encoding)
        is_json = "json" in request.headers.get("content-type", "").lower()
        # A short text cannot take much memory. A workbook can, however small it is.
        if len(body) <= _SMALL_BYTES and not _BINARY_SIGNS.search(body):
            return account_file(form, bytes(body), is_json, lang, days, bills, options)
        return child.run(account_file, form, bytes(body), is_json, lang, days, bills, options)

    await turns_of(request.scope).take_heavy()
    content = await run_in_threadpool(answer)
    if form == "xlsx":
        download = {"Content-Disposition": 'attachment; filename="balance.xlsx"'}
        return Response(content, media_type=_XLSX, headers=download)
    return Response(content, media_type="text/html" if form == "html" else "application/json")
