"""Readings that wait on disk for the database: put, take, confirm."""

import json
import logging
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from nightflow.store.batch import Batch
from nightflow_drivers import InputError

FILE_NAME = "spool.sqlite"
FORMAT_VERSION = 1
_ROW_OVERHEAD_BYTES = 32
_SCHEMA = f"""
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS batches (
        id INTEGER PRIMARY KEY AUTOINCREMENT, readings INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    PRAGMA user_version = {FORMAT_VERSION};
"""
_TOTALS = f"""SELECT count(*), coalesce(sum(readings), 0),
    coalesce(sum(length(data) + {_ROW_OVERHEAD_BYTES}), 0) FROM batches WHERE id <= ?"""
_ALL = 2**62
_log = logging.getLogger(__name__)


class SpoolError(Exception):
    """The spool's disk is full or failing."""


class Spool:
    """A bounded queue of batches in one SQLite file. When full, the oldest are dropped.

    A file that cannot be opened now is tried again at the next use, and a damaged one is
    set aside after what can be read of it has been saved.
    """

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.readings = 0
        self.size_bytes = 0
        self.dropped = 0  # readings lost, ever
        self.damaged = 0  # files of which an unknown part was lost, ever
        self._path = path
        self._lock = threading.RLock()
        self._file: sqlite3.Connection | None = None
        self._saved_losses = (0, 0)
        with suppress(SpoolError), self._use():
            pass

    def put(self, batch: Batch) -> None:
        """Durable on return."""
        data = batch.encode()
        with self._use(durable=True) as file:
            file.execute("INSERT INTO batches VALUES (NULL, ?, ?)", (len(batch), data))
            readings = self.readings + len(batch)
            size, dropped = self.size_bytes + len(data) + _ROW_OVERHEAD_BYTES, 0
            while size > self.max_bytes and readings > len(batch):
                oldest = file.execute("SELECT min(id) FROM batches").fetchone()[0]
                lost, freed = _remove(file, oldest)
                readings, size, dropped = readings - lost, size - freed, dropped + lost
            file.commit()
            self.readings, self.size_bytes = readings, size
            self.count_loss(dropped)

    def take(self, most_readings: int) -> tuple[int, Batch] | None:
        """The oldest readings, and the mark to confirm once they are stored."""
        if not self.readings and self._file:
            return None
        batches, mark, count = [], 0, 0
        with (
            self._use() as file,
            closing(file.execute("SELECT id, readings, data FROM batches ORDER BY id")) as rows,
        ):
            for mark, readings, data in rows:  # noqa: B007
                with suppress(ValueError):
                    batches.append(Batch.decode(data))
                if (count := count + readings) >= most_readings:
                    break
        return (mark, Batch.join(batches)) if mark else None

    def confirm(self, mark: int, stored: int) -> None:
        """Forget what `take` gave, of which `stored` readings were undamaged."""
        with self._use() as file:
            readings, size = _remove(file, mark)
            file.commit()
            self.readings -= readings
            self.size_bytes -= size
            self.count_loss(max(readings - stored, 0))
            if not self.readings and file.execute("PRAGMA freelist_count").fetchone()[0] > 1024:
                file.executescript("PRAGMA incremental_vacuum")

    def count_loss(self, readings: int) -> None:
        with self._lock:
            self.dropped += readings
            if (losses := (self.dropped, self.damaged)) != self._saved_losses:
                with suppress(SpoolError):
                    self.write_note("losses", losses)
                    self._saved_losses = losses

    def read_note(self, name: str) -> Any:
        """A small value kept beside the batches, or None."""
        with suppress(SpoolError), self._use() as file:
            return _note(file, name)
        return None

    def write_note(self, name: str, value: object) -> None:
        with self._use(durable=True) as file:
            file.execute("REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))
            file.commit()

    def close(self) -> None:
        with self._lock:
            file, self._file = self._file, None
            if file:
                with suppress(sqlite3.Error):
                    file.close()

    @contextmanager
    def _use(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                file = self._file = self._file or self._open()
                # A lost confirmation only repeats readings, so it needs no sync.
                file.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                yield file
            except (sqlite3.Error, OSError) as error:
                self.close()
                raise SpoolError(f"{self._path}: {error}") from None

    def _open(self) -> sqlite3.Connection:
        try:
            file = _connect(self._path)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise
            file = self._salvage()
        _, self.readings, self.size_bytes = file.execute(_TOTALS, (_ALL,)).fetchone()
        dropped, damaged = _note(file, "losses") or (0, 0)
        self.dropped += max(dropped - self._saved_losses[0], 0)
        self.damaged += max(damaged - self._saved_losses[1], 0)
        self._saved_losses = (dropped, damaged)
        return file

    def _salvage(self) -> sqlite3.Connection:
        aside = self._path.with_suffix(".damaged")
        for ending in ("-shm", "-wal", ""):
            Path(f"{aside}{ending}").unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.move(f"{self._path}{ending}", f"{aside}{ending}")
        file = _connect(self._path)
        for table, marks in (("batches", "?, ?, ?"), ("notes", "?, ?")):
            with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(aside)) as old:
                old.execute("PRAGMA writable_schema = ON")  # lets a file that is cut short open
                for row in old.execute(f"SELECT * FROM {table}"):
                    with suppress(sqlite3.IntegrityError):
                        file.execute(f"INSERT INTO {table} VALUES ({marks})", row)
        file.commit()
        self.damaged += 1
        _log.error("%s is damaged: saved what could be read, and kept it as %s", self._path, aside)
        return file


def _connect(path: Path) -> sqlite3.Connection:
    file = sqlite3.connect(path, check_same_thread=False)
    try:
        if (version := file.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}, from a newer nightflow; upgrade")
        if version < FORMAT_VERSION:
            file.executescript(_SCHEMA)
        file.executescript("PRAGMA journal_size_limit = 4194304")
        if file.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            error = sqlite3.DatabaseError("damaged")
            error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise error
    except BaseException:
        file.close()
        raise
    return file


def _remove(file: sqlite3.Connection, up_to: int) -> tuple[int, int]:
    _, readings, size = file.execute(_TOTALS, (up_to,)).fetchone()
    file.execute("DELETE FROM batches WHERE id <= ?", (up_to,))
    return readings, size


def _note(file: sqlite3.Connection, name: str) -> Any:
    row = file.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
    return row and json.loads(row[0])


def waiting_readings(path: Path) -> int | None:
    """How many readings a running service's spool holds, or None if that cannot be read."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as file:
            return int(file.execute(_TOTALS, (_ALL,)).fetchone()[1])
    except sqlite3.Error:
        return None
