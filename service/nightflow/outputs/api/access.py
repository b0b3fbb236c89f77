"""Who is asking, and whether their role allows it."""

import hmac
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import Depends, HTTPException, Request
from fastapi.dependencies.models import Dependant
from fastapi.openapi.models import HTTPBearer
from fastapi.security.base import SecurityBase
from starlette.requests import cookie_parser
from starlette.types import Scope

from nightflow.outputs.api.turns import turns_of
from nightflow.store import tokens
from nightflow.store.tokens import Role, Token
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

SESSION_COOKIE = "nightflow_session"
SESSION_S = 400 * 86400  # the most that browsers keep: a control-room panel stays signed in
_LOOK_EVERY_S = 0.2
_log = logging.getLogger(__name__)


class Caller(NamedTuple):
    name: str
    role: Role


LOCAL = Caller("local", "admin")


class Keyring:
    """The issued tokens, read again whenever their file changes."""

    def __init__(self, path: Callable[[], Path], on_loopback: bool) -> None:
        self._path, self._on_loopback = path, on_loopback
        self._looked_s = -_LOOK_EVERY_S
        self._version: object = ()
        self._by_digest: dict[str, Token] = {}
        self._unreadable = False
        self._ended: set[str] = set()  # signed out here, and perhaps not in the file yet

    @property
    def is_open(self) -> bool:
        """Whether no token is needed: none is issued, and only this machine can connect."""
        self._look()
        return self._on_loopback and not self._by_digest and not self._unreadable

    def by_secret(self, secret: str) -> Token | None:
        digest = tokens.digest(secret)
        self._look(now=digest not in self._by_digest)
        return self._by_digest.get(digest)

    def by_headers(self, authorization: str, cookies: str, now_s: float) -> Token | None:
        """The bearer's token or, with no bearer, the session's."""
        scheme, _, secret = authorization.partition(" ")
        if scheme.lower() == "bearer":
            return self.by_secret(secret.strip())
        return self._by_cookie(cookie_parser(cookies).get(SESSION_COOKIE, ""), now_s)

    def end_session(self, cookie: str, now_s: float) -> None:
        """No copy of this cookie works again. The token's other sessions go on."""
        if token := self._by_cookie(cookie, now_s):
            self._ended.add(cookie)
            until, session_id = _session_parts(cookie)
            try:
                tokens.end_session(self._path(), token.name, (int(until), session_id))
            except InputError as error:
                _log.error("a sign-out holds only until the next restart: %s", error)
            else:
                self._look(now=True)
                self._ended.discard(cookie)

    def _by_cookie(self, cookie: str, now_s: float) -> Token | None:
        until, session_id = _session_parts(cookie)
        if not (until.isascii() and until.isdecimal() and len(until) < 13 and int(until) > now_s):
            return None
        self._look()
        for token in self._by_digest.values():
            if hmac.compare_digest(
                session(token, int(until), session_id).encode(), cookie.encode()
            ):
                is_ended = (int(until), session_id) in token.ended or cookie in self._ended
                return None if is_ended or int(until) <= token.ended_until_s else token
        return None

    def _look(self, *, now: bool = False) -> None:
        if not now and self._by_digest and time.monotonic() - self._looked_s < _LOOK_EVERY_S:
            return
        self._looked_s, path = time.monotonic(), self._path()
        try:
            found = path.stat()
            version: object = (found.st_ino, found.st_mtime_ns, found.st_ctime_ns)
        except OSError as error:
            version = error.errno
        # A read can fail for a passing cause, such as too many open files.
        if (changed := version != self._version) or self._unreadable:
            self._version = version
            try:
                self._by_digest = {token.sha256: token for token in tokens.load(path)}
                self._unreadable = False
            except InputError as error:
                if changed:
                    _log.error("refusing all requests: %s", error)
                self._by_digest, self._unreadable = {}, True


def session(token: Token, until_s: int, session_id: str) -> str:
    """A cookie's value. It is not the token, and it ends when the token is revoked."""
    signed = f"{until_s}-{session_id}" if session_id else str(until_s)  # release 1.0.0 gave no id
    signature = hmac.new(token.session_key.encode(), signed.encode(), "sha256").hexdigest()
    return f"{signed}.{signature}"


def _session_parts(cookie: str) -> tuple[str, str]:
    """Its expiry and its id."""
    until, _, session_id = cookie.partition(".")[0].partition("-")
    return until, session_id


class Needs(SecurityBase):
    """A dependency that lets these roles, and admin, through, each in its turn."""

    def __init__(self, *roles: Role) -> None:
        self.roles: tuple[Role, ...] = (*roles, "admin")
        self.model, self.scheme_name = HTTPBearer(), "token"

    async def __call__(self, request: Request) -> Caller:
        caller = self.check(request.scope)
        await turns_of(request.scope).take_thread(request.scope)
        return caller

    def check(self, scope: Scope) -> Caller:
        caller: Caller | None = scope.get("caller")
        if caller is None:
            raise HTTPException(401, "a token is needed", {"WWW-Authenticate": "Bearer"})
        if caller.role not in self.roles:
            raise HTTPException(
                403,
                message(
                    "api.role",
                    "this needs the {role} role, not {own}",
                    role=self.roles[0],
                    own=caller.role,
                ),
            )
        return caller


def check_roles(scope: Scope, dependant: Dependant) -> None:
    """Run a route's `Needs` now. FastAPI would first read the whole body."""
    for each in dependant.dependencies:
        if isinstance(each.call, Needs):
            each.call.check(scope)
        check_roles(scope, each)


VIEWER = Depends(Needs("viewer", "operator"))
OPERATOR = Depends(Needs("operator"))
INGEST = Depends(Needs("ingest"))
ADMIN = Depends(Needs())
Operator = Annotated[Caller, OPERATOR]
