"""Server-sent events. Nothing is queued: a slow client skips to the present state."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from nightflow.alarms.types import Alarm
from nightflow.outputs.api.access import VIEWER, Keyring
from nightflow.outputs.api.common import find_zone
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.long_replies import LongResponse, reserve_slot
from nightflow.outputs.documents import zone_document
from nightflow.outputs.notify.document import alarm_document
from nightflow.series.calendar import local_iso
from nightflow.status.snapshot import ZoneSnapshot

_POLL_S = 0.25
_HEARTBEAT_S = 5.0
_MAX_STREAMS = 64
router = APIRouter(dependencies=[VIEWER])


# Left out of the schema: a tool that calls every route in it would wait here for ever.
@router.get("/api/v1/stream", include_in_schema=False)
async def stream(
    request: Request,
    context: Context,
    initial: bool = True,
    zone: Annotated[list[str] | None, Query()] = None,
) -> Response:
    """`zone`, `zone_removed`, `alarms` and `heartbeat` events."""
    changes = _Changes(context, {find_zone(context.config, name) for name in zone or ()}, initial)
    # Streams leave room for ordinary requests.
    most = max(min(_MAX_STREAMS, context.config.http.max_connections // 2), 1)
    response = LongResponse(
        _events(request, context, changes),
        media_type="text/event-stream",
        headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
    )
    response.on_end = reserve_slot(request, "streams", most)
    return response


async def _events(
    request: Request, context: ApiContext, changes: "_Changes"
) -> AsyncIterator[bytes]:
    beat_s = -_HEARTBEAT_S
    yield b"retry: 3000\n\n"
    while not request.app.state.closing.is_set() and _is_still_allowed(request, context):
        for event in changes.take():
            yield event
            await asyncio.sleep(0)  # a thousand zones must not hold up other requests
        if time.monotonic() - beat_s >= _HEARTBEAT_S:
            beat_s = time.monotonic()
            now = local_iso(round(context.clock.now_s()), context.config.timezone)
            yield _event("heartbeat", {"time": now, "ready": context.is_ready()})
        await asyncio.sleep(_POLL_S)


class _Changes:
    """What one client has yet to be told."""

    def __init__(self, context: ApiContext, wanted: set[str], initial: bool) -> None:
        self._context, self._wanted, self._config = context, wanted, context.config
        self._zones: dict[str, ZoneSnapshot] = {} if initial else context.snapshots.zones
        self._alarms: tuple[Alarm, ...] | None = None if initial else context.snapshots.alarms

    def take(self) -> Iterator[bytes]:
        context = self._context
        config, zones, alarms = context.config, context.snapshots.zones, context.snapshots.alarms
        reloaded, before = config is not self._config, self._zones
        if reloaded or zones is not before:
            self._config, self._zones = config, zones
            for name in self._wanted or {**before, **zones}:
                if name in before and name not in zones:
                    yield _event("zone_removed", {"zone": name})
                elif (
                    name in zones
                    and name in config.zones
                    and (reloaded or zones[name] is not before.get(name))
                ):
                    yield _event("zone", zone_document(config, zones[name], context.clock.now_s()))
        if alarms is not self._alarms:
            self._alarms = alarms
            yield _event("alarms", {"alarms": [alarm_document(config, a) for a in alarms]})


def _event(name: str, content: object) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), to_json(content, inf_nan_mode="null"))


def _is_still_allowed(request: Request, context: ApiContext) -> bool:
    keyring: Keyring = request.app.state.keyring
    given = request.headers.get("authorization", ""), "; ".join(request.headers.getlist("cookie"))
    return keyring.is_open or keyring.by_headers(*given, context.clock.now_s()) is not None
