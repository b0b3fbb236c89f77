"""The application: its routers, and how failures become replies."""

from collections.abc import Iterable
from functools import cache
from types import ModuleType
from typing import Any, NotRequired

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import BaseRoute
from typing_extensions import TypedDict

from nightflow.outputs.api import alarms, channels, prometheus, push, stream, system, zones
from nightflow.outputs.api.access import Keyring
from nightflow.outputs.api.common import reply
from nightflow.outputs.api.context import ApiContext
from nightflow.outputs.api.guard import Guard
from nightflow.outputs.api.late_routes import LateRoutes
from nightflow.outputs.refusal import refusal
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError
from nightflow_drivers.messages import Code, message

# Routes are tried in order, and HMIs ask for zones most.
_SUBJECTS = (zones, system, alarms, channels, push, stream, prometheus)


def _other_subjects() -> tuple[ModuleType, ...]:
    from nightflow.outputs.api import (
        accounts,
        bills,
        calibrations,
        downloads,
        leaks,
        months,
        pressure,
        records,
        report,
        sessions,
        set_aside,
        setup,
    )
    from nightflow.outputs.report import catalogue
    from nightflow.outputs.web import pages, uploads
    from nightflow.outputs.web import zones as web_zones

    return (
        *(bills, calibrations, records, leaks, downloads, report, accounts, months, pressure),
        *(set_aside, setup, sessions, catalogue, pages, web_zones, uploads),
    )


def _routes(subjects: Iterable[ModuleType]) -> list[BaseRoute]:
    """`include_router` would build each route again, and hold up the first requests."""
    return [route for subject in subjects for route in subject.router.routes]


class Problem(TypedDict):
    loc: list[str | int]
    msg: str
    type: str


class Refusal(TypedDict):
    detail: str | list[Problem]
    detail_code: NotRequired[Code | None]


def _bare_app() -> FastAPI:
    return FastAPI(
        title="nightflow",
        summary="Nightly leak estimates for water pumping stations.",
        version=system.VERSION,
        docs_url=None,  # the stock pages load scripts from the internet
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        responses={"default": {"model": Refusal, "description": "Refused, with the cause."}},
    )


@cache
def _schema() -> dict[str, Any]:
    """The OpenAPI document. Including a router adds `Refusal` to its routes' replies."""
    described = _bare_app()
    for subject in (*_SUBJECTS, *_other_subjects()):
        described.include_router(subject.router)
    return described.openapi()


def create_app(context: ApiContext) -> FastAPI:
    app = _bare_app()
    app.openapi = _schema  # type: ignore[method-assign]
    keyring = Keyring(lambda: context.config.tokens_path, context.config.http.listen.is_loopback)
    app.state.context, app.state.keyring = context, keyring
    app.router.routes.extend(_routes(_SUBJECTS))
    app.add_middleware(LateRoutes, app.router.routes, lambda: _routes(_other_subjects()))
    for error in (InputError, HTTPException, RequestValidationError, Unavailable, ClientDisconnect):
        app.add_exception_handler(error, _explain)
    app.add_middleware(Guard, active=context.active, clock=context.clock, keyring=keyring)
    return app


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        # The input is left out: it may be a secret, or not fit in JSON.
        problems = [
            {"loc": [_text(part) for part in p["loc"]], "msg": _text(p["msg"]), "type": p["type"]}
            for p in error.errors()
        ]
        return reply({"detail": problems}, 422)
    if isinstance(error, Unavailable):
        detail = message(
            "api.no_database", "the database is not available: {part}", part=str(error)
        )
        return reply(refusal(detail), 503, {"Retry-After": "5"})
    if isinstance(error, HTTPException):
        return reply(refusal(error.detail), error.status_code, error.headers)
    return reply(refusal(str(error)), 400)


def _text(part: str | int) -> str | int:
    return part.encode(errors="replace").decode() if isinstance(part, str) else part
