"""Getting a full or damaged card to work again."""

import shutil
import time
from collections.abc import Iterator
from contextlib import closing, suppress

import psycopg

from nightflow.compute import retention
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import database_of
from nightflow.compute.worker import work_off
from nightflow.config import Config
from nightflow.store import dump, examining, mending, reserve, shrinking
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.locks import claim_data_dir, service_runs
from nightflow_drivers import Clock, InputError

_RESTART_S = 30.0  # systemd starts a server that has failed again within this time


def recover(config: Config, keep_days: int | None, clock: Clock) -> Iterator[str]:
    """Lines for the user. With no `keep_days`, only what the configuration lets go is removed."""
    if service_runs(config.data_dir):
        raise InputError(f"{config.data_dir}: the service is running; stop it first")
    if keep_days:
        limits = config.database.model_copy(update={"keep_readings_days": keep_days})
        config = config.model_copy(update={"database": limits})
    reserve.release(config.data_dir)
    try:
        with closing(claim_data_dir(config.data_dir)), closing(database_of(config)) as database:
            _open(database)
            yield from _make_room(config, database, clock)
    except Unavailable as error:
        raise InputError(f"database: {error}") from None
    reserve.keep(config.data_dir)
    yield f"{shutil.disk_usage(config.data_dir).free / 2**20:,.0f} MB are free"


def _open(database: Database) -> None:
    deadline_s = time.monotonic() + _RESTART_S
    while time.monotonic() < deadline_s:
        with suppress(Unavailable):
            return database.open()
        time.sleep(2)
    return database.open()


def _make_room(config: Config, database: Database, clock: Clock) -> Iterator[str]:
    def reuse_log() -> bool:
        """After a checkpoint the write-ahead log is overwritten, and need not grow. Never stops."""
        if reserve.is_full(config.data_dir):
            with database.connect() as other, suppress(psycopg.errors.InsufficientPrivilege):
                other.execute("CHECKPOINT")
        return False

    with database.connect() as connection:
        found = list(examining.harms(connection, list(dump.tables(connection))))
        if found := mending.chosen(found, drop_readings=True):
            lost = mending.mend(connection, found, config.data_dir)
            tables = ", ".join(dict.fromkeys(harm.table for harm in found))
            yield f"Mended {tables}. Pages that could not be read: {sum(lost.values())}"
        if not (config.database.keep_readings_days or config.database.keep_readings_mb):
            yield "The configuration keeps all readings. To remove old ones, give --keep-days"
            return
        count = "SELECT count(*) FROM readings"
        before = connection.execute(count).fetchall()[0][0]
        work_off(database, Catalog.of(config, database), clock, reuse_log)  # or they would stay
        if not retention.tidy(database, config, clock, reuse_log, warn=None):
            raise InputError("database: a backup or another nightflow is at work; try again")
        shrinking.shrink(connection, reuse_log)
        gone = before - connection.execute(count).fetchall()[0][0]
        yield f"Removed {gone:,} old readings. Their hours and days stay"
