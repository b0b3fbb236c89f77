"""Trying a file. Nothing is stored."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.guard import UPLOADS
from nightflow.outputs.web.job_requests import FileJob, run_job
from nightflow.outputs.web.question import Question
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

_LEAST_BYTES = 48  # even packed, no day of readings is smaller
# The replies change with the page, so they are no part of the API.
router = APIRouter(dependencies=[VIEWER], include_in_schema=False)


@router.post(UPLOADS + "{task}")
async def try_file(
    request: Request, task: FileJob, question: Annotated[Question, Query()]
) -> Response:
    pieces, start = request.stream(), b""
    while len(start) < _LEAST_BYTES:
        if not (piece := await anext(pieces, b"")):
            raise InputError(
                message("file.empty", "the file is empty, or too short to hold a day of readings")
            )
        start += piece

    async def whole() -> AsyncIterator[bytes]:
        yield start
        async for piece in pieces:
            yield piece

    return await run_job(request, task, question.model_dump_json().encode(), whole())
