"""`nightflow export`."""

from typing import Annotated, Literal

import typer

from nightflow.cli.options import ConfigFile
from nightflow.cli.output import DecimalOption, FormatOption, OutputFile, format_of, write_output
from nightflow.language import Language
from nightflow_drivers import Clock

_MOMENT = "a date, or a time in ISO 8601"


def command(
    config: ConfigFile,
    table: Annotated[
        Literal["days", "hours", "readings", "events", "findings", "zones", "months"],
        typer.Argument(
            metavar="[TABLE]", help="days, hours, readings, events, findings, zones or months."
        ),
    ] = "days",
    zone: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this zone; may be repeated.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="This channel's hours or readings; may be repeated."),
    ] = None,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="This group's months; may be repeated."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="WHEN", help=f"From {_MOMENT}.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="WHEN", help=f"To {_MOMENT}; a date is included.")
    ] = None,
    form: FormatOption = None,
    decimal: DecimalOption = "point",
    output: OutputFile = None,
    lang: Annotated[Language, typer.Option(help="The language of a workbook's headings.")] = "en",
) -> None:
    """Write stored results, raw readings or the monthly balance as CSV, XLSX or JSON."""
    from nightflow.compute.current import open_results
    from nightflow.config import load_config
    from nightflow.outputs.tables import Selection, Tables
    from nightflow.status.builder import stored_zones

    settings, clock, form = load_config(config), Clock(), format_of(form, output)
    selection = Selection(zone or (), channel or (), start, end, group or ())
    with open_results(settings) as (database, catalog):
        tables = Tables(database, catalog, selection, clock.now_s())
        found = tables.table(table, lambda: stored_zones(database, catalog, clock), lang)
        marked = output is not None
        write_output(found.pieces(form, decimal, settings.data_dir, marked=marked), output)
