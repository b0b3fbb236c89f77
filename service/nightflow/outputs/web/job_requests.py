"""Answering a request with one of `jobs`, whose libraries only the child process loads."""

import asyncio
from collections.abc import AsyncIterator
from typing import Literal

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from nightflow import child
from nightflow.outputs.api.turns import turns_of
from nightflow.outputs.table_files import MEDIA_TYPES
from nightflow_drivers.messages import message

FileJob = Literal["preview", "analyse", "report", "csv", "xlsx"]
Job = FileJob | Literal["stored-report", "bills", "repairs", "zones"]

_DOWNLOADS: dict[str, tuple[str | None, str]] = {
    "report": ("leak-report.html", "text/html"),
    "stored-report": ("leak-report.html", "text/html"),
    "csv": ("days.csv", MEDIA_TYPES["csv"]),
    "xlsx": ("days.xlsx", MEDIA_TYPES["xlsx"]),
}
_TOO_MUCH = message(
    "upload.too_much",
    "this is too much for this machine; try a part of it, or run `nightflow analyse`",
)


async def run_job(
    request: Request, job: Job, question: bytes, file: AsyncIterator[bytes] | None = None
) -> Response:
    """One at a time. The file is passed on as it arrives: the service never holds all of it."""

    async def read() -> bytes:
        return await anext(file, b"") if file else b""

    def next_piece() -> bytes:
        return asyncio.run_coroutine_threadsafe(read(), loop).result()

    def ask() -> tuple[int, bytes]:
        task = "nightflow.outputs.web.jobs:do"
        return child.run(task, job, question, next_piece, too_much=_TOO_MUCH)

    loop = asyncio.get_running_loop()
    await turns_of(request.scope).take_heavy()
    status, body = await run_in_threadpool(ask)
    name, media_type = _DOWNLOADS.get(job if status == 200 else "", (None, "application/json"))
    headers = {"Content-Disposition": f'attachment; filename="{name}"'} if name else None
    return Response(memoryview(body), status, headers, media_type)
