"""Storing a repair log: all its rows, or none."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from nightflow.analysis.bills.columns import plain
from nightflow.analysis.repair_log import Entry, RepairLog, place
from nightflow.compute.catalog import Catalog
from nightflow.compute.leak_steps import check_step, on_leak, record_steps
from nightflow.config.values import seconds
from nightflow.leaks.types import Step
from nightflow.series.calendar import DAY_S
from nightflow.store import leaks
from nightflow.store.binary import Connection
from nightflow_drivers import InputError
from nightflow_drivers.files.options import listed, quoted
from nightflow_drivers.messages import at, message

_NONE = message("repairs.none", "there are no repairs")
_UNKNOWN = message("repairs.unknown_zones", "Unknown zones, whose repairs are left out: {names}.")
_NO_KNOWN = message("repairs.no_known_zone", "there is no zone {names}, only {zones}")
_NO_LEAK = message("repairs.no_leak", "this zone has no leak {name}")


class Imported(NamedTuple):
    new: int
    repeated: int
    notes: list[str]


def import_repairs(
    connection: Connection, catalog: Catalog, log: RepairLog, name: str, author: str, now_s: float
) -> Imported:
    """A row with no leak's id goes to the leak that was running then, or else stands by itself."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for zone in catalog.config.zones:
        spellings[plain(zone)].append(zone)
    steps = []
    unknown: dict[str, None] = {}
    for entry in log.entries:
        alike = [entry.zone] if entry.zone in catalog.zone_ids else spellings[plain(entry.zone)]
        if len(alike) != 1:
            unknown[entry.zone] = None
            continue
        try:
            steps.append((alike[0], _step(connection, catalog, alike[0], entry, author, now_s)))
        except InputError as error:
            raise InputError(at(place(name, entry.line), error.args[0])) from None
    if not steps:
        names = {"names": listed(unknown), "zones": listed(catalog.config.zones)}
        raise InputError(at(name, _NO_KNOWN.format(**names) if unknown else _NONE))
    new = record_steps(connection, catalog, steps)
    notes = [_UNKNOWN.format(names=listed(unknown))] if unknown else []
    return Imported(new, len(steps) - new, [*log.notes, *notes])


def _step(
    connection: Connection, catalog: Catalog, zone: str, entry: Entry, author: str, now_s: float
) -> Step:
    time_s = float(round(seconds(entry.moment, catalog.config.zone_timezone(zone))))
    step = Step("repair", "", time_s, time_s, comment=entry.comment, author=author, made_s=now_s)
    step, leak = step if entry.has_time else replace(step, span_s=float(DAY_S)), None
    # A column headed "leak" may as well describe it.
    if entry.leak[:6].isdigit() and entry.leak[6:7] == "-":
        found = leaks.find(connection, entry.leak)
        if not found or found[0] != catalog.zone_ids[zone]:
            raise InputError(_NO_LEAK.format(name=quoted(entry.leak)))
        step, leak = on_leak(step, found[1]), found[1]
    check_step(catalog, zone, step, leak)
    return step
