"""Noticing that the gateway's clock has stepped, and so that earlier stamps were false.

An era is a stretch of time stamped by a clock that no time server has confirmed. Its
readings carry its number. When the clock steps, they are moved by the same step.
"""

import logging
import secrets
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from nightflow.store.batch import Batch
from nightflow.store.restamp import Correction
from nightflow.store.spool import Spool, SpoolError
from nightflow_drivers import Clock

STEP_S = 10.0  # a smaller change is not worth moving readings for
_DRIFT = 1e-3  # ten times a poor crystal's: a step below this share of the era is only drift
_KEPT = 16
_log = logging.getLogger(__name__)


class ClockSteps:
    def __init__(self, clock: Clock, spool: Spool) -> None:
        self._clock, self._spool = clock, spool
        self._lock = threading.RLock()
        self._offset_s = clock.now_s() - clock.monotonic_s()
        saved = spool.read_note("eras") or {}
        self._corrections = [Correction(*row) for row in saved.get("corrections", [])]
        self._unapplied: int = saved.get("unapplied", 0)
        self.last_shift_s = 0.0
        self.era, self._began_s = 0, clock.monotonic_s()
        # Within one boot the monotonic clock runs on, so a step while stopped is seen too.
        if saved.get("era") and saved["boot"] == _boot() and saved["began_s"] <= self._began_s:
            self.era, self._began_s = saved["era"], saved["began_s"]
            self._offset_s = saved["offset_s"]
            self.check()
        elif not clock.synchronised():
            self.era = self._new_era()
            self._save()

    def check(self) -> bool:
        """Look for a step. True if there has been one since the last look."""
        clock = self._clock
        if abs(clock.now_s() - clock.monotonic_s() - self._offset_s) < STEP_S:
            return False
        with self._lock:
            # Read twice: a thread that slept between the two clocks must not look like a step.
            monotonic_s, now_s = clock.monotonic_s(), clock.now_s()
            shift_s = now_s - monotonic_s - self._offset_s
            if abs(shift_s) < STEP_S or clock.monotonic_s() - monotonic_s > 1:
                return False
            next_era = 0 if clock.synchronised() else self._new_era()
            if self.era and abs(shift_s) > _DRIFT * (monotonic_s - self._began_s):
                start_s, end_s = self._began_s + self._offset_s, monotonic_s + self._offset_s
                correction = Correction(self.era, start_s - 60, end_s + 60, shift_s, next_era)
                self._corrections = [*self._corrections, correction][-_KEPT:]
                self._unapplied = min(self._unapplied + 1, _KEPT)
                _log.warning("the clock stepped by %+.0f s: moving earlier readings", shift_s)
            else:
                self._began_s = monotonic_s
                _log.warning("the clock stepped by %+.0f s", shift_s)
            self.era, self._offset_s, self.last_shift_s = next_era, now_s - monotonic_s, shift_s
            self._save()
            return True

    def confirm(self) -> None:
        """End the era if a time server now agrees with the clock."""
        if self.era and self._clock.synchronised():
            with self._lock:
                self.check()
                self.era = 0
                self._save()

    def unapplied(self) -> list[Correction]:
        """Corrections that the database has not had."""
        with self._lock:
            return self._corrections[len(self._corrections) - self._unapplied :]

    def applied(self, count: int) -> None:
        with self._lock:
            self._unapplied = max(self._unapplied - count, 0)
            self._save()

    def correct(self, batch: Batch) -> Batch:
        """A batch that was on its way when the clock stepped, under its true times."""
        if not self._corrections:
            return batch
        rows = batch.rows.copy()
        for era, start_s, end_s, shift_s, next_era in self._corrections:
            times_s = rows["time_s"]
            moved = np.flatnonzero((rows["era"] == era) & (times_s >= start_s) & (times_s <= end_s))
            rows["time_s"][moved] += round(shift_s, 6)
            rows["era"][moved] = next_era
        return Batch(batch.names, rows)

    def _new_era(self) -> int:
        used = {self.era, *(correction.era for correction in self._corrections)}
        while (era := 1 + secrets.randbelow(2**15 - 1)) in used:
            pass
        return era

    def _save(self) -> None:
        note = {
            "era": self.era,
            "boot": _boot(),
            "began_s": self._began_s,
            "offset_s": self._offset_s,
            "corrections": self._corrections,
            "unapplied": self._unapplied,
        }
        with suppress(SpoolError):
            self._spool.write_note("eras", note)


def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return secrets.token_hex()
