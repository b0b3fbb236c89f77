"""Checks of the clock, the disk and the database, each with its cure."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime

import psycopg

from nightflow.config import Config
from nightflow.config.fleet import late_after_s
from nightflow.config.service import Database
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.status import troubles
from nightflow.store import damage, dump, examining, facts, spool
from nightflow.store.batch import CREDIBLE_S
from nightflow.store.binary import Connection
from nightflow.store.facts import Facts
from nightflow.store.locks import service_runs
from nightflow.store.migrate import migrations, schema_version
from nightflow.store.retention import BYTES_A_READING
from nightflow.upkeep import devices
from nightflow.upkeep.devices import duration_text
from nightflow.upkeep.opening import connect_unmigrated, is_unmade
from nightflow_drivers import Check, Clock, InputError

_MB = 2**20
_SKEW_S = 60.0
_SCAN_S = 30
_SPOOL_BACKLOG = 10_000
_PLANNED_DAYS = 3650
_CHUNK_DAYS = 16  # the most that readings outlive their limit
_FLAVOURS = {
    "postgresql": "plain tables",
    "timescaledb-apache": "TimescaleDB (Apache edition, no compression)",
    "timescaledb-community": "TimescaleDB (community edition)",
}


def examine(config: Config, clock: Clock) -> list[Check]:
    runs, known = service_runs(config.data_dir), None
    suggestions: list[Check] = []
    faults: list[Check] = []
    try:
        if is_unmade(config):
            database = [Check("ok", "database", "embedded; it will be made at the first start")]
        else:
            with connect_unmigrated(config) as connection:
                faults += _damage(connection)
                faults += _faults(config, connection, runs)
                known = facts.gather(connection, clock.now_s())
                with damage.contained(connection):
                    suggestions += devices.suggestions(config, connection, clock.now_s())
            skew_s = known.now_s - clock.now_s()
            database = list(_database(config, known, 0 if known.is_local else skew_s))
    except (InputError, psycopg.DatabaseError) as error:
        cause = str(error).partition("\n")[0].removeprefix("database: ")
        database = [Check("failed", "database", cause)]
    return [
        *_service(config, runs),
        *_clock(config, clock, known),
        *_disk(config, known),
        *database,
        *faults,
        *_files(config),
        *_spool(config),
        *_forwarding(config, known, clock.now_s()),
        *devices.examine(config, runs, known.channels if known else None, clock.now_s()),
        *suggestions,
    ]


def _service(config: Config, runs: bool) -> Iterator[Check]:
    from nightflow.runtime.service import check

    try:
        check(config)
    except InputError as error:
        yield Check("failed", "service", f"it would not start: {error}")
    else:
        message = "running" if runs else "not running, so nothing is being recorded"
        yield Check("ok" if runs else "warning", "service", message)


def _damage(connection: Connection) -> Iterator[Check]:
    deadline_s = time.monotonic() + _SCAN_S
    # The readings last, as they may take all the time.
    tables = sorted(dump.tables(connection), key="readings".__eq__)
    found = list(examining.harms(connection, tables, lambda: time.monotonic() > deadline_s))
    if reason := troubles.harmed(found):
        yield Check("failed", "database", reason)
    elif time.monotonic() > deadline_s:
        yield Check("ok", "database", f"no damage in what could be read in {_SCAN_S} s")


def _faults(config: Config, connection: Connection, runs: bool) -> Iterator[Check]:
    """Failed work, and what the service itself has alarmed."""
    if schema_version(connection) < max(migrations()):
        return
    failed = troubles.failed_work(connection, config)
    for subject in failed:
        yield Check("failed", subject, "some of its results cannot be computed; see the log")
    for subject, severity, text in connection.execute(
        "SELECT subject, severity, message FROM alarm_list WHERE kind = 'service_fault' "
        "AND active AND subject <> ALL(%s) ORDER BY subject",
        [[*failed, "tokens", *troubles.replaced_files(config)]],
    ).fetchall():
        text = text if runs else f"when the service last ran: {text}"
        yield Check("failed" if runs and severity == "critical" else "warning", subject, text)


def _clock(config: Config, clock: Clock, known: Facts | None) -> Iterator[Check]:
    now_s = clock.now_s()
    reads = f"{datetime.fromtimestamp(now_s, config.timezone):%Y-%m-%d %H:%M} {config.timezone.key}"
    stamps_s = [state.last_s or 0 for state in known.channels.values()] if known else []
    if now_s < CREDIBLE_S:
        yield Check("failed", "clock", f"{reads}: it is not set; readings wait in the spool")
    elif clock.synchronised():
        yield Check("ok", "clock", f"{reads}, confirmed by a time server")
    else:
        cure = "compare it with your watch, and see `timedatectl`"
        yield Check("warning", "clock", f"{reads}, not confirmed by a time server; {cure}")
    if now_s >= CREDIBLE_S and (ahead_s := max(stamps_s, default=0) - now_s) > HOUR_S:
        cause = "this clock is behind, or a device's is ahead"
        yield Check(
            "warning", "clock", f"a reading is {duration_text(ahead_s)} in the future: {cause}"
        )


def _disk(config: Config, known: Facts | None) -> Iterator[Check]:
    data_dir = config.data_dir.absolute()
    folder = next(path for path in (data_dir, *data_dir.parents) if os.path.lexists(path))
    try:
        free = shutil.disk_usage(folder).free
        # A worn SD card turns read-only, or fails at a sync.
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))
            os.fsync(file.fileno())
    except OSError as error:
        yield Check("failed", "disk", f"cannot write in {folder}: {error.strerror}")
        return
    message, limit = f"{free / _MB:,.0f} MB free at {folder}", config.alarms.disk_free_mb
    if free < (limit.critical or 0) * _MB:
        yield Check("failed", "disk", f"{message}; make room, or see nightflow recover")
    elif free < (limit.warning or 0) * _MB:
        yield Check("warning", "disk", f"{message}; make room, or lower keep_readings_days")
    else:
        yield Check("ok", "disk", message)
    if known and known.is_local and known.readings_a_day and not known.compresses:
        yield _growth(config.database, known, free)


def _growth(limits: Database, known: Facts, free_bytes: int) -> Check:
    keep_days = limits.keep_readings_days
    daily = known.readings_a_day * BYTES_A_READING
    message = f"readings add about {daily / _MB:,.1f} MB a day"
    days = keep_days + _CHUNK_DAYS if keep_days else _PLANNED_DAYS
    limit = limits.keep_readings_mb * _MB
    if 0 < limit < days * daily and limit + _CHUNK_DAYS * daily - known.size_bytes <= free_bytes:
        return Check("ok", "disk", f"{message}; keep_readings_mb holds {limit / daily:,.0f} days")
    if days * daily - known.size_bytes <= free_bytes:
        return Check("ok", "disk", f"{message}; there is room for {keep_days or days:,} days")
    cure = f"{'lower' if keep_days else 'set'} database.keep_readings_days, or poll less often"
    full = f"which fills the disk in {duration_text(free_bytes / daily * DAY_S)}"
    return Check("warning", "disk", f"{message}, {full}; {cure}")


def _database(config: Config, known: Facts, skew_s: float) -> Iterator[Check]:
    server = f"{'PostgreSQL' if config.database.url else 'embedded PostgreSQL'} {known.version}"
    size = f"{known.size_bytes / _MB:,.0f} MB"
    message = f"{server}, {_FLAVOURS[known.flavour]}, {size}, schema {known.schema}"
    if known.schema < max(migrations()):
        message += f", which the next start brings to {max(migrations())}"
    if not known.has_checksums:
        message += "; without data checksums, a wrong byte goes unnoticed: see pg_checksums"
    yield Check("ok", "database", message)
    if not known.syncs:
        yield Check("warning", "database", "fsync is off, so a power cut can destroy it")
    if abs(skew_s) > _SKEW_S:
        yield Check(
            "warning", "database", f"its clock and ours differ by {duration_text(abs(skew_s))}"
        )
    if late := [name for name in known.due if name in config.channels]:
        names = ", ".join(late[:5]) + ", ..." * (len(late) > 5)
        cure = "if this lasts while the service runs, see its log"
        yield Check("warning", "database", f"old hours of {names} are still to compute; {cure}")


def _files(config: Config) -> Iterator[Check]:
    if reason := troubles.locked_api(config):
        yield Check("failed", "tokens", reason)
    for name, reason in troubles.replaced_files(config).items():
        if reason:
            yield Check("warning", name, reason)


def _spool(config: Config) -> Iterator[Check]:
    path = config.data_dir / spool.FILE_NAME
    if not os.path.lexists(path):
        return
    if (waiting := spool.waiting_readings(path)) is None:
        yield Check("failed", "spool", f"{path} cannot be read")
    else:
        message = f"readings that wait for the database: {waiting:,}"
        yield Check("warning" if waiting > _SPOOL_BACKLOG else "ok", "spool", message)
    if os.path.lexists(aside := path.with_suffix(".damaged")):
        cure = f"check the card, then remove {aside}"
        yield Check("warning", "spool", f"it was once found damaged; {cure}")


def _forwarding(config: Config, known: Facts | None, now_s: float) -> Iterator[Check]:
    if not config.forward or not known:
        return
    confirmed_s, queued, lost = known.forwarding
    waiting = f"readings that wait for it: {queued:,}"
    if confirmed_s is None:
        yield Check("warning", "forward", f"the centre has never answered; {waiting}")
    else:
        age_s = max(now_s - confirmed_s, 0)
        message = f"the centre last confirmed {duration_text(age_s)} ago; {waiting}"
        late = queued and age_s > late_after_s(config.forward.every_s)
        yield Check("warning" if late else "ok", "forward", message)
    if lost:
        yield Check("warning", "forward", f"readings lost before they could be sent: {lost:,}")
