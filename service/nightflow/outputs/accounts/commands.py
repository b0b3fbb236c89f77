"""What `balance` and `size` share: their output options, and writing what those ask for.

Listing the commands imports this module, so it imports the renderers late.
"""

import json
import sys
from io import TextIOWrapper
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightflow.language import Language
from nightflow_drivers import InputError

if TYPE_CHECKING:
    from nightflow.config import Config
    from nightflow.outputs.accounts.report import Report


Lang = Annotated[Language, typer.Option("--lang", help="The language of the output.")]
Xlsx = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a workbook.")]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a printable page.")]
Station = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        envvar="NIGHTFLOW_CONFIG",
        metavar="FILE",
        help="The configuration that holds the zone.",
    ),
]


def station_with(zone: str, path: Path | None) -> "Config":
    from nightflow.config import load_config
    from nightflow.config.toml import did_you_mean
    from nightflow_drivers.files.options import quoted

    if path is None:
        raise InputError(f"the stored series of zone {quoted(zone)} need --config FILE")
    config = load_config(path)
    if zone not in config.zones:
        hint = did_you_mean(zone, list(config.zones))
        raise InputError(f"{path} has no zone {quoted(zone)}{hint}")
    return config


def deliver(
    report: "Report",
    print_json: bool,
    xlsx: Path | None,
    html: Path | None,
    chart: Path | None = None,
    *,
    brief: bool = False,
    inputs: tuple[Path, ...] = (),
) -> None:
    """Write the files asked for, never over one of `inputs`, then print the report."""
    from nightflow.outputs.accounts import as_json, page, terminal, workbook

    if chart and not report.curve:
        raise InputError("--chart: the snip method has no hourly curves; use --method table")
    files = [
        (xlsx, workbook.workbook),
        (html, lambda report: page.page(report).encode()),
        (chart, lambda report: page.chart(report).encode()),
    ]
    taken = {path.resolve() for path in inputs}
    for path, _ in files:
        if path and path.resolve() in taken:
            raise InputError(f"{path}: is already an input or an output; choose another name")
        taken |= {path.resolve()} if path else set()
    for path, render in files:
        if path:
            try:
                path.write_bytes(render(report))
            except OSError as error:
                raise InputError(f"{path}: cannot be written: {error.strerror}") from None
            print(f"Wrote {path}", file=sys.stderr)
    narrow = not sys.stdout.encoding.lower().startswith("utf")
    if print_json:
        print(json.dumps(as_json.as_json(report), ensure_ascii=narrow, indent=2, allow_nan=False))
    else:
        if narrow and isinstance(sys.stdout, TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        terminal.show(report, brief)
