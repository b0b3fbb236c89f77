"""Threads that are started and stopped together, and restarted if they fail."""

import logging
import threading
import time
from collections.abc import Collection, Mapping
from functools import partial

from nightflow.parts import Part
from nightflow.status.health import Health
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 300.0
_RECOVERED_S = 10.0  # a part that has run this long has its last error cleared
_STOP_S = 15.0
_FAILURES = 3  # in a row, which make an alarm
_MENDED_S = 60.0  # it ends once the part has run this long
_KEEPS_FAILING = message(
    "alarm.part_failing",
    "This part of the service keeps failing ({error}). "
    "Run nightflow doctor, and see the service's log.",
)
_log = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, health: Health) -> None:
        self._health = health
        self._threads: dict[str, tuple[threading.Thread, threading.Event]] = {}

    def running(self) -> set[str]:
        return {name for name, (thread, _) in self._threads.items() if thread.is_alive()}

    def start(self, parts: Mapping[str, Part]) -> None:
        """Start those that have not been started, or have been stopped since."""
        for name, part in parts.items():
            if name not in self._threads:
                stop = threading.Event()
                run = partial(self._keep_running, name, part, stop)
                thread = threading.Thread(target=run, name=name, daemon=True)
                self._threads[name] = thread, stop
                thread.start()

    def ask_to_stop(self, but: Collection[str] = ()) -> None:
        for name, (_, stop) in self._threads.items():
            if name not in but:
                stop.set()

    def stop(self, but: Collection[str] = ()) -> None:
        self.ask_to_stop(but)
        deadline_s = time.monotonic() + _STOP_S
        for name in [name for name in self._threads if name not in but]:
            thread, _ = self._threads.pop(name)
            if thread.is_alive():
                thread.join(max(deadline_s - time.monotonic(), 0))
            if thread.is_alive():
                _log.warning("%s: did not stop in time", thread.name)
            if self._health.problems.of(thread.name):
                # A reload may remove the part; if not, it will soon have failed again.
                self._health.problems.report(thread.name, None, topic="part")

    def _keep_running(self, name: str, part: Part, stop: threading.Event) -> None:
        pause_s, refused, failures = _FIRST_PAUSE_S, False, 0
        report = partial(self._health.problems.report, name, topic="part", critical=True)
        while not stop.is_set():
            began_s = time.monotonic()
            recovered = threading.Timer(_RECOVERED_S, self._health.link, (name, None))
            mended = threading.Timer(_MENDED_S, report, (None,))
            mended.daemon = True
            try:
                mended.start()
                if refused:
                    recovered.start()
                part(stop)
            except Unavailable:
                pause_s = _FIRST_PAUSE_S
            except InputError as error:
                refused = True
                self._health.link(name, str(error))
            except Exception as error:  # noqa: BLE001 - nobody is there to restart it
                _log.exception("%s: failed, and will be started again", name)
                failures = 1 if time.monotonic() - began_s > _LONGEST_PAUSE_S else failures + 1
                if failures >= _FAILURES:
                    # Only its type: a library's words may quote an address with a password.
                    report(_KEEPS_FAILING.format(error=type(error).__name__))
            else:
                return
            finally:
                recovered.cancel()
                mended.cancel()
            if time.monotonic() - began_s > _LONGEST_PAUSE_S:
                pause_s = _FIRST_PAUSE_S
            stop.wait(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
