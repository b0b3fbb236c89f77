"""What every request passes: origin, rate, identity, and before its body is read, role and size."""

import asyncio
import time
from urllib.parse import unquote, urlsplit

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nightflow.compute.active import ActiveConfig
from nightflow.config.values import is_loopback
from nightflow.outputs.api.access import LOCAL, Caller, Keyring, check_roles
from nightflow.outputs.api.turns import Turns, new_queues, turns_of
from nightflow.outputs.refusal import refusal
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

SLASH = "\x1f"  # stands for a slash inside a name while the path is routed
UPLOADS = "/api/v1/files/"  # routes under it take a whole file
SESSION = "/api/v1/session"
_PRIVATE = ("/api/", "/metrics")
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_REMOTE_REQUESTS_PER_S = 200.0
_BURST_S = 5.0
_MAX_CLIENTS = 10_000
_SMALL_BODY_BYTES = 4096  # all that a caller who is not yet known may send
_MODEL_BODY_BYTES = 2**16  # FastAPI parses a model's body whole, and lists every error in it
_LIGHT_BODY_BYTES = 2**18  # a larger one waits for the heavy turn
_PIECE_BYTES = 2**18
_HEAVY_BODY_S = 300  # the longest that a slow sender may hold that turn
_OVER_MODEL = message("api.body_over_model", "the body is over 64 kB, the most for this route")
_TOO_SLOW = message("api.body_too_slow", "the body took over 5 minutes to arrive; send less")
_STOPPING = message("api.stopping", "the service is stopping; try again")
_TOO_LARGE: dict[str, str] = {
    "max_body_mb": "the body is over {n:g} MB (http.max_body_mb)",
    "max_upload_mb": message(
        "api.body_too_large", "the body is over {n:.15g} MB (http.max_upload_mb)"
    ),
}


