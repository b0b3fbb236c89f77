"""Readings pushed over HTTP."""

import math
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

from nightflow.outputs.api.access import INGEST
from nightflow.outputs.api.common import reply, unknown_name
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.json_rows import MOST_PROBLEMS, list_body, read_body, read_rows
from nightflow.series.calendar import DAY_S
from nightflow.store.batch import CREDIBLE_S, EARLIEST_S, LATEST_S
from nightflow_drivers import Reading

router = APIRouter(tags=["channels"], dependencies=[INGEST])


class Pushed(TypedDict):
    channel: str
    time: datetime
    value: Annotated[float, Field(strict=True, allow_inf_nan=False)] | None  # None ends a hold


class Accepted(TypedDict):
    accepted: int


_ROW = TypeAdapter(Pushed)


@router.post("/api/v1/readings", response_model=Accepted, openapi_extra=list_body(_ROW))
async def push_readings(request: Request, context: Context) -> Response:
    """Store raw values, all or none, and answer once they are durable. A repeat changes nothing."""
    count = await run_in_threadpool(_store, context, await read_body(request))
    return reply(Accepted(accepted=count))


def _store(context: ApiContext, body: bytearray) -> int:
    config, now_s = context.config, context.clock.now_s()
    latest_s = now_s + DAY_S if now_s > CREDIBLE_S else LATEST_S
    readings, problems = [], []
    for index, row in enumerate(read_rows(body, _ROW)):
        name, moment, key, cause = row["channel"], row["time"], "time", ""
        if name not in config.channels:
            key, cause = "channel", unknown_name(name, config.channels, "channel")
        else:
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=config.channel_timezone(name))
                if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                    cause = "the clocks change at this local time; add its offset"
            if not EARLIEST_S <= (time_s := moment.timestamp()) < latest_s:
                cause = "is before 1990 or over a day ahead; check the sender's clock"
            value = row["value"]
            if value is None and not config.channels[name].on_change:
                key, cause = "value", "should be a number; only a channel with on_change takes null"
            readings.append(Reading(name, time_s, math.nan if value is None else value))
        if cause:
            problems.append({"loc": ("body", index, key), "msg": cause, "type": "value_error"})
            if len(problems) == MOST_PROBLEMS:
                break
    if problems:
        raise RequestValidationError(problems)
    body.clear()  # storing needs the room
    context.store_readings(readings)
    return len(readings)
