"""Reading a zone's stored series and results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import numpy as np

from nightflow.compute.catalog import Catalog
from nightflow.compute.past_meters import with_past
from nightflow.config import Config, Zone
from nightflow.config.toml import did_you_mean
from nightflow.method.bills import Bill
from nightflow.method.excluded import Excluded
from nightflow.method.types import Day
from nightflow.series.calendar import HOUR_S, Calendar, local_date, local_days
from nightflow.series.types import Hours, ZoneHours, unknown_hours
from nightflow.series.zone import zone_hours
from nightflow.store import channels, hours, layouts, records, zones
from nightflow.store.bills import bills
from nightflow.store.binary import Connection
from nightflow.store.calibrations import calibrated, calibrations
from nightflow.store.channels import ChannelState
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError

MAX_DAYS = 36_600


class Calibrated(NamedTuple):
    """A zone's settings with its saved calibrations merged in, and its bills."""

    zone: Zone
    bills: Sequence[Bill]


def database_of(config: Config) -> Database:
    url = config.database.url
    return Database(url.get_secret_value() if url else None, config.data_dir)


@contextmanager
def open_database(config: Config) -> Iterator[Database]:
    """The database, for a command: beside a running service or without one."""
    database = database_of(config)
    try:
        database.open()
        yield database
    except Unavailable as error:
        raise InputError(f"database: {error}") from None
    finally:
        database.close()


def channel_states(connection: Connection, catalog: Catalog) -> dict[str, ChannelState]:
    names = catalog.channel_names
    return {names[i]: state for i, state in channels.states(connection).items() if i in names}


def data_days(
    connection: Connection, catalog: Catalog, names: Sequence[str]
) -> dict[str, tuple[date, date]]:
    """The first and last local day on which each zone's inflow has an hour, if it has any."""
    config = catalog.config
    meters = {n: [catalog.channel_ids[c] for c in config.zones[n].inflow] for n in names}
    for zone_id, past in layouts.load(connection, [catalog.zone_ids[n] for n in names]).items():
        meters[catalog.zone_names[zone_id]] += [number for it in past for number in it.inflow]
    ids = list({number for numbers in meters.values() for number in numbers})
    extents = {span[0]: span[1:] for span in hours.extents(connection, ids)} if ids else {}
    found = {}
    for name, numbers in meters.items():
        if times_s := [t for number in numbers for t in extents.get(number, ())]:
            timezone = config.zone_timezone(name)
            found[name] = (local_date(min(times_s), timezone), local_date(max(times_s), timezone))
    return found


def calibrated_zones(
    connection: Connection, catalog: Catalog, names: Sequence[str]
) -> dict[str, Calibrated]:
    ids = [catalog.zone_ids[name] for name in names]
    saved, billed = calibrations(connection, ids), bills(connection, ids)
    return {
        name: Calibrated(calibrated(catalog.config.zones[name], saved[number]), billed[number])
        for name, number in zip(names, ids, strict=True)
    }


def excluded_periods(
    connection: Connection, catalog: Catalog, names: Sequence[str]
) -> dict[str, list[Excluded]]:
    """What the configuration and the operators left out of each zone."""
    config, ids = catalog.config, catalog.zone_ids
    recorded = records.exclusions(connection, list({ids[name] for name in names}))
    return {
        name: [
            Excluded(*span_s, period.reason)
            for span_s, period in zip(
                config.excluded_s(name), config.zones[name].exclude, strict=True
            )
        ]
        + [Excluded(row.start_s, row.end_s, row.reason, row.author) for row in recorded[ids[name]]]
        for name in names
    }


def load_zone_hours(
    connection: Connection,
    catalog: Catalog,
    wanted: Sequence[tuple[str, Calendar]],
    *,
    quarters: bool = True,
) -> Iterator[ZoneHours]:
    """Each (zone, calendar) as a balanced series, with excluded periods marked."""
    config = catalog.config
    excluded = excluded_periods(connection, catalog, [name for name, _ in wanted])
    past = layouts.load(connection, [catalog.zone_ids[name] for name, _ in wanted])
    series = iter(
        hours.load(
            connection,
            [
                (catalog.channel_ids[channel], calendar.edges_s)
                for name, calendar in wanted
                for channel in config.zones[name].channels
            ],
            quarters=quarters,
        )
    )
    for name, calendar in wanted:
        zone = config.zones[name]
        periods_s = [(period.start_s, period.end_s) for period in excluded[name]]
        by_channel = {channel: next(series) for channel in zone.channels}
        present = zone_hours(zone, calendar, by_channel, periods_s)
        own = past.get(catalog.zone_ids[name])
        yield with_past(connection, present, own, periods_s) if own else present


def read_zone_hours(
    database: Database,
    catalog: Catalog,
    name: str,
    first: date | None,
    last: date | None,
    *,
    quarters: bool = True,
) -> ZoneHours:
    """A zone's series over these days; by default, over all that it has."""
    check_zone(catalog.config, name)
    with database.connect() as connection:
        if first is None or last is None:
            if not (extent := data_days(connection, catalog, [name]).get(name)):
                raise InputError(f"zones.{name}: has no stored readings yet")
            first, last = first or extent[0], last or extent[1]
        if not 0 <= (last - first).days < MAX_DAYS or not 1970 < first.year <= last.year < 2200:
            raise InputError(f"zones.{name}: there are no stored days from {first} to {last}")
        calendar = local_days(catalog.config.zone_timezone(name), first, last)
        return next(load_zone_hours(connection, catalog, [(name, calendar)], quarters=quarters))


def read_days(
    database: Database, catalog: Catalog, name: str, first: date, last: date
) -> list[Day]:
    check_zone(catalog.config, name)
    with database.connect() as connection:
        return zones.days(connection, catalog.zone_ids[name], first, last, MAX_DAYS)


def check_zone(config: Config, name: str) -> None:
    if name not in config.zones:
        raise InputError(f'"{name}" is not a zone{did_you_mean(name, list(config.zones))}')


def read_channel_hours(
    database: Database, catalog: Catalog, name: str, start_s: float, end_s: float, limit: int
) -> tuple[Hours, float | None]:
    """Up to `limit` hours that start in a range, first stored to last, without their quarters.

    Also the start of the next hour, if there are more.
    """
    number, timezone = catalog.channel_ids[name], catalog.config.channel_timezone(name)
    with database.connect() as connection:
        if (extent := hours.extent_within(connection, (number, start_s, end_s))) is None:
            return unknown_hours(np.array([start_s])), None
        first_s, last_s = extent
        reach_s = min(last_s, first_s + (limit + 48) * HOUR_S)
        days = local_days(timezone, local_date(first_s, timezone), local_date(reach_s, timezone))
        begin, end = np.searchsorted(days.edges_s, [first_s, reach_s + 1])
        edges_s = days.edges_s[begin : min(end, begin + limit) + 1]
        (series,) = hours.load(connection, [(number, edges_s)], quarters=False)
    return series, float(edges_s[-1]) if edges_s[-1] <= last_s else None
