"""Restoring a backup into an empty database, all or nothing."""

import json
import os
import time
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import psycopg

from nightflow.config import Config
from nightflow.store import damage, dump, mending, retention, spool
from nightflow.store.batch import Batch
from nightflow.store.binary import Connection
from nightflow.store.locks import claim_data_dir, service_runs
from nightflow.store.migrate import migrate, schema_version
from nightflow.upkeep import archive
from nightflow.upkeep.archive import Manifest
from nightflow.upkeep.opening import connect_unmigrated
from nightflow_drivers import InputError

_LEAVING_S = 2.0  # a connection outlives its process for a moment


def restore(config: Config, path: Path) -> tuple[Manifest, list[str]]:
    """What was restored, and notes for the user."""
    if service_runs(config.data_dir):
        raise InputError(f"{config.data_dir}: the service is running; stop it first")
    with archive.open_checked(path) as (backup, manifest), closing(claim_data_dir(config.data_dir)):
        began_s = time.monotonic()
        with connect_unmigrated(config) as connection:
            _check_alone(connection, began_s)
            try:
                with connection.transaction():
                    _load(connection, backup, manifest, path)
                    # Before the commit: if that fails, the restore can simply be repeated.
                    notes = _place_files(config, backup, manifest)
            except psycopg.OperationalError:
                raise
            except psycopg.DatabaseError as error:
                cause = error.diag.message_primary
                raise InputError(f"{path}: the database refused it: {cause}") from None
            connection.execute("ANALYZE")
    return manifest, notes


def _check_alone(connection: Connection, began_s: float) -> None:
    deadline_s = time.monotonic() + _LEAVING_S
    while dump.other_clients(connection, time.monotonic() - began_s):
        if time.monotonic() > deadline_s:
            raise InputError("database: another nightflow is connected to it; stop that first")
        time.sleep(0.1)


def _load(connection: Connection, backup: zipfile.ZipFile, manifest: Manifest, path: Path) -> None:
    dump.lock_all(connection)
    if dump.has_data(connection):
        raise InputError(
            "database: already holds data, and was left as it is; restore into a new database "
            "or a new data_dir"
        )
    if schema_version(connection) > manifest.schema_version:
        dump.drop_schema(connection)
    migrate(connection, manifest.schema_version)
    tables = dump.tables(connection)
    if tables.keys() != manifest.tables.keys():
        raise InputError(f"{path}: its tables are not those of schema {manifest.schema_version}")
    dump.empty(connection)
    for name in tables:
        table = manifest.tables[name]
        with backup.open(archive.table_entry(name)) as entry:
            if dump.copy_in(connection, name, table.columns, entry) != table.rows:
                raise InputError(f"{path}: is damaged: {name} should have {table.rows:,} rows")
    known = dump.sequences(connection)
    dump.set_sequences(connection, {n: v for n, v in manifest.sequences.items() if n in known})
    migrate(connection)
    if any(part.startswith("readings:") for part in manifest.left_out):
        retention.freeze_all(connection)
    if manifest.left_out or damage.failed_work(connection):
        mending.recompute_all(connection)


def _place_files(config: Config, backup: zipfile.ZipFile, manifest: Manifest) -> list[str]:
    """What is here already is newer, and stays: a token revoked since must not come back."""
    notes = []
    try:
        _add_to_spool(config.data_dir / spool.FILE_NAME, backup, manifest)
        for name, path in archive.small_files(config).items():
            if name not in manifest.files:
                continue
            data = backup.read(name)
            if not path.exists():
                _write(path, data, config.data_dir)
            elif path.read_bytes() != data:
                notes.append(f"{path} exists, and was kept in place of the backup's")
    except spool.SpoolError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        place = error.filename or config.data_dir
        raise InputError(f"{place}: cannot be written: {error.strerror}") from None
    _hand_over(config.data_dir / "service.lock", config.data_dir)
    return notes


def _add_to_spool(path: Path, backup: zipfile.ZipFile, manifest: Manifest) -> None:
    with closing(spool.Spool(path, 2**62)) as waiting, backup.open(archive.SPOOL) as entry:
        if not waiting.readings:
            for name, value in manifest.spool_notes.items():
                waiting.write_note(name, json.loads(value))
        while size := int.from_bytes(entry.read(4), "big"):
            try:
                batch = Batch.decode(entry.read(size))
            except ValueError:  # it was damaged in the spool, where it would be lost too
                waiting.damaged += 1
                waiting.count_loss(0)
            else:
                waiting.put(batch)
    _hand_over(path, path.parent)


def _write(path: Path, data: bytes, data_dir: Path) -> None:
    with suppress(FileExistsError):
        path.parent.mkdir(parents=True)
        _hand_over(path.parent, data_dir)
    fresh = path.with_suffix(".restored")
    fresh.unlink(missing_ok=True)
    with os.fdopen(os.open(fresh, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    _hand_over(fresh, data_dir)
    fresh.replace(path)


def _hand_over(path: Path, data_dir: Path) -> None:
    """Under sudo, the service's user must still be able to use it."""
    if os.geteuid() == 0:
        owner = data_dir.stat()
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
