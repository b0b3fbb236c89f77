"""`nightflow calibrate`."""

import json
import re
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from nightflow.cli.file_options import show_notes, with_file_options
from nightflow.cli.import_bills import author
from nightflow.cli.options import ZonesFile
from nightflow.cli.output import printable_line
from nightflow_drivers import Clock, InputError
from nightflow_drivers.files import FileOptions, split_unit
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import listed, quoted

if TYPE_CHECKING:
    from nightflow.analysis import Assumptions
    from nightflow.config import Config
    from nightflow.method.calibration import Calibration, ZoneData
    from nightflow.method.settings import Survey

_ROUTES = {
    "survey": "a survey",
    "buildings": "the metered buildings below it",
    "similar": "similar buildings",
    "lowest": "its lowest sustained K",
}
_Text = str | None


@with_file_options
def command(
    options: FileOptions,
    assume: "Assumptions",
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Readings. By default, the stored ones.")
    ] = None,
    config: ZonesFile = None,
    route: Annotated[
        _Text, typer.Option(metavar="|".join(_ROUTES), help="By default, the first that suits.")
    ] = None,
    first: Annotated[_Text, typer.Option("--from", metavar="DATE", help="First day.")] = None,
    last: Annotated[_Text, typer.Option("--to", metavar="DATE", help="Last day, included.")] = None,
    leak_m3h: Annotated[
        float | None, typer.Option(metavar="Q", help="The surveyed leak of those days, in m³/h.")
    ] = None,
    population: Annotated[
        list[str] | None,
        typer.Option(metavar="ZONE=N", help="This zone is a building of N people; repeatable."),
    ] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Store it in the database, in force at once.")
    ] = False,
    remove: Annotated[
        bool,
        typer.Option("--remove", help="Remove the saved ones of --zone, within --from and --to."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find each zone's reference. Save it, or print the lines for the configuration."""
    from nightflow.config import load_config
    from nightflow.method.calibration import Route, calibrate

    if route is not None and route not in get_args(Route):
        raise InputError(f"--route: {route!r} is not one of {', '.join(_ROUTES)}")
    if leak_m3h is not None and route not in (None, "survey"):
        raise InputError(f"--leak-m3h: describes a survey, which --route {route} does not use")
    first_day, last_day = _date("--from", first), _date("--to", last)
    if first_day and last_day and last_day < first_day:
        raise InputError(f"--to: {last_day} is before --from {first_day}")
    survey = None if leak_m3h is None else _survey(first_day, last_day, leak_m3h)

    settings = load_config(config) if config else None
    if (save or remove) and not settings:
        raise InputError(f"--{'save' if save else 'remove'}: give --config, for the database")
    if remove and settings:
        if save or not assume.zones:
            raise InputError("--remove: name the zones with --zone, and leave out --save")
        count = _remove(settings, assume.zones, first_day or date.min, last_day or date.max)
        print(json.dumps({"removed": count}) if as_json else f"calibrations removed: {count}")
        return
    if file:
        zones = _from_file(file, options, settings, assume)
    elif settings:
        zones = _from_store(settings, assume.zones)
    else:
        raise InputError("give a FILE of readings, or --config to use the stored ones")
    for pair in population or ():
        name, _, people = pair.rpartition("=")
        if not name or not re.fullmatch(r"[1-9][0-9]{0,8}", people):
            raise InputError(f"--population: {quoted(pair)} is not ZONE=N")
        name = _named(name, list(zones), "--population")
        building = {"type": "building", "population": int(people)}
        zones[name] = replace(
            zones[name], settings=zones[name].settings.model_copy(update=building)
        )

    results = calibrate(
        zones,
        tuple(_named(name, list(zones), "--zone") for name in assume.zones),
        route=cast("Route | None", route),
        first=first_day,
        last=last_day,
        survey=survey,
    )
    if save and settings:
        _save(settings, results, survey)
    if as_json:
        print(json.dumps({"calibrations": results}))
    else:
        print("\n\n".join(_report(result, is_saved=save) for result in results))


def _named(name: str, zones: list[str], flag: str) -> str:
    """A zone by its name, which as in `analyse` may lack its header's unit."""
    alike = [zone for zone in zones if key(name) in (key(zone), key(split_unit(zone)[0]))]
    if name not in zones and len(alike) != 1:
        raise InputError(
            f"{flag}: there are no readings of {quoted(name)}, only of {listed(zones)}"
        )
    return name if name in zones else alike[0]


def _date(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a date such as 2024-03-31") from None


def _survey(first: date | None, last: date | None, leak_m3h: float) -> "Survey":
    from nightflow.method.settings import MAX_SURVEY_DAYS, Survey

    if not first or not last:
        raise InputError("--leak-m3h: give the survey's days too, with --from and --to")
    if (last - first).days >= MAX_SURVEY_DAYS or last == date.max:
        raise InputError(f"--to: a survey lasts at most {MAX_SURVEY_DAYS} days")
    if not 0 <= leak_m3h < float("inf"):
        raise InputError(f"--leak-m3h: {leak_m3h:g} is not a flow of 0 or more")
    return Survey.model_validate({"from": first, "to": last, "leak_m3h": leak_m3h})


def _from_file(
    file: Path, options: FileOptions, config: "Config | None", assume: "Assumptions"
) -> "dict[str, ZoneData]":
    from nightflow.analysis import load_zones
    from nightflow.method.calibration import ZoneData

    # A zone is calibrated with the help of others, so all are read.
    loaded = load_zones(file, str(file), options, config, replace(assume, zones=()))
    show_notes(loaded.notes)
    return {
        zone.name: ZoneData(zone.settings, zone.hours, zone.settings.pressure is not None)
        for zone in loaded.zones
    }


def _from_store(config: "Config", wanted: tuple[str, ...]) -> "dict[str, ZoneData]":
    from nightflow.compute.current import open_results
    from nightflow.compute.stored import check_zone, data_days, read_zone_hours
    from nightflow.method.calibration import ZoneData

    for name in wanted:
        check_zone(config, name)
    names = [
        name
        for name, zone in config.zones.items()
        if not wanted or name in wanted or zone.type == "building"
    ]
    with open_results(config) as (database, catalog):
        with database.connect() as connection:
            extents = data_days(connection, catalog, names)
        if not extents:
            raise InputError("there are no stored readings yet; give a FILE, or import one")
        return {
            name: ZoneData(
                config.zones[name],
                read_zone_hours(database, catalog, name, *extent),
                config.zones[name].pressure is not None,
            )
            for name, extent in extents.items()
        }


def _save(config: "Config", results: "list[Calibration]", survey: "Survey | None") -> None:
    from nightflow.compute.current import open_results
    from nightflow.compute.worker import work_off
    from nightflow.store import calibrations, records

    clock = Clock()
    with open_results(config) as (database, catalog):
        with database.transaction() as connection:
            for result in results:
                zone = records.zone(catalog.zone_ids[result["zone"]], result["zone"], config)
                found = calibrations.Calibration.found(result, survey)
                calibrations.save(connection, zone, found, author(), clock.now_s())
        work_off(database, catalog, clock)


def _remove(config: "Config", names: tuple[str, ...], first: date, last: date) -> int:
    """Those that come into force within these days."""
    from nightflow.compute.current import open_results
    from nightflow.compute.stored import check_zone
    from nightflow.compute.worker import work_off
    from nightflow.store import calibrations, records

    clock, count = Clock(), 0
    with open_results(config) as (database, catalog):
        with database.transaction() as connection:
            for name in names:
                check_zone(config, name)
                zone = records.zone(catalog.zone_ids[name], name, config)
                for record in records.of_zones(connection, [zone.id], calibrations.KIND)[zone.id]:
                    if first <= calibrations.Calibration.of(record).reference.first <= last:
                        gone = records.removed(record, author(), clock.now_s())
                        count += records.put(connection, zone, gone)
        work_off(database, catalog, clock)
    return count


def _report(result: "Calibration", *, is_saved: bool) -> str:
    name, k = result["zone"], result["k_reference"]
    figure = f"at most {k:.3f}" if result["upper_bound"] else f"{k:.3f} ± {result['doubt']:.3f}"
    table = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    lines = [
        f"{name}: the reference is {figure}, from {_ROUTES[result['route']]}; "
        f"days used: {result['days']}",
        *(f"  {line}" for line in result["explanation"]),
        "",
    ]
    if is_saved:
        lines.append("It is saved, and in force.")
    else:
        lines += [
            "With --config and --save, it is stored and in force at once. For a file instead:",
            f"Put this under [zones.{table}], in place of any `references` there:",
            "",
            *result["toml"].splitlines(),
        ]
    return "\n".join(map(printable_line, lines))
