"""Delivering notices: at least once, always under the same id, and no target waits for another."""

import threading
import time

from nightflow.alarming.manager import desk_of
from nightflow.alarms.types import Notice
from nightflow.config import Config
from nightflow.config.notify import LINK_PREFIX
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.notify.targets import Send, senders
from nightflow.runtime.station import Part, Station
from nightflow.store import outbox
from nightflow.store.errors import Unavailable

_AT_ONCE = 3  # each holds a database connection while it sends
_GLANCE_S = 0.25
_LOOK_S = 5.0  # for what another process left behind
_LONGEST_PAUSE_S, _LONGEST_RETRY_S = 60.0, 900.0


def check(config: Config) -> None:
    """Raises `InputError` if a target could never work. It connects to nothing."""
    senders(config)


def parts(station: Station) -> dict[str, Part]:
    turns = threading.BoundedSemaphore(_AT_ONCE)
    return {
        LINK_PREFIX + name: Sender(station, name, send, turns).run
        for name, send in senders(station.config).items()
    }


class Sender:
    def __init__(
        self, station: Station, name: str, send: Send, turns: threading.BoundedSemaphore
    ) -> None:
        self._station, self._name, self._send, self._turns = station, name, send, turns
        self._desk, self._clock = desk_of(station), station.clock
        self._failures = 0
        self._paused_until_s = 0.0
        self._is_waiting = False  # whether the outbox holds something for later

    def run(self, stop: threading.Event) -> None:
        posted, looked_s = -1, 0.0
        while not stop.wait(_GLANCE_S):
            rest_s = _LOOK_S / 5 if self._is_waiting else _LOOK_S
            is_due = posted != self._desk.posted or time.monotonic() - looked_s >= rest_s
            if is_due and self._clock.monotonic_s() >= self._paused_until_s:
                posted = self._desk.posted
                while not stop.is_set() and self._deliver_one():
                    pass
                looked_s = time.monotonic()

    def _deliver_one(self) -> bool:
        """True if it went, and another may follow at once."""
        try:
            with self._turns:
                return self._from_outbox()
        except Unavailable:
            return self._from_memory()

    def _from_outbox(self) -> bool:
        with self._station.database.transaction() as connection:
            claimed = outbox.claim(connection, self._name, self._clock.now_s())
            if claimed is None:
                # By the outbox, so that a delivery by another process mends it too.
                self._is_waiting, error = outbox.backlog(connection, self._name)
                self._station.intake.link(LINK_PREFIX + self._name, error)
                return False
            if error := self._attempt(claimed.letter.notice):
                wait_s = _doubled_s(claimed.attempts + 1, _LONGEST_RETRY_S)
                outbox.failed(connection, claimed, error, self._clock.now_s() + wait_s)
                return False
            outbox.delivered(connection, claimed, self._clock.now_s())
            return True

    def _from_memory(self) -> bool:
        letter = next((x for x in self._desk.unsent.copy() if x.target == self._name), None)
        if letter is None or self._attempt(letter.notice):
            return False
        self._desk.sent_from_memory(letter)
        return True

    def _attempt(self, notice: Notice) -> str | None:
        """The error, if any. A target that fails is left in peace, however much waits for it."""
        try:
            self._send(notice, self._clock.now_s())
        except Undelivered as error:
            self._failures, self._is_waiting = self._failures + 1, True
            pause_s = _doubled_s(self._failures, _LONGEST_PAUSE_S)
            self._paused_until_s = self._clock.monotonic_s() + pause_s
            self._station.intake.link(LINK_PREFIX + self._name, str(error))
            return str(error) or "it failed"
        self._failures = 0
        return None


def _doubled_s(failures: int, longest_s: float) -> float:
    return min(2.0 ** min(failures, 20), longest_s)
