"""Writing tables and lines to a file or to standard output."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import typer

from nightflow_drivers import InputError

Format = Literal["csv", "xlsx", "json"]
OutputFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
]
FormatOption = Annotated[
    Format | None, typer.Option("--format", help="By default, as the output's name ends, or CSV.")
]
DecimalOption = Annotated[
    Literal["point", "comma"], typer.Option(help="For CSV; a comma brings semicolons.")
]
_ENDINGS: dict[str, Format] = {".xlsx": "xlsx", ".json": "json"}


def printable_line(line: str) -> str:
    """Names and messages come from files and devices, and must not drive the terminal."""
    return "".join(char if char.isprintable() else "?" for char in line)


def format_of(asked: Format | None, output: Path | None) -> Format:
    if asked == "xlsx" and output is None and sys.stdout.isatty():
        raise InputError("--format xlsx: name a file with --output")
    return asked or _ENDINGS.get(output.suffix.lower() if output else "", "csv")


def write_output(pieces: Iterable[bytes], output: Path | None) -> None:
    """A file appears whole or not at all, so a failure leaves an older one as it was."""
    try:
        if output is None or str(output) == "-":
            sys.stdout.buffer.writelines(pieces)
            sys.stdout.buffer.flush()
        elif output.exists() and not output.is_file():  # a pipe or a device
            with output.open("wb") as file:
                file.writelines(pieces)
        else:
            _replace(output.resolve(), pieces)
    except BrokenPipeError:
        # As after `| head`. Python would complain again when it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        raise InputError(f"{output or 'output'}: cannot write: {error.strerror}") from None


def _replace(output: Path, pieces: Iterable[bytes]) -> None:
    partial = output.with_name(f".nightflow-{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(output)
    finally:
        partial.unlink(missing_ok=True)
