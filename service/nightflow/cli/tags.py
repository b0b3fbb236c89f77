"""`nightflow tags`."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer

from nightflow.cli.options import ConfigFile
from nightflow.cli.output import DecimalOption, OutputFile, format_of, write_output


def command(
    config: ConfigFile,
    protocol: Annotated[
        Literal["modbus", "opcua", "mqtt", "sparkplug"] | None,
        typer.Option(help="By default, every configured output."),
    ] = None,
    form: Annotated[
        Literal["csv", "xlsx", "json", "fuxa"] | None,
        typer.Option("--format", help="By default, as the output's name ends, or CSV."),
    ] = None,
    decimal: DecimalOption = "point",
    output: OutputFile = None,
) -> None:
    """Write the list of tags, with their addresses, types and units, for import into an HMI."""
    from nightflow.config import load_config
    from nightflow.config.toml import errors_at
    from nightflow.outputs import fuxa
    from nightflow.outputs.table_files import Table
    from nightflow.outputs.tag_list import Line, tag_list

    settings = load_config(config)
    with errors_at(config):
        lines = tag_list(settings, protocol)
    if form == "fuxa":
        write_output([fuxa.devices(settings, lines)], output)
    else:
        # An HMI would take a byte order mark for part of the first header.
        table, scratch = Table("tags", Line._fields, lines), Path(tempfile.gettempdir())
        write_output(table.pieces(format_of(form, output), decimal, scratch, marked=False), output)
    left = [name for name, zone in settings.zones.items() if zone.modbus_base is None]
    if left and settings.outputs.modbus and protocol in (None, "modbus"):
        print(f"note: not on Modbus, for lack of a modbus_base: {', '.join(left)}", file=sys.stderr)
