"""`nightflow status`."""

import json
from typing import TYPE_CHECKING

from nightflow.cli.options import AsJson, ConfigFile
from nightflow_drivers import Clock, InputError

if TYPE_CHECKING:
    from nightflow.outputs.devices import ChannelDocument


def command(config: ConfigFile, as_json: AsJson = False) -> None:
    """Show each channel's last reading, its age and its errors."""
    from nightflow.compute.catalog import Catalog
    from nightflow.compute.stored import open_database
    from nightflow.config import load_config
    from nightflow.outputs.devices import channel_documents
    from nightflow.status.live import channel_snapshot
    from nightflow.store import channels
    from nightflow.store.locks import service_runs
    from nightflow.store.spool import FILE_NAME, waiting_readings

    settings = load_config(config)
    runs = service_runs(settings.data_dir)
    spooled = waiting_readings(settings.data_dir / FILE_NAME)
    summary = f"The service is {'running' if runs else 'not running'}."
    if spooled is not None:
        summary += f" Readings in the spool: {spooled:,}."
    try:
        with open_database(settings) as database:
            catalog = Catalog.of(settings, database)
            with database.connect() as connection:
                channels.rebuild_states(connection)
                states = channels.states(connection)
            now_s = Clock().now_s()
            snapshots = [
                channel_snapshot(settings, name, states.get(number, channels.ChannelState()), now_s)
                for name, number in catalog.channel_ids.items()
            ]
            documents = channel_documents(settings, snapshots, database, catalog, now_s)
    except InputError as error:
        raise InputError(f"{error}\n{summary}") from None
    if as_json:
        print(json.dumps({"running": runs, "spool_readings": spooled, "channels": documents}))
    else:
        _print_table(documents)
        print(summary)


def _print_table(documents: list["ChannelDocument"]) -> None:
    rows = [["Channel", "Last value", "Age", "Quality", "Errors", "Repairs", "Present fault"]]
    for channel in documents:
        value, repairs = channel["value"], channel["repairs_30d"]
        rows.append(
            [
                channel["channel"],
                "-" if value is None else f"{value:.12g} {channel['unit']}",
                _age(channel["age_s"]),
                channel["quality"],
                str(channel["errors"]),
                "-" if repairs is None else str(repairs),
                channel["error"] or "",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _age(age_s: float | None) -> str:
    if age_s is None:
        return "never"
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if age_s >= 2 * size_s:
            return f"{age_s // size_s:.0f} {unit}"
    return f"{age_s:.0f} s"
