"""`nightflow init`, `check` and `notify-test`: writing a configuration, and trying it."""

import os
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from nightflow.cli.options import ConfigFile
from nightflow_drivers import Clock, InputError


def init(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="[default: nightflow.toml]")
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same as FILE.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="The station's. [default: this machine's]")
    ] = None,
) -> None:
    """Write a commented starter configuration."""
    from nightflow.config.values import parse_timezone

    path = file or config or Path("nightflow.toml")
    try:
        key = parse_timezone(timezone).key if timezone else _machine_timezone()
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    text = files("nightflow.config").joinpath("starter.toml").read_text("utf-8")
    try:
        with path.open("x", encoding="utf-8") as starter:
            starter.write(text.replace('"UTC"'.ljust(22), f'"{key}"'.ljust(22), 1))
    except FileExistsError:
        raise InputError(f"{path}: exists already, and was left as it is") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"Wrote {path}, with the time zone {key}. Edit it, then: nightflow check --config {path}")


def _machine_timezone() -> str:
    from nightflow.config.values import parse_timezone

    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    for name in (os.environ.get("TZ", ""), linked):
        with suppress(ValueError):
            return parse_timezone(name).key
    return "UTC"


def check(config: ConfigFile) -> None:
    """Check a configuration file, and say what it would recompute or lose."""
    from nightflow.config import load_config
    from nightflow.config.model import PLUGIN_FAULTS
    from nightflow.config.toml import errors_at

    settings = load_config(config)

    from nightflow.runtime import service
    from nightflow.upkeep.changes import foresee

    with errors_at(config):
        service.check(settings)
    print(f"{config}: OK (channels: {len(settings.channels)}, zones: {len(settings.zones)})")
    if unused := [name for name, zones in settings.channel_zones.items() if not zones]:
        more = f" and {len(unused) - 10} more" if len(unused) > 10 else ""
        print(f"note: stored, but in no zone: {', '.join(unused[:10])}{more}")
    for fault in PLUGIN_FAULTS:
        print(f"note: {fault}")
    for line in foresee(settings):
        print(line)


def notify_test(
    config: ConfigFile,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[TARGET]...", help="By default, all of them.")
    ] = None,
) -> None:
    """Send a test notice to each target. Exits 1 if one fails."""
    from nightflow.config import checks, load_config
    from nightflow.config.toml import errors_at
    from nightflow.outputs.notify.errors import Undelivered
    from nightflow.outputs.notify.targets import senders, trial

    settings, clock = load_config(config), Clock()
    if not settings.notify:
        raise InputError(f"{config}: there is no target to try; add a [notify.NAME] table")
    for name in names or ():
        for problem in checks.unknown(str(config), name, settings.notify, "notify"):
            raise InputError(problem)
    with errors_at(config):
        targets = senders(settings)
    has_failed = False
    for name in dict.fromkeys(names or targets):
        try:
            targets[name](trial(clock.now_s()), clock.now_s())
            print(f"{name}: delivered", flush=True)
        except Undelivered as error:
            print(f"{name}: FAILED: {error}", flush=True)
            has_failed = True
    raise typer.Exit(int(has_failed))
