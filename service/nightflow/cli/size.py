"""`nightflow size`: a reservoir's volume and a biofilter's media."""

import re
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from nightflow.cli.options import AsJson
from nightflow.outputs.accounts.commands import (
    Html,
    Lang,
    Station,
    Xlsx,
    deliver,
    station_with,
)
from nightflow_drivers import InputError

if TYPE_CHECKING:
    from nightflow_drivers.settings import Settings

_Task = TypeVar("_Task", bound="Settings")

command = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Size a reservoir or a biofilter."
)


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _day(flag: str, help: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=help)


def _task(model: type[_Task], name: str, **options: object) -> _Task:
    """The options that were given, as `model`, with errors that name them as flags."""
    from nightflow.config.toml import validate

    try:
        return validate(model, {k: v for k, v in options.items() if v is not None}, name)
    except InputError as error:
        flag = re.compile(rf"\b({'|'.join(options)})(?=[:[])")
        raise InputError(flag.sub(lambda m: "--" + m[1].replace("_", "-"), str(error))) from None


def _numbers(text: str) -> list[float]:
    if ";" in text:
        text = text.replace(",", ".")
    try:
        return [float(piece) for piece in re.split(r"[,;\s]+", text.strip(" ,;\n"))]
    except ValueError:
        raise InputError(
            "--profile: give 24 numbers with decimal points, as in 1.5,1.5,…"
        ) from None


@command.command()
def reservoir(
    daily_m3: Annotated[float | None, _option("Q", "The peak day's volume.")] = None,
    k_hour: Annotated[float | None, _option("K", "The peak hour over the mean hour.")] = None,
    fill_hours: Annotated[float | None, _option("T", "Hours of supply a day (24).")] = None,
    method: Annotated[
        Literal["table", "snip"] | None,
        typer.Option(help="By default the table, or the SNiP formula above K_hour 2.5."),
    ] = None,
    population: Annotated[float | None, _option("N", "People served: gives K_hour.")] = None,
    alpha: Annotated[float | None, _option("A", "α for --population, 1.2 to 1.4 (1.3).")] = None,
    profile: Annotated[str | None, _option("LIST", "24 hourly demands, from midnight.")] = None,
    zone: Annotated[str | None, _option("NAME", "Take the zone's measured peak day.")] = None,
    config: Station = None,
    first: Annotated[datetime | None, _day("--from", "Seek the peak day from this date.")] = None,
    last: Annotated[datetime | None, _day("--to", "Seek the peak day up to this date.")] = None,
    pumps: Annotated[
        str | None, _option("RUNS", 'Pump hours, each with a relative rate: "0-24, 6-22@0.5".')
    ] = None,
    emergency_m3: Annotated[float | None, _option("V", "The emergency reserve.")] = None,
    fire_m3: Annotated[float | None, _option("V", "The fire reserve, before doubling.")] = None,
    seismic_intensity: Annotated[
        int | None, _option("N", "From 8 on, the fire reserve is doubled.")
    ] = None,
    as_json: AsJson = False,
    xlsx: Xlsx = None,
    html: Html = None,
    chart: Annotated[Path | None, _option("FILE", "Also write the chart, as SVG.")] = None,
    lang: Lang = "en",
) -> None:
    """The regulating and total volume of a clean-water reservoir."""
    from nightflow.accounts.reservoir import Reservoir, peak_day, size_reservoir
    from nightflow.outputs.accounts.report import Report

    task = _task(
        Reservoir,
        "size reservoir",
        daily_m3=daily_m3,
        k_hour=k_hour,
        fill_hours=fill_hours,
        method=method,
        population=population,
        alpha=alpha,
        profile=None if profile is None else _numbers(profile),
        pumps=pumps,
        emergency_m3=emergency_m3,
        fire_m3=fire_m3,
        seismic_intensity=seismic_intensity,
    )
    peak = None
    if zone is not None:
        if first and last and last < first:
            raise InputError("--to: is before --from")
        station = station_with(zone, config)
        from nightflow.compute.current import stored_zone_hours

        span = (first.date() if first else None, last.date() if last else None)
        peak = peak_day(zone, stored_zone_hours(station, zone, *span))
    elif first or last:
        raise InputError("--from and --to need --zone NAME")
    sizing = size_reservoir(task, peak)
    report = Report([sizing.section], lang, curve=sizing.curve)
    deliver(report, as_json, xlsx, html, chart, inputs=(config,) if config else ())


@command.command()
def biofilter(
    daily_m3: Annotated[float, _option("Q", "The volume treated in a day.")],
    colour_in: Annotated[float, _option("DEGREES", "The raw water's colour, Pt-Co.")],
    colour_out: Annotated[float, _option("DEGREES", "The colour wanted, Pt-Co.")],
    temperature_c: Annotated[float | None, _option("T", "Of the water, 0 to 20 (15).")] = None,
    media: Annotated[
        Literal["slow-sand", "biosorber"], typer.Option(help="Whose fitted constants to use.")
    ] = "slow-sand",
    p_max: Annotated[float | None, _option("P", "Your own highest rate, at 15 °C.")] = None,
    k_l: Annotated[float | None, _option("K", "Your own constant K_L.")] = None,
    as_json: AsJson = False,
    xlsx: Xlsx = None,
    html: Html = None,
    lang: Lang = "en",
) -> None:
    """The rate of biological colour removal, and the mass of media that it takes."""
    from nightflow.accounts.biofilter import Biofilter, size_biofilter
    from nightflow.outputs.accounts.report import Report

    task = _task(
        Biofilter,
        "size biofilter",
        daily_m3=daily_m3,
        colour_in=colour_in,
        colour_out=colour_out,
        temperature_c=temperature_c,
        media=media,
        p_max=p_max,
        k_l=k_l,
    )
    deliver(Report([size_biofilter(task)], lang), as_json, xlsx, html)
