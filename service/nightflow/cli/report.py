"""`nightflow report`."""

from datetime import date
from typing import Annotated

import typer

from nightflow.cli.options import ConfigFile
from nightflow.cli.output import OutputFile, write_output
from nightflow.language import Language
from nightflow_drivers import Clock, InputError


def command(
    config: ConfigFile,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the whole utility.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first day. By default, of 30 days."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="The last day. By default, the last with data."),
    ] = None,
    output: OutputFile = None,
    lang: Annotated[Language, typer.Option(help="The report's language.")] = "en",
) -> None:
    """Write one printable HTML report on the utility or a group of zones, from stored data."""
    from nightflow.compute.current import open_results
    from nightflow.config import load_config
    from nightflow.config.checks import unknown
    from nightflow.outputs.report.stored import asked_period, data_period, read_report
    from nightflow.outputs.report.utility_page import worded
    from nightflow.series.calendar import local_date

    first, last = _day(start, "--from"), _day(end, "--to")
    settings, now_s = load_config(config), Clock().now_s()
    if group is not None:
        for problem in unknown("--group", group, settings.groups, "groups"):
            raise InputError(problem)
    if output and output.exists() and output.samefile(config):
        raise InputError(f"--output: {output} is the configuration; choose another name")
    if output and output.suffix.lower() == ".pdf":
        raise InputError("--output: the report is HTML; name it .html, and print it from a browser")
    with open_results(settings) as (database, catalog):
        today = local_date(now_s, settings.timezone)
        period = asked_period(first, last, data_period(database, catalog, group), today)
        report = read_report(database, catalog, group, period, now_s)
    write_output([worded(report, lang).html.encode(errors="replace")], output)


def _day(text: str | None, flag: str) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f'{flag}: "{text}" is not a date such as 2025-03-01') from None
