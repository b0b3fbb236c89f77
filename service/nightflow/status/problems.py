"""What is wrong with the service itself: a part that keeps failing, work left undone, damage."""

import logging
import threading
from typing import NamedTuple

from nightflow_drivers import Clock

_log = logging.getLogger(__name__)


class Problem(NamedTuple):
    reason: str
    since_s: float
    critical: bool


class Problems:
    """Each subject that has one is a `service_fault` alarm. Logs changes only."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._by_subject: dict[str, dict[str, Problem]] = {}

    def report(
        self, subject: str, reason: str | None, *, topic: str = "", critical: bool = False
    ) -> None:
        """Say what is wrong and what to do, as a `message`; None says that it is well.

        A subject `zones.NAME` or `channels.NAME` ties the alarm to those zones. Reports with
        different topics do not replace each other. A report stands until it is taken back, or the
        process ends: repeat it after a restart.
        """
        with self._lock:
            own = self._by_subject.setdefault(subject, {})
            before = own.get(topic)
            if reason:
                since_s = before.since_s if before else self._clock.now_s()
                own[topic] = Problem(reason, since_s, critical)
                if not before:
                    _log.error("%s: %s", subject, reason)
            elif own.pop(topic, None):
                _log.info("%s: working again", subject)

    def forget(self, subject: str) -> None:
        with self._lock:
            self._by_subject.pop(subject, None)

    def of(self, subject: str) -> list[Problem] | None:
        """None if nothing has been said about it, good or bad."""
        with self._lock:
            own = self._by_subject.get(subject)
            return None if own is None else list(own.values())

    def any_critical(self) -> bool:
        with self._lock:
            return any(it.critical for own in self._by_subject.values() for it in own.values())

    def subjects(self) -> list[str]:
        """Those that have a problem now."""
        with self._lock:
            return [subject for subject, own in self._by_subject.items() if own]
