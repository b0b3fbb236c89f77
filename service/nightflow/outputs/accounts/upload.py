"""A description that came over HTTP, with the files that it names beside it."""

import zipfile
from collections.abc import Callable, Sequence
from datetime import date
from io import BytesIO
from typing import Any

from pydantic import Base64Bytes
from pydantic_core import from_json

from nightflow.config.toml import parse_toml, validate
from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow.outputs.accounts.listing import check_length
from nightflow.outputs.accounts.reading import account
from nightflow.outputs.accounts.report import Report
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions
from nightflow_drivers.files.options import quoted
from nightflow_drivers.settings import Settings

# The service shares a small gateway's memory; the command has no such limits.
_MOST_ROWS = 3000
_MOST_LINES = 1500  # pipes of one kind share a line; each repair has its own
_MOST_UNPACKED_BYTES = 4 * 2**20


class _Binary(Settings):
    base64: Base64Bytes


class _Upload(Settings):
    description: Any
    files: dict[str, Any] = {}


def uploaded_account(
    body: bytes,
    is_json: bool,
    language: str,
    read_days: Callable[[str, date, date], Sequence[Day]],
    read_bills: Callable[[str], Sequence[Bill]],
    options: FileOptions,
) -> Report:
    try:
        sent = from_json(body) if is_json else {"description": body}
    except ValueError as error:
        raise InputError(f"body: is not JSON: {error}") from None
    upload = validate(_Upload, sent, "body")
    data = upload.description
    if isinstance(data, str | bytes):
        data = parse_toml(data, "description")
    elif not isinstance(data, dict):
        raise InputError("body: description: should be TOML text or an object")

    def read_file(name: str) -> bytes:
        if name not in upload.files:
            raise InputError(f'{quoted(name)} was not sent; put it in the JSON body\'s "files"')
        content = upload.files[name]
        if isinstance(content, str):
            return _small(content.encode())
        return _small(validate(_Binary, content, f"files: {quoted(name)}").base64)

    report = account(
        data,
        "description",
        language=language,
        read_file=read_file,
        read_days=read_days,
        read_bills=read_bills,
        options=options,
        most_rows=_MOST_ROWS,
    )
    check_length(sum(len(table.rows) for table in report.tables), _MOST_LINES, "the account")
    return report


def _small(content: bytes) -> bytes:
    """The content, unless it could unpack to something large."""
    if content.startswith(b"\x1f\x8b"):
        raise InputError("send the file unpacked")
    if content.startswith(b"PK\x03\x04"):
        try:
            members = zipfile.ZipFile(BytesIO(content)).infolist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            raise InputError("is not a workbook, or is a damaged one") from None
        if sum(member.file_size for member in members) > _MOST_UNPACKED_BYTES:
            raise InputError("unpacks to over 4 MB; use `nightflow balance` for this one")
    return content
