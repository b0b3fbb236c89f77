"""`nightflow repairs`."""

from pathlib import Path
from typing import Annotated

import typer

from nightflow.cli.file_options import show_notes, with_log_options
from nightflow.cli.import_bills import author
from nightflow.cli.options import ConfigFile
from nightflow_drivers import Clock
from nightflow_drivers.files import FileOptions


@with_log_options
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV or XLSX, with zone, date and comment.")
    ],
    config: ConfigFile,
    options: FileOptions,
) -> None:
    """Store a repair log, and have the flow give its verdict on each repair."""
    from nightflow.analysis.repair_log import read_repair_log
    from nightflow.compute.catalog import Catalog
    from nightflow.compute.stored import open_database
    from nightflow.compute.worker import work_off
    from nightflow.config import load_config
    from nightflow.ingest.repairs import import_repairs

    settings, clock = load_config(config), Clock()
    log = read_repair_log(file, str(file), options)
    with open_database(settings) as database:
        catalog = Catalog.of(settings, database)
        with database.transaction() as connection:
            done = import_repairs(connection, catalog, log, str(file), author(), clock.now_s())
        show_notes(done.notes)
        print(f"{done.new:,} new repairs, {done.repeated:,} already stored", flush=True)
        catalog.mark_changed(database)
        work_off(database, catalog, clock)
