"""What the routers share: finding things by name, ranges of time, and replies."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import HTTPException, Query, Request, Response
from pydantic import AfterValidator, Field
from pydantic_core import to_json

from nightflow.config import Config
from nightflow.config.toml import did_you_mean
from nightflow.config.values import seconds
from nightflow.outputs.api.guard import SLASH
from nightflow.series.calendar import day_start_s
from nightflow.store.batch import EARLIEST_S, LATEST_S
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

FIRST_DATE, LAST_DATE = date(1990, 1, 2), date(2199, 12, 30)
_REVERSED = message("api.from_after_to", '"from" is after "to"')
_MOMENT = "ISO 8601. Without an offset, on the local clock."

FromDate = Annotated[date | None, Query(alias="from")]
ToDate = Annotated[date | None, Query(alias="to", description="Included.")]
FromTime = Annotated[str | None, Query(alias="from", description=f"A time or a date. {_MOMENT}")]
ToTime = Annotated[
    str | None, Query(alias="to", description=f"A time, left out, or a date, included. {_MOMENT}")
]


def _storable(text: str) -> str:
    if any(sign == "\0" or "\ud800" <= sign <= "\udfff" for sign in text):
        raise ValueError("holds a character that is not text")
    return text


Comment = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]
"""What an operator typed."""


def find_zone(config: Config, name: str) -> str:
    """The configured zone that a path names."""
    return _find(name, config.zones, "zone")


def find_channel(config: Config, name: str) -> str:
    return _find(name, config.channels, "channel")


def _find(name: str, known: dict[str, Any], what: str) -> str:
    name = name.replace(SLASH, "/")
    if name not in known:
        raise HTTPException(404, unknown_name(name, known, what))
    return name


def unknown_name(name: str, known: dict[str, Any], what: str) -> str:
    hint = did_you_mean(name[:200], list(known)) if len(known) <= 1000 else ""
    return f'"{name[:200]}" is not a {what}{hint}'


def date_range(first: date | None, last: date | None) -> tuple[date, date]:
    if first and last and first > last:
        raise InputError(_REVERSED)
    first, last = first or FIRST_DATE, last or LAST_DATE
    return min(max(first, FIRST_DATE), LAST_DATE), max(min(last, LAST_DATE), FIRST_DATE)


def time_range(start: str | None, end: str | None, timezone: ZoneInfo) -> tuple[float, float]:
    start_s = _moment_s(start, "from", timezone) if start else EARLIEST_S
    end_s = _moment_s(end, "to", timezone) if end else LATEST_S
    if start_s > end_s:
        raise InputError(_REVERSED)
    return start_s, end_s


def _moment_s(text: str, key: str, timezone: ZoneInfo) -> float:
    try:
        if len(text) <= 10:
            day = min(max(date.fromisoformat(text), FIRST_DATE), LAST_DATE)
            return day_start_s(day + timedelta(days=key == "to"), timezone)
        # A plus sign that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text))
        return min(max(seconds(moment, timezone), EARLIEST_S), LATEST_S)
    except (ValueError, OverflowError):
        example = "2025-03-01 or 2025-03-01T01:00:00+04:00"
        raise InputError(f'{key}: "{text[:60]}" is not a date or time such as {example}') from None


def next_page(request: Request, **changed: object) -> str:
    """This request's path and query, with some parameters replaced."""
    query = request.url.include_query_params(**changed).query
    return f"{request.scope['raw_path'].decode('latin-1')}?{query}"


def reply(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """JSON, with no second validation on the way out. NaN becomes null."""
    return Response(to_json(content, inf_nan_mode="null"), status, headers, "application/json")
