"""Closing connections that stall, each of which would hold its place for ever."""

import asyncio

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

HEAD_S = 10.0  # for the whole of a request's line and headers
BODY_S = 20.0  # for each `_LEAST_BYTES` of its body
_LEAST_BYTES = 1024


class WatchedProtocol(H11Protocol):
    _timer: asyncio.TimerHandle | None = None
    _watched: object = None  # the part of a request that the timer runs for
    _bytes = 0
    _was_held = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._bytes += len(data)
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._timer:
            self._timer.cancel()

    def _watch(self) -> None:
        state = self.conn.their_state
        if (part := (self.cycle, state)) != self._watched:
            self._watched, self._bytes, self._was_held = part, 0, self._is_held()
            if self._timer:
                self._timer.cancel()
            if state is h11.IDLE:
                self._timer = self.loop.call_later(HEAD_S, self._check_head)
            elif state is h11.SEND_BODY:
                self._timer = self.loop.call_later(BODY_S, self._check_body)

    def _check_head(self) -> None:
        if self.conn.their_state is h11.IDLE:
            self.transport.abort()

    def _check_body(self) -> None:
        if self.conn.their_state is not h11.SEND_BODY:
            return
        if self._bytes < _LEAST_BYTES and not (self._was_held or self._is_held()):
            self.transport.abort()
        else:
            self._bytes, self._was_held = 0, self._is_held()
            self._timer = self.loop.call_later(BODY_S, self._check_body)

    def _is_held(self) -> bool:
        """It is the service that is not reading: the request waits for its turn."""
        if self.cycle is None or self.cycle.response_complete:
            return False
        return self.flow.read_paused or self.cycle.waiting_for_100_continue
