"""Buffers readings and stores them, so that no driver waits for storage.

`_append` adds to a list in memory, which two threads empty. The store thread writes the list
straight to the database every `flush_s`, which spares the disk two syncs, and also drains the
spool into the database. The spool thread writes the list to the spool: at once if a sender
waits for an acknowledgement, and otherwise only if the database is slow or down.

There are two locks. `_changed` guards the list and its counters. It is never held during I/O,
so `_append` returns at once. The exception is back-pressure: if the list is over its limit, a
sender that wants an acknowledgement waits on `_changed` until a thread has taken the list.

`_ack_lock` keeps acknowledgements in the order of the appends, as MQTT requires. A thread
holds it from taking a list that may contain callbacks until they have all run, or the list has
been put back. It is always taken before `_changed`. The store thread normally leaves such a
list to the spool thread and so needs no `_ack_lock`: a hung database delays no acknowledgement.
Only when the spool cannot be written does the store thread take it, and acknowledge after its
own commit.

Readings that the store thread has taken stay in `_in_flight` until the commit, so that `close`
can still spool them if the database hangs. Storing a reading twice changes nothing.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nightflow.config import Config
from nightflow.ingest import storing
from nightflow.ingest.clock_steps import ClockSteps
from nightflow.status.health import Health
from nightflow.store.batch import CREDIBLE_S, EARLIEST_S, LATEST_S, Batch, by_gateway
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.spool import FILE_NAME, Spool, SpoolError
from nightflow_drivers import Clock, Reading
from nightflow_drivers.messages import message

_BATCH_READINGS = 30_000
_BUSY_READINGS = 4_000
_BUSY_WAIT_S = 0.1
_MAX_WAITING = 80_000  # in memory, about 10 MB
_BACKLOG_READINGS = 16  # this many to acknowledge at once means that a sender is catching up
_BACKLOG_OVER_S = 1.0
_RETRY_S = 1.0
_CLOSE_S = 10.0
_REFUSED_WAIT_S = 5.0
_REFUSED = message(
    "alarm.readings_refused",
    "The database refuses readings, so they wait in the spool. Run nightflow doctor.",
)
_log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    readings: Sequence[Reading]
    clock_period: int
    on_durable: Callable[[], None] | None


class Buffer:
    def __init__(
        self,
        config: Config,
        database: Database,
        health: Health,
        clock: Clock,
        on_stored: Callable[[int], None],
    ) -> None:
        """`on_stored` is called after each commit, with the number of readings in it."""
        self._config, self.health = config, health
        max_bytes = int(config.spool.max_mb * 2**20)
        self.spool = Spool(config.data_dir / FILE_NAME, max_bytes, must_open=True)
        self._database, self._clock, self._on_stored = database, clock, on_stored
        self._clock_steps = ClockSteps(clock, self.spool)
        self._changed = threading.Condition(threading.Lock())
        self._waiting: list[_Entry] = []
        self._in_flight: list[_Entry] = []  # on their way to the database, and nowhere else
        self._waiting_readings = 0
        self._waiting_since_s = 0.0
        self._acknowledging = False
        self._spool_failing = False
        self.is_refused = False  # by a database that answers
        self._backlog_until_s = 0.0
        self._ack_lock = threading.Lock()
        self._flush_now = threading.Event()
        self._closing = False
        self._threads = [
            threading.Thread(target=self._spool_loop, name="spool", daemon=True),
            threading.Thread(target=self._store_loop, name="store", daemon=True),
        ]

    def adopt(self, config: Config) -> None:
        self._config, self.spool.max_bytes = config, int(config.spool.max_mb * 2**20)

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def is_alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def close(self) -> None:
        """Make everything durable."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._flush_now.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(_CLOSE_S)
        self._to_spool(self._in_flight)  # the database hangs; a repeat would change nothing
        self._spool_waiting()
        self.spool.count_loss(sum(len(e.readings) for e in self._waiting if not e.on_durable))
        self.spool.close()

    def _append(
        self, readings: Sequence[Reading], on_durable: Callable[[], None] | None = None
    ) -> None:
        self.health.saw(readings)
        if on_durable and len(readings) >= _BACKLOG_READINGS:
            self._backlog_until_s = time.monotonic() + _BACKLOG_OVER_S
        with self._changed:
            while on_durable and self._waiting_readings > _MAX_WAITING and not self._closing:
                if not self._changed.wait(_RETRY_S) and self._spool_failing:
                    break
            if first := not self._waiting:
                self._waiting_since_s = time.monotonic()
            self._waiting.append(_Entry(readings, self._clock_steps.period, on_durable))
            self._waiting_readings += len(readings)
            if first or (on_durable and not self._acknowledging):
                self._changed.notify_all()
            self._acknowledging |= on_durable is not None
            if self._waiting_readings >= _BATCH_READINGS:
                self._flush_now.set()
            if self._waiting_readings > _MAX_WAITING:
                self._changed.notify_all()

    def hurry(self) -> None:
        """Store what is buffered without waiting for `flush_s`."""
        self._flush_now.set()

    def is_receiving_backlog(self) -> bool:
        return time.monotonic() < self._backlog_until_s

    @property
    def waiting_readings(self) -> int:
        with self._changed:
            in_memory = self._waiting_readings + sum(len(e.readings) for e in self._in_flight)
        return in_memory + self.spool.readings

    def _watch_clock(self) -> None:
        if self._clock_steps.check():
            self._on_clock_step()

    def _on_clock_step(self) -> None:
        """For a subclass: the gateway's clock has just stepped."""

    def _before_flush(self) -> None:
        """For a subclass: the store thread is about to store what waits."""

    def _take(self, *, acknowledging: bool) -> list[_Entry]:
        with self._changed:
            if self._acknowledging and not acknowledging:
                return []
            entries, self._waiting = self._waiting, []
            self._waiting_readings, self._acknowledging = 0, False
            if not acknowledging:
                self._in_flight = entries
            self._changed.notify_all()
            return entries

    def _put_back(self, entries: list[_Entry]) -> None:
        """With nowhere to write, memory holds the newest; a sender keeps the unacknowledged."""
        with self._changed:
            entries = entries + self._waiting
            excess = sum(len(entry.readings) for entry in entries) - _MAX_WAITING
            self._waiting, dropped = [], 0
            for entry in entries:
                if dropped < excess and (not entry.on_durable or excess - dropped > _MAX_WAITING):
                    dropped += len(entry.readings)
                else:
                    self._waiting.append(entry)
            self._waiting_readings = excess + _MAX_WAITING - dropped
            self._acknowledging = any(entry.on_durable for entry in self._waiting)
        self.spool.count_loss(dropped)

    def _spool_loop(self) -> None:
        while not self._closing:
            with self._changed:
                wait_s = self._waiting_since_s + self._config.spool.flush_s + _RETRY_S
                wait_s -= time.monotonic()
                urgent = self._acknowledging or self._waiting_readings > _MAX_WAITING
                if not self._closing and (not self._waiting or (wait_s > 0 and not urgent)):
                    self._changed.wait(wait_s if self._waiting else None)
                    continue
            if not self._spool_waiting():
                self._flush_now.set()
                with self._changed:
                    self._changed.wait_for(lambda: self._closing, _RETRY_S)

    def _spool_waiting(self) -> bool:
        with self._ack_lock:
            entries = self._take(acknowledging=True)
            if not self._to_spool(entries):
                return False
            _acknowledge(entries)
        if self.spool.readings >= _BUSY_READINGS and not self._database.error:
            self._flush_now.set()
        return True

    def _to_spool(self, entries: list[_Entry]) -> bool:
        try:
            if any(entry.readings for entry in entries):
                self.spool.put(_batch(entries))
                self._spool_failing = False
                self.health.link("spool", None)
        except SpoolError as error:
            self._spool_failing = True
            self.health.link("spool", str(error))
            self._put_back(entries)
            return False
        return True

    def _store_loop(self) -> None:
        wait_s = 0.0
        while True:
            self._flush_now.wait(wait_s)
            self._flush_now.clear()
            last, wait_s = self._closing, self._config.spool.flush_s
            self._watch_clock()
            self._clock_steps.confirm()
            self._before_flush()
            try:
                # Under a backlog, follow up soon: its tail should not wait for the next flush.
                if self._flush() >= _BUSY_READINGS:
                    wait_s = _BUSY_WAIT_S
                if not self._database.error:
                    self.is_refused = False
                    self.health.problem("store", None)
            except Unavailable:
                pass
            except Exception:  # noqa: BLE001 - the readings are in the spool, and polling goes on
                if not self.is_refused:
                    _log.exception("the database refused readings; they wait in the spool")
                self.is_refused = True
                self.health.problem("store", _REFUSED, critical=True)
                with self._changed:
                    self._changed.wait_for(lambda: self._closing, _REFUSED_WAIT_S)
            if last:
                return

    def _flush(self) -> int:
        """Store all that waits. Gives the number of readings that came from the spool."""
        if self._database.error or self._clock.now_s() < CREDIBLE_S:
            return 0
        for correction in self._clock_steps.unapplied():
            storing.correct(self._config, self._database, correction, self._clock.now_s())
            self._clock_steps.applied(1)
            self._on_stored(0)
        count = 0
        with suppress(SpoolError):
            while not self._closing and (taken := self.spool.take(_BATCH_READINGS)):
                mark, batch = taken
                self._store(batch)
                self.spool.confirm(mark, len(batch))
                count += len(batch)
                if len(batch) < _BATCH_READINGS:
                    break
                self._flush_memory()
        self._flush_memory()
        return count

    def _flush_memory(self) -> None:
        if self._spool_failing:
            with self._ack_lock:
                entries = self._take(acknowledging=True)
                try:
                    self._store(_batch(entries))
                except Exception:
                    self._put_back(entries)
                    raise
                _acknowledge(entries)
        elif entries := self._take(acknowledging=False):
            try:
                self._store(_batch(entries))
            except Exception:
                self._to_spool(entries)
                raise
            finally:
                self._in_flight = []

    def _store(self, batch: Batch) -> None:
        self._watch_clock()  # a step just now must move these, not have them dropped
        batch = self._clock_steps.correct(batch)
        # A device may send old history, but the gateway's own stamp is never old.
        earliest_s = np.where(by_gateway(batch.rows["stamp"]), CREDIBLE_S, EARLIEST_S)
        credible = (batch.rows["time_s"] >= earliest_s) & (batch.rows["time_s"] < LATEST_S)
        if credible.any():
            batch = Batch(batch.names, batch.rows[credible])
            storing.store(self._config, self._database, batch, self._clock.now_s())
            self._on_stored(int(credible.sum()))
        if lost := int((~credible).sum()):
            _log.error("dropped %d readings from a boot whose clock was never set", lost)
            self.spool.count_loss(lost)


def _batch(entries: list[_Entry]) -> Batch:
    periods = dict.fromkeys(entry.clock_period for entry in entries)
    batches = [
        Batch.of(
            [r for entry in entries if entry.clock_period == period for r in entry.readings], period
        )
        for period in periods
    ]
    return batches[0] if len(batches) == 1 else Batch.join(batches)


def _acknowledge(entries: list[_Entry]) -> None:
    for entry in entries:
        if entry.on_durable:
            entry.on_durable()
