"""The monthly balance of stored zones, for routes, downloads and reports."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from nightflow.accounts.monthly import (
    Month,
    Network,
    ZoneMonth,
    balance_of,
    month_end,
    month_starts,
    zone_months,
)
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import read_days
from nightflow.compute.stored_bills import read_bills
from nightflow.outputs.table_files import Row
from nightflow.store.database import Database

COLUMNS = ("scope", "name", *(key for key in Month.__annotations__ if key != "note_codes"))


class MonthlyBalance:
    """Of the whole months that `first` to `last` touch. Each zone is read once."""

    def __init__(self, database: Database, catalog: Catalog, first: date, last: date) -> None:
        self._database, self._catalog = database, catalog
        self._first, self._last = first.replace(day=1), month_end(last)
        self._read: dict[str, dict[date, ZoneMonth]] = {}

    def months(self, names: Sequence[str]) -> list[Month]:
        """Of zones that share no water, from the first month with any figure to the last."""
        own = {name: self._zone(name) for name in names}
        if not (known := {start for months in own.values() for start in months}):
            return []
        return [
            balance_of(start, {name: own[name].get(start) or ZoneMonth() for name in own})
            for start in month_starts(min(known), max(known))
        ]

    def rows(self, names: Sequence[str], groups: Sequence[str]) -> Iterator[Row]:
        """Under `COLUMNS`. Naming nothing gives every zone, every group and the utility."""
        config = self._catalog.config
        wanted: list[tuple[str, str, Sequence[str]]] = []
        everything = not names and not groups
        for name in config.zones if everything else names:
            wanted.append(("zone", name, [name]))
        for name in config.groups if everything else groups:
            wanted.append(("group", name, config.members(name).counted))
        if everything and len(config.zones) > 1:
            wanted.append(("utility", config.utility.label, config.members().counted))
        for scope, name, members in wanted:
            for month in self.months(members):
                cells: Mapping[str, Any] = month
                yield [scope, name, *(cells[key] for key in COLUMNS[2:])]

    def _zone(self, name: str) -> dict[date, ZoneMonth]:
        if name not in self._read:
            zone = self._catalog.config.zones[name]
            days = read_days(self._database, self._catalog, name, self._first, self._last)
            billed = read_bills(self._database, self._catalog, name)
            network = Network(
                zone.mains_km, zone.connections, zone.private_pipe_km, zone.mean_head_m
            )
            self._read[name] = zone_months(days, billed, network, self._first, self._last)
        return self._read[name]
