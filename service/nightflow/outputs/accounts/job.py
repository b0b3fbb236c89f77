"""An uploaded description's accounts as a file. A child process can run it."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Literal

from pydantic_core import to_json

from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow.outputs.accounts.upload import uploaded_account
from nightflow_drivers.files import FileOptions


def account_file(
    form: Literal["json", "xlsx", "html"],
    body: bytes,
    is_json: bool,
    language: str,
    read_days: Callable[[str, date, date], Sequence[Day]],
    read_bills: Callable[[str], Sequence[Bill]],
    options: FileOptions,
) -> bytes:
    report = uploaded_account(body, is_json, language, read_days, read_bills, options)
    if form == "xlsx":
        from nightflow.outputs.accounts.workbook import workbook

        return workbook(report)
    if form == "html":
        from nightflow.outputs.accounts.page import page

        return page(report).encode()
    from nightflow.outputs.accounts.as_json import as_json

    return to_json(as_json(report), inf_nan_mode="null")
