"""Making a backup, beside a running service or without one."""

import os
import sqlite3
import sys
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import psycopg

from nightflow.config import Config
from nightflow.store import damage, dump, examining, flavours, mending, reserve, spool, tokens
from nightflow.store.binary import Connection
from nightflow.store.migrate import schema_version
from nightflow.upkeep import archive
from nightflow.upkeep.archive import Manifest, Table
from nightflow.upkeep.opening import connect_unmigrated, is_unmade
from nightflow_drivers import Clock, InputError


def back_up(config: Config, path: Path | None, clock: Clock) -> Manifest:
    """Write a file, which appears whole or not at all; with no path, standard output."""
    if is_unmade(config):
        raise InputError(f"{config.data_dir}: holds no database yet; there is nothing to back up")
    reserve.release(config.data_dir)
    try:
        if path is None:
            return _write(config, sys.stdout.buffer, clock)
        if path.exists() and not _is_replaceable(path):
            raise InputError(f"{path}: exists, and is not a backup; it was left as it is")
        return _replace(config, path.resolve(), clock)
    except OSError as error:
        place = path or "standard output"
        raise InputError(f"{place}: cannot be written: {error.strerror}") from None
    except psycopg.Error as error:
        if not damage.is_damage(error):
            raise
        raise InputError(f"database: is damaged: {error.diag.message_primary}") from None


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as old:
            return archive.MANIFEST in old.namelist()
    except zipfile.BadZipFile:
        return not path.stat().st_size


def _replace(config: Config, path: Path, clock: Clock) -> Manifest:
    partial = path.with_name(f".nightflow-{os.getpid()}.part")
    try:
        partial.unlink(missing_ok=True)
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            manifest = _write(config, file, clock)
            file.flush()
            os.fsync(file.fileno())
        kept = path.with_name(f"{path.stem}.before-damage{path.suffix}")
        if manifest.left_out and path.exists() and not kept.exists():
            path.replace(kept)  # it may hold what this one lacks
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return manifest


def _write(config: Config, file: IO[bytes], clock: Clock) -> Manifest:
    files, left_out = archive.small_files(config), []
    try:
        tokens.load(config.tokens_path)
    except InputError as error:
        left_out.append(str(error))
        del files[archive.TOKENS]
    with (
        connect_unmigrated(config) as connection,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as out,
    ):
        left_out += _lacking(config, connection)
        # The spool first: a reading that moves on meanwhile is then held twice, never missed.
        spooled, notes = _copy_spool(config.data_dir / spool.FILE_NAME, out, left_out)
        held = [name for name, path in files.items() if _copy_file(path, name, out)]
        with dump.snapshot(connection):
            made_at = datetime.fromtimestamp(clock.now_s(), UTC).isoformat(timespec="seconds")
            tables = {}
            for name, columns in dump.tables(connection).items():
                with out.open(archive.table_entry(name), "w", force_zip64=True) as entry:
                    rows, lost = dump.copy_out(connection, name, columns, entry)
                if lost:
                    is_packed = name == "readings" and flavours.compresses(connection)
                    pieces = "days of a channel" if is_packed else "pages of 8 kB"
                    left_out.append(f"{name}: {pieces} that cannot be read: {lost:,}")
                tables[name] = Table(columns=columns, rows=rows)
            manifest = Manifest(
                format=archive.FORMAT,
                schema_version=schema_version(connection),
                release=version("nightflow"),
                made_at=made_at,
                tables=tables,
                sequences=dump.sequences(connection),
                spool_readings=spooled,
                spool_notes=notes,
                files=held,
                left_out=left_out,
            )
        # Last, so that a backup that failed half way is never taken for a whole one.
        with out.open(archive.MANIFEST, "w") as entry:
            entry.write(manifest.model_dump_json(indent=1).encode())
    return manifest


def _lacking(config: Config, connection: Connection) -> list[str]:
    """What is lost with no page to show for it. A table that an index shuts is mended first."""
    found = list(examining.harms(connection, list(dump.tables(connection))))
    lacking = {harm.table for harm in found if harm.lacks_rows}
    if any(harm.is_shut for harm in found):
        chosen = mending.chosen(found, drop_readings=False)
        # If that fails, the table's pages are listed as unreadable, and the others are saved.
        with suppress(OSError, psycopg.DatabaseError):
            lacking.update(mending.mend(connection, chosen, config.data_dir))
    doubtful = {harm.table for harm in found if not harm.pages} - lacking
    return [f"{table}: rows that were lost from its file" for table in sorted(lacking)] + [
        f"the index of {table}, which is damaged: a restore builds it anew"
        for table in sorted(doubtful)
    ]


def _copy_file(path: Path, name: str, out: zipfile.ZipFile) -> bool:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with out.open(name, "w") as entry:
        entry.write(data)
    return True


def _copy_spool(
    path: Path, out: zipfile.ZipFile, left_out: list[str]
) -> tuple[int, dict[str, str]]:
    """The number of readings that wait, and the notes that go with them."""
    total, notes, copied = 0, {}, set()
    with out.open(archive.SPOOL, "w", force_zip64=True) as entry:
        for row in _spool_rows(path, left_out) if path.exists() else ():
            if len(row) == 2:
                notes[row[0]] = row[1]
            elif row[0] not in copied:
                copied.add(row[0])
                entry.write(len(row[2]).to_bytes(4, "big") + row[2])
                total += row[1]
    notes.pop("losses", None)
    return total, notes


def _spool_rows(path: Path, left_out: list[str]) -> Iterator[tuple[Any, ...]]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as file:
            file.execute("BEGIN")
            if file.execute("PRAGMA user_version").fetchone()[0] > spool.FORMAT_VERSION:
                raise sqlite3.DatabaseError("it is damaged, or from a newer nightflow")
            yield from file.execute("SELECT id, readings, data FROM batches ORDER BY id")
            yield from file.execute("SELECT name, value FROM notes")
    except sqlite3.Error as error:
        if not os.access(path, os.R_OK):
            raise InputError(f"{path}: cannot be read: {error}") from None
        left_out.append(f"{path}: whatever cannot be read of it ({error})")
        yield from spool.readable_rows(path)
