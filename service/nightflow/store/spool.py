"""Readings that wait on disk for the database: put, take, confirm."""

import json
import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from nightflow.store import spool_pages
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
_ENDINGS = ("-shm", "-wal", "")
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_log = logging.getLogger(__name__)


class SpoolError(Exception):
    """The spool's disk is full or failing."""


class _Damaged(sqlite3.DatabaseError):
    pass


class Spool:
    """A bounded queue of batches in one SQLite file. When full, the oldest are dropped.

    A file that cannot be opened now is tried again at the next use, and a damaged one is
    set aside after what can be read of it has been saved.
    """

    def __init__(self, path: Path, max_bytes: int, *, must_open: bool = False) -> None:
        """With `must_open`, an unknown format is taken for damage: one wrong byte looks so."""
        self.max_bytes, self._must_open = max_bytes, must_open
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
                with suppress(ValueError, TypeError):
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
            return self._load()
        except _Damaged:
            pass
        except InputError:
            if not self._must_open:
                raise
        self._salvage()
        return self._load()

    def _load(self) -> sqlite3.Connection:
        file = _connect(self._path)
        _, self.readings, self.size_bytes = file.execute(_TOTALS, (_ALL,)).fetchone()
        dropped, damaged = _note(file, "losses") or (0, 0)
        self.dropped += max(dropped - self._saved_losses[0], 0)
        self.damaged += max(damaged - self._saved_losses[1], 0)
        self._saved_losses = (dropped, damaged)
        return file

    def _salvage(self) -> None:
        """The new file is made beside the old, so that a power cut meanwhile loses no more."""
        aside, fresh = self._path.with_suffix(".damaged"), self._path.with_suffix(".new")
        for ending in _ENDINGS:
            Path(f"{fresh}{ending}").unlink(missing_ok=True)
        with closing(_connect(fresh)) as file:
            for row in readable_rows(self._path):
                table = "batches VALUES (?, ?, ?)" if len(row) == 3 else "notes VALUES (?, ?)"
                file.execute(f"INSERT OR IGNORE INTO {table}", row)
            dropped, damaged = _note(file, "losses") or self._saved_losses
            # The count may be lost with the file, and a second loss must differ from the first.
            tally = self._path.with_suffix(".salvages")
            with tally.open("ab") as marks:
                marks.write(b"." * max(damaged + 1 - marks.tell(), 1))
            losses = json.dumps((dropped, tally.stat().st_size))
            file.execute("REPLACE INTO notes VALUES ('losses', ?)", [losses])
            file.commit()
        for ending in _ENDINGS:
            Path(f"{aside}{ending}").unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                Path(f"{self._path}{ending}").replace(f"{aside}{ending}")
        fresh.replace(self._path)
        _log.error("%s is damaged: saved what could be read, and kept it as %s", self._path, aside)


def readable_rows(path: Path) -> Iterator[tuple[int, int, bytes] | tuple[str, str]]:
    """The batches of a damaged spool that pass their checksum, and its notes."""
    for row_id, values in spool_pages.rows(path):
        with suppress(ValueError):
            match values:
                case [0, int(), bytes(data)]:
                    yield row_id, len(Batch.decode(data)), data
                case [str(name), str(value)]:
                    json.loads(value)
                    yield name, value


def _connect(path: Path) -> sqlite3.Connection:
    # Before SQLite opens it: closing a file drops all of the process's locks on it.
    with suppress(FileNotFoundError), path.open("rb") as raw:
        # SQLite takes an empty file for a new one, and an unknown write version for read-only.
        if raw.read(20)[18:] not in (b"\1\1", b"\2\2"):
            raise _Damaged("its header is damaged")
    if spool_pages.has_broken_log(path):
        raise _Damaged("its log is damaged")
    is_new = not path.exists()
    file = sqlite3.connect(path, check_same_thread=False)
    try:
        if (version := file.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}, from a newer nightflow; upgrade")
        if version < FORMAT_VERSION:
            file.executescript(_SCHEMA)
        file.executescript("PRAGMA journal_size_limit = 4194304")
        if file.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise _Damaged("it is damaged")
        file.execute(_TOTALS, (0,))
        for _, value in file.execute("SELECT name, value FROM notes"):
            json.loads(value)
    except BaseException as error:
        file.close()
        if is_new:  # on a full disk; left empty, it would pass for a damaged one
            path.unlink(missing_ok=True)
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        is_garbled = isinstance(error, ValueError | TypeError) and not isinstance(error, InputError)
        if is_garbled or code in _DAMAGE:
            raise _Damaged(str(error)) from None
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
