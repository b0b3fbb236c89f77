"""`nightflow import --bills`."""

import getpass
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nightflow.cli.file_options import show_notes
from nightflow_drivers import Clock, InputError
from nightflow_drivers.files import FileOptions
from nightflow_drivers.messages import at, joined

if TYPE_CHECKING:
    from nightflow.analysis.bills import BillFile
    from nightflow.config import Config
    from nightflow.store.database import Database


def author() -> str:
    """Whom the journal names for what a command records."""
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return "command"


def read(path: Path, config: "Config", options: FileOptions, *, alone: bool) -> "BillFile":
    """Beside a file of readings, the options that name a sheet or a column are that file's."""
    from nightflow.analysis.bills import read_bills

    if not alone:
        options = replace(options, sheet=None, value_columns=(), delimiter=None)
    return read_bills(path, str(path), list(config.zones), options)


def store(name: str, file: "BillFile", config: "Config", database: "Database") -> None:
    from nightflow.compute.catalog import Catalog
    from nightflow.compute.worker import work_off
    from nightflow.ingest.bills import import_bills

    catalog, clock = Catalog.of(config, database), Clock()
    with database.transaction() as connection:
        done = import_bills(connection, catalog, file, author(), clock.now_s())
    if done.is_all_refused:
        raise InputError(at(name, joined(*done.notes, code="lines")))
    show_notes(done.notes)
    refused = f", {done.refused:,} refused" if done.refused else ""
    print(
        f"{done.new:,} new bills, {done.corrected:,} corrected, {done.unchanged:,} already stored"
        f"{refused}; zones: {len(file.charges)}",
        flush=True,
    )
    catalog.mark_changed(database)
    work_off(database, catalog, clock)
