"""The `nightflow` command. Its subcommands are thin, and import their work late."""

import atexit
import errno
import gc
import io
import os
import sys
from pkgutil import resolve_name

import typer

from nightflow_drivers import InputError

# Each names a function, or a `typer.Typer` for a group.
_COMMANDS = {
    "demo": "demo:command",
    "init": "configuration:init",
    "check": "configuration:check",
    "run": "run:command",
    "status": "status:command",
    "probe": "probe:command",
    "analyse": "analyse:command",
    "calibrate": "calibrate:command",
    "import": "import_file:command",
    "repairs": "repairs:command",
    "report": "report:command",
    "export": "export:command",
    "set-aside": "set_aside:command",
    "balance": "balance:command",
    "pressure": "pressure:command",
    "size": "size:command",
    "tags": "tags:command",
    "token": "token:command",
    "notify-test": "configuration:notify_test",
    "backup": "upkeep:backup",
    "restore": "upkeep:restore",
    "rename": "upkeep:rename",
    "recompute": "upkeep:recompute",
    "recover": "upkeep:recover",
    "doctor": "upkeep:doctor",
}


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"nightflow {version('nightflow')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Nightly leak estimates for water pumping stations."""


def _build(wanted: str | None) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        command = resolve_name(f"nightflow.cli.{_COMMANDS[name]}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _flush_output() -> None:
    """A closed pipe or a full disk must show here, and not at exit."""
    try:
        print(end="", flush=True)
    except OSError as error:
        _discard_output()
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"standard output: cannot be written: {error.strerror}") from None


def main() -> None:
    # The arrays are small: a pool of BLAS threads would only cost memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that last. Searching them for garbage, as they come and again at
    # exit, would take a quarter of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has every letter
    try:
        try:
            _build(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="nightflow")
        finally:
            _flush_output()
    except BrokenPipeError:
        _discard_output()
        sys.exit(1)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        _discard_output()
        place = error.filename or "the output"
        print(f"{place}: cannot be written: {error.strerror}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
