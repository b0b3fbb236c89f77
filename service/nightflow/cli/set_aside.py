"""`nightflow set-aside`."""

import getpass
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from nightflow.cli.options import AsJson, ConfigFile
from nightflow.cli.output import printable_line
from nightflow_drivers import Clock, InputError

if TYPE_CHECKING:
    from nightflow.store.binary import Connection
    from nightflow.store.records import Subject

command = typer.Typer(
    help="Work out a channel's hours without its wrong readings. They stay stored.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Channel = Annotated[str, typer.Argument(metavar="CHANNEL")]
_TIME = "A date, or a time; without an offset, on the zone's clock."


@command.command()
def add(
    channel: Channel,
    config: ConfigFile,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help=_TIME)],
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Included. By default, --from.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the journal.")] = "",
) -> None:
    """Set aside one reading, or all those of a period."""
    from nightflow.outputs.api.set_aside import period_s
    from nightflow.store import set_aside

    if not start:
        raise InputError("--from: give a date or a time")
    reason = printable_line(reason)[:2000]
    with _opened(config, channel) as (connection, subject, timezone):
        times_s, now_s = period_s(start, end, timezone), Clock().now_s()
        record = set_aside.add(connection, subject, times_s, timezone, reason, _user(), now_s)
    print(f"{record.said} To undo it: nightflow set-aside remove {channel} {record.id}")


@command.command("list")
def show(channel: Channel, config: ConfigFile, as_json: AsJson = False) -> None:
    """Show what is set aside."""
    from nightflow.outputs.api.set_aside import document
    from nightflow.store import set_aside

    with _opened(config, channel) as (connection, subject, timezone):
        found = set_aside.periods(connection, [subject.id])[subject.id]
    rows = [document(record, timezone) for record in found]
    if as_json:
        print(json.dumps({"set_aside": rows}, indent=2))
        return
    for row in rows:
        print(printable_line("{id}  {from} to {to}  {author}  {reason}".format_map(row)))
    if not rows:
        print("Nothing is set aside.")


@command.command()
def remove(
    channel: Channel,
    number: Annotated[int, typer.Argument(metavar="ID", help="As `list` shows it.")],
    config: ConfigFile,
) -> None:
    """Use the readings again."""
    from nightflow.store import set_aside

    with _opened(config, channel) as (connection, subject, _):
        if not set_aside.remove(connection, subject, number, _user(), Clock().now_s()):
            raise InputError(set_aside.NO_PERIOD.format(name=channel, id=str(number)))
    print("The readings are used again.")


@contextmanager
def _opened(path: Path, name: str) -> Iterator[tuple["Connection", "Subject", ZoneInfo]]:
    """A transaction on a channel. With no service to do it, the results are then recomputed."""
    from nightflow.compute.current import open_results
    from nightflow.compute.worker import work_off
    from nightflow.config import load_config
    from nightflow.config.toml import did_you_mean
    from nightflow.outputs.api.set_aside import subject
    from nightflow.store.locks import service_runs

    config = load_config(path)
    if name not in config.channels:
        cure = did_you_mean(name, list(config.channels))
        raise InputError(f'{path}: there is no channel "{name}"{cure}')
    with open_results(config) as (database, catalog):
        with database.transaction() as connection:
            yield connection, subject(catalog, name), config.channel_timezone(name)
        if not service_runs(config.data_dir):
            work_off(database, catalog, Clock())


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"
