"""Delivering notices: at least once, always under the same id, and no target waits for another."""

import threading
import time
from contextlib import suppress

from nightflow.alarming.manager import AlarmManager
from nightflow.alarms.steps import StepNotice
from nightflow.alarms.types import Notice
from nightflow.config import Config
from nightflow.config.notify import LINK_PREFIX
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.notify.targets import Send, senders
from nightflow.parts import Part
from nightflow.status.health import Health
from nightflow.store import outbox
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock

_AT_ONCE = 3  # each holds a database connection while it sends
_STOP_CHECK_S = 0.25
_POLL_S = 5.0  # for what another process left behind
_LONGEST_PAUSE_S, _LONGEST_RETRY_S = 60.0, 900.0


def check(config: Config) -> None:
    """Raises `InputError` if a target could never work. It connects to nothing."""
    senders(config)


def parts(
    config: Config, alarms: AlarmManager, database: Database, health: Health, clock: Clock
) -> dict[str, Part]:
    slots = threading.BoundedSemaphore(_AT_ONCE)
    return {
        LINK_PREFIX + name: Sender(name, send, slots, alarms, database, health, clock).run
        for name, send in senders(config).items()
    }


class Sender:
    def __init__(
        self,
        name: str,
        send: Send,
        slots: threading.BoundedSemaphore,
        alarms: AlarmManager,
        database: Database,
        health: Health,
        clock: Clock,
    ) -> None:
        self._name, self._send, self._slots = name, send, slots
        self._alarms, self._database, self._health, self._clock = alarms, database, health, clock
        self._failures = 0
        self._paused_until_s = 0.0
        self._is_waiting = False  # whether the outbox holds something for later

    def run(self, stop: threading.Event) -> None:
        posted, polled_s = -1, 0.0
        while not stop.wait(_STOP_CHECK_S):
            rest_s = _POLL_S / 5 if self._is_waiting else _POLL_S
            is_due = posted != self._alarms.posted or time.monotonic() - polled_s >= rest_s
            if is_due and self._clock.monotonic_s() >= self._paused_until_s:
                posted = self._alarms.posted
                while not stop.is_set() and self._deliver_one():
                    pass
                polled_s = time.monotonic()

    def _deliver_one(self) -> bool:
        """True if it went, and another may follow at once."""
        if item := next((x for x in self._alarms.unsent.copy() if x.target == self._name), None):
            if self._attempt(item.notice):
                return False
            self._alarms.sent_from_memory(item)
            return True
        with suppress(Unavailable), self._slots:
            return self._from_outbox()
        return False

    def _from_outbox(self) -> bool:
        with self._database.transaction() as connection:
            claimed = outbox.claim(connection, self._name, self._clock.now_s())
            if claimed is None:
                # By the outbox, so that a delivery by another process clears the fault too.
                self._is_waiting, error = outbox.backlog(connection, self._name)
                self._health.link(LINK_PREFIX + self._name, error)
                return False
            if failure := self._attempt(claimed.notice):
                asked_s = failure.retry_after_s
                wait_s = asked_s or _doubled_s(claimed.attempts + 1, _LONGEST_RETRY_S)
                cause = str(failure) or "it failed"
                outbox.failed(connection, claimed, cause, self._clock.now_s() + wait_s, asked_s)
                return False
            outbox.delivered(connection, claimed, self._clock.now_s())
            return True

    def _attempt(self, notice: Notice | StepNotice) -> Undelivered | None:
        """The error, if any. A target that fails gets a pause, however much waits for it."""
        try:
            self._send(notice, self._clock.now_s())
        except Undelivered as error:
            self._failures, self._is_waiting = self._failures + 1, True
            pause_s = error.retry_after_s or _doubled_s(self._failures, _LONGEST_PAUSE_S)
            self._paused_until_s = self._clock.monotonic_s() + pause_s
            self._health.link(LINK_PREFIX + self._name, str(error))
            return error
        self._failures = 0
        return None


def _doubled_s(failures: int, longest_s: float) -> float:
    return min(2.0 ** min(failures, 20), longest_s)
