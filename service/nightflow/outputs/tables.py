"""Stored results as tables, read a page at a time, for downloads and `nightflow export`."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import data_days, read_channel_hours, read_zone_hours
from nightflow.language import Language
from nightflow.method.documents import (
    EventDocument,
    FindingDocument,
    event_document,
    finding_document,
)
from nightflow.method.priorities import Loss, loss_figures
from nightflow.method.types import Day
from nightflow.outputs.api.common import time_range, unknown_name
from nightflow.outputs.column_titles import column_titles
from nightflow.outputs.documents import zone_document
from nightflow.outputs.rows import ChannelHour, ZoneHour, channel_hour_rows, zone_hour_rows
from nightflow.outputs.table_files import Cell, Row, Table
from nightflow.series.calendar import local_date, local_iso
from nightflow.status.snapshot import ZoneSnapshot
from nightflow.store import findings, readings, zones
from nightflow.store.database import Database
from nightflow_drivers import InputError

TableName = Literal["zones", "days", "hours", "events", "findings", "readings", "months"]
Snapshots = Callable[[], Mapping[str, ZoneSnapshot]]

_PAGE_DAYS = 366
_PAGE_HOURS = 10_000
_PAGE_READINGS = 20_000  # shared among the channels
_ALL_EVENTS = 1_000_000
_CODES = ("_code", "_codes")  # a spreadsheet gets only the sentences
# Columns that release 1.0.0 lacked come last, so that a reader by position goes on working.
_RESTATED = ("restated_leak_m3", "restated_low_m3", "restated_high_m3", "restated_calibrated")
_ADDED = (*_RESTATED, "lowest_flow_m3h", "lowest_span_h")
_DAY_COLUMNS = (
    *(k for k in Day.__annotations__ if not k.endswith(_CODES) and k not in _ADDED),
    *Loss.__annotations__,
    *_ADDED,
)
_EVENT_COLUMNS = tuple(k for k in EventDocument.__annotations__ if not k.endswith(_CODES))
_FINDING_COLUMNS = tuple(k for k in FindingDocument.__annotations__ if not k.endswith(_CODES))
_ZONE_COLUMNS = (
    *("zone", "label", "type", "parent", "quality", "last_reading", "date", "status", "reason"),
    *("supplied_m3", "k_night", "k_reference", "formula", "leak_m3", "leak_percent"),
    *("best_leak_m3", "best_low_m3", "best_high_m3", "calibrated", *Loss.__annotations__),
    *("flow_m3h", "head_m", "warnings", *_RESTATED, "recoverable_m3"),
)


@dataclass(frozen=True)
class Selection:
    """Naming nothing selects everything. `start` and `end` are as in the API."""

    zones: Sequence[str] = ()
    channels: Sequence[str] = ()
    start: str | None = None
    end: str | None = None
    groups: Sequence[str] = ()


class Tables:
    """A wrong selection is refused at once; no connection is held between two rows."""

    def __init__(
        self, database: Database, catalog: Catalog, selection: Selection, now_s: float
    ) -> None:
        self._database, self._catalog, self._now_s = database, catalog, now_s
        self._config = config = catalog.config
        self._zones = _known(selection.zones, config.zones, "zone")
        self._channels = _known(selection.channels, config.channels, "channel")
        self._groups = _known(selection.groups, config.groups, "group")
        self._span_s = partial(time_range, selection.start, selection.end)
        self._span_s(config.timezone)
        self._is_open_ended = not selection.end

    def table(self, name: TableName, snapshots: Snapshots, language: Language = "en") -> Table:
        if self._groups and name != "months":
            raise InputError(f"{name}: only months are by group; name zones")
        if name == "readings":  # under the headers by which an import finds them
            return self._readings()
        titles = column_titles(language, self._config.currency)
        return self._results(name, snapshots)._replace(titles=titles)

    def _results(self, name: str, snapshots: Snapshots) -> Table:
        if name == "hours" and self._channels and not self._zones:
            columns = ("channel", *ChannelHour.__annotations__, "unit")
            return Table(name, columns, _each(self._channels, self._channel_hours))
        if self._channels:
            both = "zones or channels, not both" if name == "hours" else "zones, not channels"
            raise InputError(f"{name}: name {both}")
        if name == "months":
            from nightflow.outputs import monthly

            dates = self._dates(None)
            balance = monthly.MonthlyBalance(self._database, self._catalog, *dates)
            return Table(name, monthly.COLUMNS, balance.rows(self._zones, self._groups))
        names = self._zones or list(self._config.zones)
        if name == "zones":
            return Table(name, _ZONE_COLUMNS, self._zone_list(names, snapshots()))
        keys, read = {
            "days": (_DAY_COLUMNS, self._days),
            "hours": (tuple(ZoneHour.__annotations__), self._zone_hours),
            "events": (_EVENT_COLUMNS, self._events),
            "findings": (_FINDING_COLUMNS, self._findings),
        }[name]
        return Table(name, ("zone", *keys), _each(names, read))

    def _zone_list(self, names: list[str], snapshots: Mapping[str, ZoneSnapshot]) -> Iterator[Row]:
        for snapshot in (snapshots[name] for name in names if name in snapshots):
            cells: dict[str, Any] = dict(zone_document(self._config, snapshot, self._now_s))
            for key in ("flow_m3h", "head_m"):
                cells[key] = cells[key]["value"] if cells[key]["quality"] == "good" else None
            yield _row(cells, _ZONE_COLUMNS)

    def _dates(self, zone: str | None) -> tuple[date, date]:
        timezone = self._config.timezone if zone is None else self._config.zone_timezone(zone)
        start_s, end_s = self._span_s(timezone)
        return local_date(start_s, timezone), local_date(end_s - 1e-3, timezone)

    def _days(self, zone: str) -> Iterator[Row]:
        number, (first, last) = self._catalog.zone_ids[zone], self._dates(zone)
        if self._is_open_ended:
            with self._database.connect() as connection:
                last = data_days(connection, self._catalog, [zone]).get(zone, (first, last))[1]
        while True:
            with self._database.connect() as connection:
                days = zones.days(connection, number, first, last, _PAGE_DAYS)
            for day in days:
                yield _row({**day, **loss_figures(day, self._config.zones[zone])}, _DAY_COLUMNS)
            if len(days) < _PAGE_DAYS:
                return
            first = date.fromisoformat(days[-1]["date"]) + timedelta(days=1)

    def _zone_hours(self, zone: str) -> Iterator[Row]:
        with self._database.connect() as connection:
            extent = data_days(connection, self._catalog, [zone]).get(zone)
        if extent is None:
            return
        start_s, end_s = self._span_s(self._config.zone_timezone(zone))
        first, last = self._dates(zone)
        first, last = max(first, extent[0]), min(last, extent[1])
        while first <= last:
            until = min(first + timedelta(days=_PAGE_DAYS - 1), last)
            hours = read_zone_hours(self._database, self._catalog, zone, first, until)
            first = until + timedelta(days=1)
            rows = zone_hour_rows(hours, self._now_s)
            for hour_s, row in zip(hours.calendar.edges_s.tolist(), rows, strict=False):
                if start_s <= hour_s < end_s:
                    yield _row(row, ZoneHour.__annotations__)

    def _events(self, zone: str) -> Iterator[Row]:
        timezone, number = self._config.zone_timezone(zone), self._catalog.zone_ids[zone]
        with self._database.connect() as connection:
            found = zones.events(connection, number, *self._span_s(timezone), _ALL_EVENTS)
        return (_row(event_document(e, timezone), _EVENT_COLUMNS) for e in found)

    def _findings(self, zone: str) -> Iterator[Row]:
        timezone, number = self._config.zone_timezone(zone), self._catalog.zone_ids[zone]
        with self._database.connect() as connection:
            found = findings.during(connection, number, *self._span_s(timezone), _ALL_EVENTS)
        return (_row(finding_document(f, timezone), _FINDING_COLUMNS) for f in found)

    def _channel_hours(self, name: str) -> Iterator[Row]:
        channel, timezone = self._config.channels[name], self._config.channel_timezone(name)
        unit = "m3/h" if channel.kind in ("counter", "volume") else channel.unit
        next_s: float | None
        next_s, end_s = self._span_s(timezone)
        while next_s is not None:
            hours, next_s = read_channel_hours(
                self._database, self._catalog, name, next_s, end_s, _PAGE_HOURS
            )
            for row in channel_hour_rows(channel, hours, timezone):
                yield [*_row(row, ChannelHour.__annotations__), unit]

    def _readings(self) -> Table:
        """A column for each channel, under the header by which an import finds it."""
        config = self._config
        of_zones = [channel for zone in self._zones for channel in config.zones[zone].channels]
        names = list(dict.fromkeys([*of_zones, *self._channels]) or config.channels)
        timezones = {config.channel_timezone(name) for name in names}
        timezone = timezones.pop() if len(timezones) == 1 else config.timezone
        page = max(_PAGE_READINGS // max(len(names), 1), 50)

        def read(column: int, name: str) -> Iterator[tuple[float, int, float]]:
            number, (next_s, end_s) = self._catalog.channel_ids[name], self._span_s(timezone)
            while True:
                with self._database.connect() as connection:
                    found = readings.page(connection, (number, next_s, end_s), page + 1)
                for time_s, value in found[["time_s", "value"]][:page].tolist():
                    yield time_s, column, value
                if len(found) <= page:
                    return
                next_s = float(found["time_s"][-1])

        def rows() -> Iterator[Row]:
            merged = heapq.merge(*(read(column, name) for column, name in enumerate(names, 1)))
            for time_s, together in groupby(merged, itemgetter(0)):
                row: list[Cell] = [local_iso(time_s, timezone), *[None] * len(names)]
                for _, column, value in together:
                    row[column] = value
                yield row

        headers = [config.channels[name].column or name for name in names]
        return Table("readings", ["time", *headers], rows())


def _known(names: Sequence[str], known: dict[str, Any], what: str) -> list[str]:
    for name in names:
        if name not in known:
            raise InputError(unknown_name(name, known, what))
    return list(dict.fromkeys(names))


def _each(names: list[str], read: Callable[[str], Iterator[Row]]) -> Iterator[Row]:
    return ([name, *row] for name in names for row in read(name))


def _row(cells: Mapping[str, Any], columns: Iterable[str]) -> Row:
    return [
        date.fromisoformat(cells[key]) if key == "date" and cells[key] else cells.get(key)
        for key in columns
    ]
