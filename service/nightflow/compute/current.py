"""Stored results for a command, brought up to date with its configuration first."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database, read_days, read_zone_hours
from nightflow.compute.worker import work_off
from nightflow.config import Config
from nightflow.method.types import Day
from nightflow.series.types import ZoneHours
from nightflow.store.database import Database
from nightflow.store.locks import service_runs
from nightflow_drivers import Clock, InputError


@contextmanager
def open_results(config: Config) -> Iterator[tuple[Database, Catalog]]:
    """Recompute what other settings gave, unless a running service still holds to those."""
    with open_database(config) as database:
        catalog = Catalog.of(config, database)
        if not service_runs(config.data_dir):
            if catalog.mark_changed(database):
                work_off(database, catalog, Clock())
        elif outdated := catalog.outdated(database):
            raise InputError(
                f"{outdated[0]}: its results are from other settings; reload the service, "
                "and let it recompute them"
            )
        yield database, catalog


def stored_zone_hours(
    config: Config, name: str, first: date | None, last: date | None
) -> ZoneHours:
    with open_results(config) as (database, catalog):
        return read_zone_hours(database, catalog, name, first, last)


def stored_days(config: Config, name: str, first: date, last: date) -> list[Day]:
    with open_results(config) as (database, catalog):
        return read_days(database, catalog, name, first, last)
