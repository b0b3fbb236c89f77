"""`nightflow import`."""

from pathlib import Path
from typing import Annotated

import typer

from nightflow.cli import import_bills
from nightflow.cli.file_options import show_notes, with_file_options
from nightflow.cli.options import ConfigFile
from nightflow_drivers import Clock, InputError
from nightflow_drivers.files import FileOptions

_EXPIRED = (
    "{count:,} readings are older than database.keep_readings_days ({days}). The service will "
    "remove them and keep their hours, which can then not be corrected; set it to 0 until you "
    "have checked the results"
)


@with_file_options
def command(
    config: ConfigFile,
    options: FileOptions,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="CSV, TSV or XLSX.")
    ] = None,
    bills: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A billing export, to calibrate the zones.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let the file correct values that are stored.")
    ] = False,
) -> None:
    """Store the files' readings, all or none, and compute their hours and days."""
    from rich.console import Console
    from rich.progress import Progress

    from nightflow.analysis import read_channels
    from nightflow.analysis.joining import name_of
    from nightflow.compute.catalog import Catalog
    from nightflow.compute.stored import open_database
    from nightflow.compute.worker import work_off
    from nightflow.config import load_config
    from nightflow.ingest.importing import check_times, import_readings
    from nightflow.series.calendar import DAY_S

    settings, clock, console = load_config(config), Clock(), Console(stderr=True)
    billed = import_bills.read(bills, settings, options, alone=not files) if bills else None
    if not files:
        if not billed:
            raise InputError("give a FILE of readings, or --bills FILE")
        with open_database(settings) as database:
            import_bills.store(str(bills), billed, settings, database)
        return
    with console.status("Reading"):
        read = read_channels(files, name_of(files), settings, options)
    show_notes(read.notes)
    check_times(settings, read.readings, name_of(files), clock.now_s() + DAY_S)
    total = sum(len(times_s) for times_s, _ in read.readings.values())
    with open_database(settings) as database:
        with Progress(console=console) as progress:
            task = progress.add_task("Storing", total=total)
            done = import_readings(
                settings,
                database,
                read.readings,
                replace=replace,
                on_progress=lambda count: progress.advance(task, count),
            )
        print(
            f"{done.new:,} new readings, {done.repeated:,} already stored; "
            f"channels: {len(read.readings)}",
            flush=True,
        )
        if done.differing:
            fate = "replaced" if replace else "kept; --replace takes the file's"
            print(f"{done.differing:,} stored values differ from the file's: {fate}")
        if kept_days := settings.database.keep_readings_days:
            limit_s = clock.now_s() - kept_days * DAY_S
            if old := sum(int((times_s < limit_s).sum()) for times_s, _ in read.readings.values()):
                show_notes([_EXPIRED.format(count=old, days=kept_days)])
        with console.status("Computing hours and days"):
            catalog = Catalog.of(settings, database)
            catalog.mark_changed(database)
            work_off(database, catalog, clock)
        if billed:  # after the readings, so that each is checked against the supply
            import_bills.store(str(bills), billed, settings, database)
