"""Signing a browser in with a token."""

import secrets
from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, SecretStr
from typing_extensions import TypedDict

from nightflow.outputs.api.access import SESSION_COOKIE, SESSION_S, Caller, Keyring, session
from nightflow.outputs.api.common import reply
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.guard import SESSION
from nightflow.store.tokens import Role
from nightflow_drivers.messages import message

router = APIRouter(prefix=SESSION, tags=["session"])


class SignIn(BaseModel):
    token: SecretStr


class SessionDocument(TypedDict):
    access: Literal["open", "signed_in", "signed_out"]
    name: str | None
    role: Role | None


@router.get("")
async def get_session(request: Request) -> SessionDocument:
    """Who the caller is taken to be."""
    caller: Caller | None = request.scope["caller"]
    if caller is None:
        return {"access": "signed_out", "name": None, "role": None}
    is_open = request.app.state.keyring.is_open
    return {"access": "open" if is_open else "signed_in", "name": caller.name, "role": caller.role}


@router.post("", response_model=SessionDocument)
async def sign_in(request: Request, context: Context, body: SignIn) -> Response:
    """Trade a token for a cookie. Requests that write must then carry `X-Requested-With`."""
    keyring: Keyring = request.app.state.keyring
    if (token := keyring.by_secret(body.token.get_secret_value().strip())) is None:
        unknown = message("api.unknown_token", "this token is not known")
        raise HTTPException(401, unknown, {"WWW-Authenticate": "Bearer"})
    response = reply(SessionDocument(access="signed_in", name=token.name, role=token.role))
    until_s = int(context.clock.now_s()) + SESSION_S
    _set_cookie(
        request, context, response, session(token, until_s, secrets.token_hex(8)), SESSION_S
    )
    return response


@router.delete("", status_code=204)
def sign_out(request: Request, context: Context) -> Response:
    """End the cookie's session, in every window and stream that uses it."""
    keyring: Keyring = request.app.state.keyring
    keyring.end_session(request.cookies.get(SESSION_COOKIE, ""), context.clock.now_s())
    response = Response(status_code=204)
    _set_cookie(request, context, response, "", 0)
    return response


def _set_cookie(
    request: Request, context: ApiContext, response: Response, value: str, lasts_s: int
) -> None:
    site = "SameSite=Strict"
    if request.url.scheme == "https":
        # Inside another site's frame, a browser keeps only a secure, partitioned cookie.
        framed = context.config.http.frame_ancestors
        site = "SameSite=None; Secure; Partitioned" if framed else f"{site}; Secure"
    cookie = f"{SESSION_COOKIE}={value}; Max-Age={lasts_s}; Path=/; HttpOnly; {site}"
    response.headers.append("Set-Cookie", cookie)
