"""Running one of `jobs` in a process of its own.

Its memory and its libraries then go back to the gateway, and no file can stall the polling or
take the service down.
"""

import asyncio
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Literal

from fastapi import Request, Response

from nightflow import memory
from nightflow.child import TIMEOUT_S, failure
from nightflow.outputs.api.turns import turns_of
from nightflow.outputs.table_files import MEDIA_TYPES
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

FileJob = Literal["preview", "analyse", "report", "csv", "xlsx"]
Job = FileJob | Literal["stored-report", "bills", "repairs", "zones"]

_TOO_MUCH = message(
    "upload.too_much",
    "this is too much for this machine; try a part of it, or run `nightflow analyse`",
)


async def run_job(
    request: Request, job: Job, start: bytes, rest: AsyncIterator[bytes] | None = None
) -> Response:
    """One at a time. The input is passed on as it arrives: the service never holds all of it."""
    await turns_of(request.scope).take_heavy()
    memory.give_back()
    try:
        async with asyncio.timeout(TIMEOUT_S):
            code, answer = await _ask(job, start, rest)
    except OSError:  # out of time, or no memory to start a process
        raise InputError(_TOO_MUCH) from None
    if code not in (0, 2):
        raise failure(job, code, _TOO_MUCH)
    if job.endswith("report") and code == 0:
        headers = {"Content-Disposition": 'attachment; filename="leak-report.html"'}
        return Response(answer, headers=headers, media_type="text/html")
    if job in ("csv", "xlsx") and code == 0:
        headers = {"Content-Disposition": f'attachment; filename="days.{job}"'}
        return Response(answer, headers=headers, media_type=MEDIA_TYPES[job])
    return Response(answer, 400 if code else 200, media_type="application/json")


async def _ask(job: Job, start: bytes, rest: AsyncIterator[bytes] | None) -> tuple[int, memoryview]:
    call = (sys.executable, "-P", "-m", "nightflow.outputs.web.jobs", job)
    child = await asyncio.create_subprocess_exec(
        *call, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=memory.child_environment()
    )
    assert child.stdin and child.stdout
    try:
        with suppress(ConnectionError):  # it died, and its status will say so
            child.stdin.write(start)
            while rest and (piece := await anext(rest, b"")):
                child.stdin.write(piece)
                await child.stdin.drain()
        child.stdin.close()
        answer = bytearray()
        while piece := await child.stdout.read(2**16):
            answer += piece
        return await child.wait(), memoryview(answer)
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
