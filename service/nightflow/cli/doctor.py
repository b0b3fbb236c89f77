"""`nightflow doctor`."""

import json

import typer

from nightflow.cli.options import AsJson, ConfigFile
from nightflow_drivers import Clock


def command(config: ConfigFile, as_json: AsJson = False) -> None:
    """Check the clock, the disk, the database and the devices. Exits 1 if a check fails."""
    from nightflow.config import load_config
    from nightflow.upkeep.doctor import examine

    checks = examine(load_config(config), Clock())
    if as_json:
        print(json.dumps({"checks": [each._asdict() for each in checks]}))
    else:
        width = min(max(len(each.check) for each in checks), 32)
        for status, check, message in checks:
            line = f"{status:<8} {check:<{width}}  {message}"
            print("".join(sign if sign.isprintable() else "?" for sign in line))
    if any(each.status == "failed" for each in checks):
        raise typer.Exit(1)
