"""From a description and the files that it names to a report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from nightflow.accounts.balance import balance
from nightflow.accounts.description import Description
from nightflow.accounts.lines import Note
from nightflow.config.toml import errors_at, validate
from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow.outputs.accounts.listing import check_length, read_listing
from nightflow.outputs.accounts.report import Report
from nightflow_drivers.files import FileOptions
from nightflow_drivers.settings import Settings

_LISTINGS = (("network", "pipes"), ("network", "repairs"), ("production", "pipes"))


class _Listing(Settings):
    file: str
    sheet: str | None = None


def account(
    data: dict[str, Any],
    name: str,
    *,
    language: str,
    read_file: Callable[[str], bytes],
    read_days: Callable[[str, date, date], Sequence[Day]],
    read_bills: Callable[[str], Sequence[Bill]],
    options: FileOptions,
    most_rows: int | None = None,
) -> Report:
    """The caller decides where files, days and bills come from; each may raise `InputError`."""
    notes: list[Note] = []
    for table, key in _LISTINGS:
        given = data[table].get(key) if isinstance(data.get(table), dict) else None
        if isinstance(given, str):
            given = {"file": given}
        if isinstance(given, dict) and "file" in given:
            place = f"{name}: {table}.{key}"
            listing = validate(_Listing, given, place)
            with errors_at(place):
                content = read_file(listing.file)
            sheet = replace(options, sheet=listing.sheet)
            rows, passed_over = read_listing(key, content, listing.file, sheet, most_rows)
            data = {**data, table: {**data[table], key: rows}}
            notes += passed_over

    tables = [table for table in data.values() if isinstance(table, dict)]
    lists = [rows for table in tables for rows in table.values() if isinstance(rows, list)]
    check_length(sum(map(len, lists)), most_rows, name)
    description = validate(Description, data, name)
    zones = {description.night_zone: "night", description.supplied.zone: "supplied"}
    stored = {}
    for zone, table in zones.items():
        if zone is not None:
            with errors_at(f"{name}: {table}.zone"):
                stored[zone] = read_days(zone, description.first, description.last)
    with errors_at(f"{name}: delivered.zone"):
        bills = () if (zone := description.delivered.zone) is None else read_bills(zone)
    with errors_at(name):
        volumes, *rest = balance(description, stored, bills).values()
    volumes = replace(volumes, notes=[*volumes.notes, *notes])
    return Report([volumes, *rest], language, description)
