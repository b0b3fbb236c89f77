"""Replies that take long: few at a time, and none held for ever by a client that stops reading."""

import asyncio
import logging
from collections.abc import Callable

from fastapi import HTTPException, Request
from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from nightflow.store.errors import Unavailable

_STALLED_S = 60.0
_log = logging.getLogger(__name__)


def reserve_slot(request: Request, what: str, most: int) -> Callable[[], None]:
    """Count one more of `what`, or refuse. Gives the way to free the slot. Call it on the loop."""
    state = request.app.state
    if (taken := getattr(state, what, 0)) >= most:
        raise HTTPException(429, f"{most} {what} are open already", {"Retry-After": "5"})
    setattr(state, what, taken + 1)
    return lambda: setattr(state, what, getattr(state, what) - 1)


class LongResponse(StreamingResponse):
    """Calls `on_end` however it ends. A reply cut short lacks its last chunk, so clients know."""

    on_end: Callable[[], None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(_STALLED_S):
                await send(message)

        try:
            await super().__call__(scope, receive, send_in_time)
        except* (TimeoutError, Unavailable):
            _log.info("%s: cut short, as the client or the database stopped", scope["path"])
        finally:
            if self.on_end:
                self.on_end()
