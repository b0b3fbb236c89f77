"""`nightflow balance`: the water accounts of one network and period."""

import shlex
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    from nightflow.method.bills import Bill
    from nightflow.method.types import Day


def command(
    file: Annotated[
        Path | None, typer.Argument(help="The description of the network and period, in TOML.")
    ] = None,
    as_json: AsJson = False,
    xlsx: Xlsx = None,
    html: Html = None,
    lang: Lang = "en",
    brief: Annotated[bool, typer.Option("--brief", help="Print only the summary.")] = False,
    config: Station = None,
    example: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a worked example to start from.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The CSV files' decimal mark.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How the repair log writes 01/02/2025.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The CSV files' encoding.")
    ] = None,
) -> None:
    """Water accounts: Order 640/pr, the Belarus norm, the IWA balance, and a cross-check."""
    if example and not file:
        return _write_example(example)
    if example or not file:
        raise InputError("give a description FILE, or --example DIR to get one to start from")

    from nightflow.config.toml import load_toml
    from nightflow.outputs.accounts.reading import account
    from nightflow_drivers.files import MAX_FILE_BYTES, FileOptions

    inputs = [file, *filter(None, [config])]

    def read_file(name: str) -> bytes:
        inputs.append(path := file.parent / name)
        try:
            with path.open("rb") as opened:
                return opened.read(MAX_FILE_BYTES + 1)  # the reader refuses the excess
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None

    def read_days(zone: str, first: date, last: date) -> "list[Day]":
        station = station_with(zone, config)
        from nightflow.compute.current import stored_days

        return stored_days(station, zone, first, last)

    def stored_bills(zone: str) -> "list[Bill]":
        station = station_with(zone, config)
        from nightflow.compute.current import open_results
        from nightflow.compute.stored_bills import read_bills

        with open_results(station) as (database, catalog):
            return read_bills(database, catalog, zone)

    report = account(
        load_toml(file),
        str(file),
        language=lang,
        read_file=read_file,
        read_days=read_days,
        read_bills=stored_bills,
        options=FileOptions(decimal=decimal, date_order=date_order, encoding=encoding),
    )
    deliver(report, as_json, xlsx, html, brief=brief, inputs=tuple(inputs))


def _write_example(folder: Path) -> None:
    from importlib.resources import files

    example = files("nightflow.outputs.accounts").joinpath("example")
    contents = {folder / source.name: source.read_bytes() for source in example.iterdir()}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path}: exists already; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    print(f"Wrote the example. Run: nightflow balance {shlex.quote(str(folder / 'town.toml'))}")
