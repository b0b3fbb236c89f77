"""Requests take turns, so that together they keep within the budget of memory.

A route needs no code for this. One that runs on a thread takes a place in a queue, and any request
takes the heavy turn as soon as its body is large or it starts a child process.
"""

import asyncio
from collections.abc import Callable
from inspect import iscoroutinefunction

from fastapi import HTTPException
from starlette.types import Scope

from nightflow import memory
from nightflow_drivers.messages import message

_WAIT_S = 60
_POLL_S = 0.05
_PLACES = {"heavy": 1, "stored": 3, "live": 2, "write": 4}
# Answered from memory, so a database that hangs must not hold them up.
_LIVE = ("/api/v1/zones", "/api/v1/alarms", "/api/v1/status", "/metrics")
_BUSY = message("upload.busy", "another file is being analysed; try again in a minute")
_CROWDED = message("api.busy", "too many requests are waiting; try again in a minute")

Queues = dict[str, asyncio.Semaphore]


def new_queues() -> Queues:
    return {name: asyncio.Semaphore(places) for name, places in _PLACES.items()}


class Turns:
    """What one request holds."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._held: set[str] = set()
        self._heavy = memory.begin_work()

    async def take_thread(self, scope: Scope) -> None:
        """A place for a route that runs on a thread."""
        if not iscoroutinefunction(scope["endpoint"]):
            reads = "live" if scope["path"] in _LIVE else "stored"
            await self._take(reads if scope["method"] == "GET" else "write", lambda: True, _CROWDED)

    async def take_heavy(self) -> None:
        """Held until the reply is sent. The service's own imports of files share this turn."""
        await self._take("heavy", self._heavy.try_take, _BUSY)

    async def _take(self, queue: str, is_free: Callable[[], bool], busy: str) -> None:
        try:
            async with asyncio.timeout(_WAIT_S):
                if queue not in self._held:
                    await self._queues[queue].acquire()
                    self._held.add(queue)
                while not is_free():
                    await asyncio.sleep(_POLL_S)
        except TimeoutError:
            raise HTTPException(429, busy, {"Retry-After": str(_WAIT_S)}) from None

    def release_thread(self) -> None:
        for queue in self._held - {"heavy"}:
            self._held.remove(queue)
            self._queues[queue].release()

    def release(self) -> None:
        self._heavy.release()
        while self._held:
            self._queues[self._held.pop()].release()


def turns_of(scope: Scope) -> Turns:
    turns: Turns = scope["turns"]
    return turns
