"""The commands that look after what is stored."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from nightflow.cli.options import AsJson, ConfigFile
from nightflow.cli.output import printable_line
from nightflow_drivers import Clock, InputError


def backup(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The file to write, or - for standard output.")
    ],
    config: ConfigFile,
) -> None:
    """Write the database, the spool and the tokens to one file. The service may be running."""
    from nightflow.config import load_config
    from nightflow.upkeep.backup import back_up

    piped = str(file) == "-"
    if piped and sys.stdout.isatty():
        raise InputError("standard output is a terminal; name a file, or redirect it")
    manifest = back_up(load_config(config), None if piped else file, Clock())
    if piped:
        print(f"Backed up {manifest.summary()}", file=sys.stderr)
    else:
        print(f"Wrote {file} ({manifest.summary()})")
    for part in manifest.left_out:
        print(f"warning: left out: {part}", file=sys.stderr)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `nightflow backup`.")],
    config: ConfigFile,
) -> None:
    """Load a backup into an empty database, all or nothing. Stop the service first."""
    from nightflow.config import load_config
    from nightflow.upkeep.restore import restore as load_backup

    manifest, notes = load_backup(load_config(config), file)
    print(f"Restored the backup of {manifest.made_at} ({manifest.summary()})")
    for note in (*notes, *(f"the backup lacks: {part}" for part in manifest.left_out)):
        print(f"note: {note}")


def recover(
    config: ConfigFile,
    keep_days: Annotated[
        int | None,
        typer.Option(min=7, max=36500, metavar="N", help="Remove raw readings older than this."),
    ] = None,
) -> None:
    """Make room on a full disk, and drop damaged pages of readings. Stop the service first."""
    from nightflow.config import load_config
    from nightflow.upkeep.recover import recover as make_room

    for line in make_room(load_config(config), keep_days, Clock()):
        print(line, flush=True)


def rename(
    old: Annotated[str, typer.Argument(metavar="OLD")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its name in the configuration.")],
    config: ConfigFile,
) -> None:
    """Give a channel a new name, with its history. Stop the service first."""
    from nightflow.config import load_config
    from nightflow.upkeep import changes

    changes.rename(load_config(config), old, new)
    print(f"channels.{new} has the history of {old}")


def recompute(zone: Annotated[str, typer.Argument(metavar="ZONE")], config: ConfigFile) -> None:
    """Apply a zone's present meters to all its past, after a mistake in listing them."""
    from nightflow.config import load_config
    from nightflow.upkeep import changes

    changes.recompute(load_config(config), zone)
    print(f"zones.{zone}: the service will recompute all its days from its present meters")


def doctor(config: ConfigFile, as_json: AsJson = False) -> None:
    """Check the clock, the disk, the database and the devices. Exits 1 if a check fails."""
    from nightflow.config import load_config
    from nightflow.upkeep.doctor import examine

    checks = examine(load_config(config), Clock())
    if as_json:
        print(json.dumps({"checks": [each._asdict() for each in checks]}))
    else:
        width = min(max(len(each.check) for each in checks), 32)
        for status, check, message in checks:
            print(printable_line(f"{status:<8} {check:<{width}}  {message}"))
    if any(each.status == "failed" for each in checks):
        raise typer.Exit(1)
