"""The driver's state that must survive a restart."""

import contextlib
import logging
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

_log = logging.getLogger(__name__)
_SLACK_BYTES = 1 << 20


class Journal:
    """Tables of JSON values, saved as one appended line of changes for each commit.

    A line costs an SD card far less than a database page. A damaged line is skipped, and a
    full disk leaves the tables in memory: readings matter more than this state does.
    """

    def __init__(self, path: Path | None) -> None:
        self.tables: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._changes: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._path = path
        self._room_bytes = 0  # none, so the first commit starts a clean file
        self._must_sync = False
        self._is_failing = False
        if path:
            with contextlib.suppress(OSError), path.open("rb") as lines:
                for line in lines:
                    with contextlib.suppress(ValueError, AttributeError):
                        self._apply(from_json(line))

    def _apply(self, changes: dict[str, dict[str, Any]]) -> None:
        for table, rows in changes.items():
            for key, value in rows.items():
                self.set(table, key, value)
        self._changes.clear()

    def set(self, table: str, key: str, value: Any, *, sync: bool = False) -> None:
        """Change a row, which becomes the table's last; None deletes it.

        Any commit outlives the process; with `sync`, the next outlives a power cut too.
        """
        rows, changes = self.tables[table], self._changes[table]
        rows.pop(key, None)
        changes.pop(key, None)
        changes[key] = value
        if value is not None:
            rows[key] = value
        self._must_sync |= sync

    def commit(self) -> bool:
        """Save the changes, and say whether all is saved."""
        if self._changes and self._path:
            try:
                self._save(self._path)
                self._is_failing = False
            except OSError as error:
                if not self._is_failing:
                    _log.warning("cannot write %s: %s", self._path, error.strerror)
                self._is_failing, self._room_bytes = True, 0
        self._changes.clear()
        self._must_sync = False
        return not self._is_failing

    def _save(self, path: Path) -> None:
        if self._room_bytes > 0:
            self._room_bytes -= _write(path, "ab", self._changes, self._must_sync)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".new")
        self._room_bytes = _write(draft, "wb", self.tables, True) + _SLACK_BYTES
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _write(path: Path, mode: str, tables: dict[str, dict[str, Any]], sync: bool) -> int:
    with path.open(mode) as file:
        size: int = file.write(to_json({k: rows for k, rows in tables.items() if rows}) + b"\n")
        if sync:
            file.flush()
            os.fsync(file.fileno())
    return size
