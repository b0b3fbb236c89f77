"""What every request passes before it is routed: origin, rate, identity and size."""

import time
from urllib.parse import unquote, urlsplit

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nightflow.compute.active import ActiveConfig
from nightflow.config.values import is_loopback
from nightflow.outputs.api.access import LOCAL, Caller, Keyring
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
        await self._app(scope, receive, send)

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
        too_large = HTTPException(413, detail)
        if (length := headers.get(b"content-length", "")).isdecimal() and int(length) > room:
            raise too_large

        async def limited() -> Message:
            nonlocal room
            received = await receive()
            if (room := room - len(received.get("body", b""))) < 0:
                raise too_large
            return received

        return limited


def _is_local(host: str) -> bool:
    if host.rpartition(":")[0] in ("127.0.0.1", "localhost") and host.rpartition(":")[2].isdigit():
        return True
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
