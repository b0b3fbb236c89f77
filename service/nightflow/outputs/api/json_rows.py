"""A long JSON list in a request, read a row at a time. Parsed whole, it takes 25 times its size."""

import json
import re
from collections.abc import Iterator
from typing import Any, TypeVar

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter, ValidationError

MOST_PROBLEMS = 20
_ROW_BYTES = 2**16
_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?[ \t\r\n]*\[[ \t\r\n]*")
_COMMA = re.compile(rb"[ \t\r\n]*,[ \t\r\n]*")
_CLOSING = re.compile(rb"[ \t\r\n]*\][ \t\r\n]*")
_T = TypeVar("_T")
_Bytes = bytes | bytearray


def list_body(row: TypeAdapter[Any], **limits: int) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    schema = {"type": "array", "items": row.json_schema(), **limits}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


async def read_body(request: Request) -> bytearray:
    """Unlike `request.body()`, it is never in memory twice, and can be freed."""
    body = bytearray()
    async for piece in request.stream():
        body += piece
    return body


def read_rows(body: _Bytes, row: TypeAdapter[_T], most: int | None = None) -> Iterator[_T]:
    """The rows up to the first bad one; then the first few problems are raised."""
    problems: list[Any] = []
    for index, text in enumerate(_split(body)):
        if index == most:
            raise _refused("too_long", f"List should have at most {most} items")
        try:
            found = row.validate_json(text)
        except ValidationError as error:
            errors = error.errors(include_input=False, include_url=False)
            problems += [each | {"loc": ("body", index, *each["loc"])} for each in errors]
            if len(problems) >= MOST_PROBLEMS:
                break
        else:
            if not problems:
                yield found
    if problems:
        raise RequestValidationError(problems[:MOST_PROBLEMS])


def _split(body: _Bytes) -> Iterator[_Bytes]:
    if not (opening := _OPENING.match(body)):
        raise _refused("list_type", "Input should be a valid array")
    decoder, start = json.JSONDecoder(), opening.end()
    if _CLOSING.fullmatch(body, start):
        return
    window, offset = "", -_ROW_BYTES
    while True:
        if start - offset >= _ROW_BYTES:
            # In Latin-1 a character is a byte, so places in the window are places in the body.
            window, offset = body[start : start + 2 * _ROW_BYTES].decode("latin-1"), start
        try:
            end = offset + decoder.raw_decode(window, start - offset)[1]
        except (ValueError, RecursionError):
            cause = f"Invalid JSON, or over 64 kB, in the row that starts at byte {start}"
            raise _refused("json_invalid", cause) from None
        yield body[start:end]
        if not (comma := _COMMA.match(body, end)):
            break
        start = comma.end()
    if not _CLOSING.fullmatch(body, end):
        raise _refused("json_invalid", f"Invalid JSON: expected `,` or a last `]` at byte {end}")


def _refused(kind: str, cause: str) -> RequestValidationError:
    return RequestValidationError([{"loc": ("body",), "msg": cause, "type": kind}])