class Guard:
    def __init__(self, app: ASGIApp, active: ActiveConfig, clock: Clock, keyring: Keyring) -> None:
        self._app, self._active, self._clock, self._keyring = app, active, clock, keyring
        self._full_at_s: dict[str, float] = {}
        self._queues = new_queues()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = {key: value.decode("latin-1") for key, value in scope["headers"]}
        try:
            self._limit_rate(scope)
            scope["caller"] = self._identify(scope, headers)
            if scope["method"] not in _SAFE_METHODS or b"content-length" in headers:
                receive = self._limit_body(scope, headers, receive)
        except HTTPException as error:
            reply = JSONResponse(refusal(error.detail), error.status_code, error.headers)
            await reply(scope, receive, send)
            return
        if b"%" in (raw := scope.get("raw_path") or b""):
            parts = raw.decode("latin-1").split("/")
            scope["path"] = "/".join(unquote(part).replace("/", SLASH) for part in parts)
        scope["turns"] = turns = Turns(self._queues)

        has_begun = False

        async def send_reply(sent: Message) -> None:
            nonlocal has_begun
            has_begun = True
            turns.release_thread()  # a client that reads slowly holds no place
            # In pieces: a long reply is not copied, and keeps its heavy turn until it is out.
            body, start = sent.get("body", b""), 0
            while len(body) - start > _PIECE_BYTES:
                piece = bytes(body[start : (start := start + _PIECE_BYTES)])
                await send({**sent, "body": piece, "more_body": True})
            await send({**sent, "body": bytes(body[start:])} if body else sent)

        try:
            await self._app(scope, receive, send_reply)
        except asyncio.CancelledError:  # by the server's stop, which would log it as a crash
            if not has_begun:
                reply = JSONResponse(refusal(_STOPPING), 503, {"Retry-After": "5"})
                await reply(scope, receive, send)
        finally:
            turns.release()

    def _limit_rate(self, scope: Scope) -> None:
        """A token bucket for each address, kept as the time at which it will be full again."""
        client = scope["client"][0] if scope.get("client") else ""
        per_s = self._active.config.http.max_requests_per_s
        if per_s is None:
            if client in ("127.0.0.1", "::1"):
                return
            per_s = _REMOTE_REQUESTS_PER_S
        now_s = time.monotonic()
        full_at_s = max(self._full_at_s.get(client, now_s), now_s)
        if full_at_s - now_s > _BURST_S:
            wait = str(int(full_at_s - now_s - _BURST_S) + 1)
            detail = f"more than {per_s:g} requests a second (http.max_requests_per_s)"
            raise HTTPException(429, detail, {"Retry-After": wait})
        if len(self._full_at_s) > _MAX_CLIENTS:
            self._full_at_s.clear()
        self._full_at_s[client] = full_at_s + 1 / per_s

    def _identify(self, scope: Scope, headers: dict[bytes, str]) -> Caller | None:
        host, origin = headers.get(b"host", ""), headers.get(b"origin")
        if self._keyring.is_open:
            # Else any web page open on this machine could reach the API, by DNS rebinding too.
            if host and not _is_local(host):
                raise HTTPException(403, "with no token issued, the Host must be this machine")
            if origin is not None and origin.partition("://")[2] != host:
                raise HTTPException(403, "requests from another origin are refused")
            return LOCAL
        authorization, cookies = headers.get(b"authorization", ""), headers.get(b"cookie", "")
        token = self._keyring.by_headers(authorization, cookies, self._clock.now_s())
        is_bearer = authorization.partition(" ")[0].lower() == "bearer"
        by_browser = not is_bearer and (token or scope["path"] == SESSION)
        # Another site can make a browser send the cookie, but not a header of its own.
        if by_browser and scope["method"] not in _SAFE_METHODS:
            foreign = headers.get(b"sec-fetch-site", "same-origin") != "same-origin"
            if foreign or b"x-requested-with" not in headers:
                raise HTTPException(403, "a session needs the X-Requested-With header to write")
        if token is None and scope["path"].startswith(_PRIVATE) and scope["path"] != SESSION:
            raise HTTPException(401, "a valid token is needed", {"WWW-Authenticate": "Bearer"})
        return Caller(token.name, token.role) if token else None

    def _limit_body(self, scope: Scope, headers: dict[bytes, str], receive: Receive) -> Receive:
        key = "max_upload_mb" if scope["path"].startswith(UPLOADS) else "max_body_mb"
        limit_mb = getattr(self._active.config.http, key)
        room = int(limit_mb * 2**20) if scope["caller"] else _SMALL_BODY_BYTES
        detail = _TOO_LARGE[key].format(n=limit_mb) if scope["caller"] else "too long"
        length = headers.get(b"content-length", "")
        return _Body(scope, receive, int(length) if length.isdecimal() else 0, room, detail).receive


class _Body:
    """Passes a body on only while the route, the caller's role and the memory allow it."""

    def __init__(self, scope: Scope, receive: Receive, stated: int, room: int, detail: str) -> None:
        self._scope, self._receive, self._stated = scope, receive, stated
        self._room, self._too_large = room, detail
        self._read = 0
        self._is_whole = False
        self._until_s: float | None = None
        self._check_size()

    async def receive(self) -> Message:
        if self._is_whole:
            return await self._receive()
        if not self._read and (route := self._scope.get("route")):
            check_roles(self._scope, route.dependant)
            if route.body_field and self._room > _MODEL_BODY_BYTES:
                self._room, self._too_large = _MODEL_BODY_BYTES, _OVER_MODEL
            self._check_size()
        if self._until_s is None and max(self._stated, self._read) > _LIGHT_BODY_BYTES:
            await turns_of(self._scope).take_heavy()
            self._until_s = asyncio.get_running_loop().time() + _HEAVY_BODY_S
        try:
            async with asyncio.timeout_at(self._until_s):
                received = await self._receive()
        except TimeoutError:
            raise HTTPException(408, _TOO_SLOW) from None
        self._read += len(received.get("body", b""))
        self._is_whole = not received.get("more_body")
        self._check_size()
        return received

    def _check_size(self) -> None:
        if max(self._stated, self._read) > self._room:
            raise HTTPException(413, self._too_large)


def _is_local(host: str) -> bool:
    if host.rpartition(":")[0] in ("127.0.0.1", "localhost") and host.rpartition(":")[2].isdigit():
        return True
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
