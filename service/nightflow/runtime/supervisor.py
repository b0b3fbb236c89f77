"""Threads that are started and stopped together, and restarted if they fail."""

import logging
import threading
import time
from collections.abc import Mapping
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
    def __init__(self, parts: Mapping[str, Part], health: Health) -> None:
        self._stop, self._health = threading.Event(), health
        self._threads = [
            threading.Thread(target=self._keep_running, args=item, name=item[0], daemon=True)
            for item in parts.items()
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def ask_to_stop(self) -> None:
        self._stop.set()

    def stop(self) -> None:
        self._stop.set()
        deadline_s = time.monotonic() + _STOP_S
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(deadline_s - time.monotonic(), 0))
            if thread.is_alive():
                _log.warning("%s: did not stop in time", thread.name)
            if self._health.problems.of(thread.name):
                # A reload may remove the part; if not, it will soon have failed again.
                self._health.problems.report(thread.name, None, topic="part")

    def _keep_running(self, name: str, part: Part) -> None:
        pause_s, refused, failures = _FIRST_PAUSE_S, False, 0
        report = partial(self._health.problems.report, name, topic="part", critical=True)
        while not self._stop.is_set():
            began_s = time.monotonic()
            recovered = threading.Timer(_RECOVERED_S, self._health.link, (name, None))
            mended = threading.Timer(_MENDED_S, report, (None,))
            mended.daemon = True
            try:
                mended.start()
                if refused:
                    recovered.start()
                part(self._stop)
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
            self._stop.wait(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
