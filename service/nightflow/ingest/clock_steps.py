"""Detecting a step of the gateway's clock, which shows that earlier timestamps were wrong.

While no time server has confirmed the clock, the time up to its next step is one clock period.
The period has a random number, which its readings carry in their `era` column; 0 means a
confirmed clock. When the clock steps, the period's readings are moved by the same step.
"""

import logging
import secrets
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from nightflow.store.batch import Batch
from nightflow.store.restamp import STEP_S, Correction
from nightflow.store.spool import Spool, SpoolError
from nightflow_drivers import Clock

_DRIFT = 1e-3  # ten times a poor crystal's: a step below this share of the period is only drift
_MAX_CORRECTIONS = 16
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
        self.period, self._began_s = 0, clock.monotonic_s()
        # Within one boot the monotonic clock runs on, so a step while stopped is seen too.
        if saved.get("era") and saved["boot"] == _boot() and saved["began_s"] <= self._began_s:
            self.period, self._began_s = saved["era"], saved["began_s"]
            self._offset_s = saved["offset_s"]
            self.check()
        elif not clock.synchronised():
            self.period = self._new_period()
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
            next_period = 0 if clock.synchronised() else self._new_period()
            if self.period and abs(shift_s) > _DRIFT * (monotonic_s - self._began_s):
                start_s, end_s = self._began_s + self._offset_s, monotonic_s + self._offset_s
                correction = Correction(self.period, start_s - 60, end_s + 60, shift_s, next_period)
                self._corrections = [*self._corrections, correction][-_MAX_CORRECTIONS:]
                self._unapplied = min(self._unapplied + 1, _MAX_CORRECTIONS)
                _log.warning("the clock stepped by %+.0f s: moving earlier readings", shift_s)
            else:
                self._began_s = monotonic_s
                _log.warning("the clock stepped by %+.0f s", shift_s)
            self.period, self._offset_s, self.last_shift_s = (
                next_period,
                now_s - monotonic_s,
                shift_s,
            )
            self._save()
            return True

    def confirm(self) -> None:
        """End the period if a time server now agrees with the clock."""
        if self.period and self._clock.synchronised():
            with self._lock:
                self.check()
                self.period = 0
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
        for period, start_s, end_s, shift_s, next_period in self._corrections:
            times_s = rows["time_s"]
            moved = np.flatnonzero(
                (rows["era"] == period) & (times_s >= start_s) & (times_s <= end_s)
            )
            rows["time_s"][moved] += round(shift_s, 6)
            rows["era"][moved] = next_period
        return Batch(batch.names, rows)

    def _new_period(self) -> int:
        used = {self.period, *(correction.era for correction in self._corrections)}
        while (period := 1 + secrets.randbelow(2**15 - 1)) in used:
            pass
        return period

    def _save(self) -> None:
        note = {
            "era": self.period,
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
