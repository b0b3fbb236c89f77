"""Watching a folder, and importing the files that are dropped in it.

A good file stays where it is, since its writer may add to it. It is remembered by its size and
time, and read again when those change.
"""

import json
import logging
import math
import os
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from nightflow import child
from nightflow.config import Config
from nightflow.ingest.intake import Intake
from nightflow.series.calendar import DAY_S
from nightflow.status.health import Health
from nightflow.store.batch import CREDIBLE_S
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock, InputError
from nightflow_drivers.folder.source import REASON_SUFFIX, Folder
from nightflow_drivers.messages import at, message

_UNFINISHED_WAITS = 12  # times `settle_s`, until a file that looks cut short is taken as it is
_LONGEST_SCAN_S = 30.0
_RETRY_S = 10.0
_TOPIC = "files"
_REJECTED = message(
    "folder.rejected",
    "Files that could not be imported: {n}. The last: {part}. Correct or remove them in {name}.",
)
_log = logging.getLogger(__name__)

_Version = tuple[int, int]  # a file's size, and its time of change in nanoseconds


class _Imported(NamedTuple):
    size: int
    changed_ns: int
    imported_s: float
    is_whole: bool


def forget_removed(config: Config, health: Health) -> None:
    """End the alarms of folders that are configured no more."""
    for subject in health.problems.subjects():
        if subject.startswith(f"{Folder.table}.") and subject not in config.sources:
            health.problem(subject, None, topic=_TOPIC)


class FolderWatcher:
    def __init__(
        self, config: Config, folder: Folder, intake: Intake, clock: Clock, state_dir: Path
    ) -> None:
        self._config, self._folder, self._intake, self._clock = config, folder, intake, clock
        self._settings = folder.settings
        self._state_path = state_dir / f"{quote(folder.link, safe='')}.json"
        self._imported: dict[str, _Imported] = {}
        self._seen: dict[str, tuple[_Version, float]] = {}  # and since when, monotonic
        self._stuck: dict[str, str] = {}  # the reasons of bad files that cannot be moved

    def run(self, stop: threading.Event) -> None:
        with suppress(OSError, ValueError, TypeError, AttributeError):  # or all are read again
            saved = json.loads(self._state_path.read_bytes())
            self._imported = {name: _Imported(*each) for name, each in saved.items()}
        with suppress(OSError):
            self._settings.path.mkdir()
        wait_s = 0.0
        while not self._clock.wait(stop, wait_s):
            wait_s = min(self._settings.settle_s / 2, _LONGEST_SCAN_S)
            before = dict(self._imported)
            try:
                self._scan(stop)
            except Unavailable:  # the files wait for the database
                wait_s = _RETRY_S
            finally:
                if self._imported != before:
                    self._save()

    def _scan(self, stop: threading.Event) -> None:
        try:
            files = self._folder.files()
        except InputError as error:
            self._intake.link(self._folder.link, str(error))
            return
        self._intake.link(self._folder.link, None)
        now_s, before, self._seen = self._clock.monotonic_s(), self._seen, {}
        for name, stat in files.items():
            is_same = name in before and before[name][0] == _version(stat)
            self._seen[name] = before[name] if is_same else (_version(stat), now_s)
        self._imported = {name: each for name, each in self._imported.items() if name in files}
        self._stuck = {n: why for n, why in self._stuck.items() if self._seen.get(n) == before[n]}
        self._report()
        if self._clock.now_s() < CREDIBLE_S:  # every reading would seem to be in the future
            return
        for name in sorted(files.keys() - self._stuck.keys(), key=lambda n: files[n].st_mtime_ns):
            if not stop.is_set():
                self._attend(name, now_s - self._seen[name][1])

    def _attend(self, name: str, quiet_s: float) -> None:
        settings, known = self._settings, self._imported.get(name)
        is_final = quiet_s >= _UNFINISHED_WAITS * settings.settle_s
        kept_s = (settings.delete_after_days or math.inf) * DAY_S
        if not known or known[:2] != self._seen[name][0]:
            if quiet_s >= settings.settle_s:
                self._import(name, is_final)
        elif not known.is_whole:
            if is_final:
                self._import(name, is_final)
        elif self._clock.now_s() - known.imported_s > kept_s and self._is_unchanged(name):
            with suppress(OSError):
                (settings.path / name).unlink()

    def _import(self, name: str, is_final: bool) -> None:
        from nightflow.ingest.dropped import read_dropped

        self._intake.require_database()
        path, now_s = self._settings.path / name, self._clock.now_s()
        link = self._folder.link
        try:
            path.open("rb").close()
            read = child.run(read_dropped, path, self._config, link, now_s + DAY_S, is_final)
        except OSError as error:  # its owner may yet make it readable
            if is_final and self._is_unchanged(name):
                self._set_aside(name, error.strerror or "")
            return
        except InputError as error:
            if self._is_unchanged(name):
                self._set_aside(name, str(error))
            return
        if not self._is_unchanged(name):
            return
        done = self._intake.store_series(read.readings, replace=name in self._imported)
        self._imported[name] = _Imported(*self._seen[name][0], now_s, read.is_whole)
        if done.new or done.differing or (read.is_whole and not read.readings):
            counts = f"{done.new} new readings, {done.differing} unlike those stored"
            _log.info("%s: %r: %s", self._folder.link, name, "; ".join([counts, *read.notes]))

    def _is_unchanged(self, name: str) -> bool:
        try:
            return _version((self._settings.path / name).stat()) == self._seen[name][0]
        except OSError:
            return False

    def _set_aside(self, name: str, reason: str) -> None:
        shown = name.encode(errors="replace").decode()
        reason = reason if reason.startswith(shown) else at(shown, reason)
        _log.warning("%s: %r", self._folder.link, reason)
        folder = self._folder.rejected_dir
        try:
            folder.mkdir(exist_ok=True)
            places = (folder / (f"{number}-{name}" if number else name) for number in count())
            place = next(each for each in places if not os.path.lexists(each))
            note = Path(f"{place}{REASON_SUFFIX}")
            if folder.is_symlink():  # whoever drops files must not choose where we write
                raise PermissionError
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8", errors="replace") as file:
                file.write(f"{reason}\n")
            (self._settings.path / name).rename(place)
        except OSError:
            self._stuck[name] = reason
        self._report()

    def _report(self) -> None:
        reasons, text = [*self._folder.rejections(), *self._stuck.values()], None
        if reasons:
            place = self._settings.path if self._stuck else self._folder.rejected_dir
            text = _REJECTED.format(n=len(reasons), part=reasons[-1], name=place)
        self._intake.health.problem(self._folder.link, text, topic=_TOPIC)

    def _save(self) -> None:
        with suppress(OSError):  # reading a file again changes nothing
            fresh = self._state_path.with_suffix(".new")
            fresh.write_text(json.dumps(self._imported), encoding="utf-8")
            fresh.replace(self._state_path)


def _version(stat: os.stat_result) -> _Version:
    return stat.st_size, stat.st_mtime_ns
