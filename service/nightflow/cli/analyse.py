"""`nightflow analyse`."""

import json
import shutil
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightflow.cli.file_options import show_notes, with_file_options
from nightflow.cli.options import ZonesFile
from nightflow.language import LANGUAGES
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions

if TYPE_CHECKING:
    from nightflow.analysis import Assumptions
    from nightflow.analysis.figures import Measure, ZoneFigures

# Each choice of --rank-by: the figure, and the key of a zone that it needs.
_RANKINGS: dict[str, tuple["Measure", str]] = {
    "water": ("loss_m3", "inflow"),
    "cost": ("cost", "tariff_per_m3"),
    "person": ("l_per_person", "population"),
    "connection": ("l_per_connection", "connections"),
    "km": ("m3_per_km", "mains_km"),
}


@with_file_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Readings: CSV, TSV or XLSX.")
    ],
    options: FileOptions,
    assume: "Assumptions",
    config: ZonesFile = None,
    bills: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Billed volumes, which calibrate the zones."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every day as JSON.")] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add formulas 1 to 12 and the IWA's, side by side.")
    ] = False,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day to show.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day to show.")
    ] = None,
    rank_by: Annotated[
        str, typer.Option(metavar="|".join(_RANKINGS), help="The loss that ranks the zones.")
    ] = "water",
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a printable HTML report.")
    ] = None,
    lang: Annotated[
        str, typer.Option(metavar="|".join(LANGUAGES), help="The report's language.")
    ] = "en",
) -> None:
    """Estimate the leaks in files of readings. Needs no database."""
    from nightflow.analysis import analyse_zones, load_zones
    from nightflow.analysis.billed import bill_notes, with_bills
    from nightflow.analysis.figures import zone_figures
    from nightflow.analysis.joining import name_of
    from nightflow.config import load_config

    if rank_by not in _RANKINGS:
        raise InputError(f"--rank-by: {rank_by!r} is not one of {', '.join(_RANKINGS)}")
    if lang not in LANGUAGES:
        raise InputError(f"--lang: {lang!r} is not one of {', '.join(LANGUAGES)}")
    measure, needed = _RANKINGS[rank_by]
    start, end = _date(first, "--from") or date.min, _date(last, "--to") or date.max
    settings = load_config(config) if config else None
    loaded = load_zones(files, name_of(files), options, settings, assume)
    if all(getattr(zone.settings, needed) is None for zone in loaded.zones):
        raise InputError(f"--rank-by {rank_by} needs zones with {needed}, in a --config file")
    if bills:
        loaded = with_bills(loaded, bills, str(bills), options, settings)
    show_notes(loaded.notes)
    analysed = analyse_zones(loaded.zones, all_cores=True)
    show_notes(bill_notes(analysed))
    zones = zone_figures(analysed, first=start, last=end, rank_by=measure, compared=compare)
    currency = settings.currency if settings else ""
    if report:
        from nightflow.outputs.report.files import write_report

        analysed = [zone.analysed for zone in zones]
        write_report(report, analysed, lang, currency, [*files, config, bills])
        show_notes([f"the report is in {report}"])
    if as_json:
        _print_json(zones)
    else:
        _print_text(zones, measure, currency)


def _date(text: str | None, option: str) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a date such as 2024-01-31") from None


def _print_json(zones: list["ZoneFigures"]) -> None:
    # A zone at a time: the whole text can be larger than all the rest.
    sys.stdout.write('{"zones": [')
    for index, zone in enumerate(zones):
        sys.stdout.write(", " * (index > 0) + json.dumps(zone.json(), allow_nan=False))
    print("]}")


def _print_text(zones: list["ZoneFigures"], measure: "Measure", currency: str) -> None:
    from nightflow.analysis.plain import plain_text
    from nightflow.analysis.terminal import encodable

    width = max(shutil.get_terminal_size((100, 24)).columns, 30)
    print(encodable(plain_text(zones, width, measure, currency), sys.stdout.encoding or "utf-8"))
