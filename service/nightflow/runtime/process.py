"""The service as a Unix process: signals, the log, and systemd's watchdog."""

import gc
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from nightflow import memory
from nightflow.config import Config
from nightflow.runtime.service import Service
from nightflow_drivers import InputError

_STUCK_S = 300.0
_GC_EVERY = 50_000
_TICK_S = 0.2
_WATCHDOG_EVERY_S = 5.0
_SYSLOG_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}
_log = logging.getLogger("nightflow")


class _JournalFormatter(logging.Formatter):
    """journald adds the time, and reads each line's priority from its prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelname, 6)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def set_up_logging() -> None:
    handler = logging.StreamHandler()
    stream = os.fstat(sys.stderr.fileno())
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for name in ("nightflow", "nightflow_drivers"):
        logging.getLogger(name).setLevel(logging.INFO)


def serve(
    service: Service, reread: Callable[[], Config], on_ready: Callable[[], None] = lambda: None
) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP puts `reread()` in force, if it is valid."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.append(number))
    memory.keep_heap_small()
    with service:
        _log.info("listening on %s", service.url)
        _tell_systemd("READY=1")
        # Readings are many and hold no cycles; by default each 700 would start a collection.
        gc.collect()
        gc.freeze()
        gc.set_threshold(_GC_EVERY)
        announced, fed_s = False, 0.0
        while set(received) <= {signal.SIGHUP}:
            if service.fatal:
                raise service.fatal
            if received:
                received.remove(signal.SIGHUP)
                _reload(service, reread)
            if not announced and service.is_ready():
                announced = True
                memory.give_back()  # what catching up took
                _log.info("ready")
                on_ready()
            if time.monotonic() - fed_s > _WATCHDOG_EVERY_S:
                if not service.is_alive(_STUCK_S):
                    _log.critical("a vital thread has stopped; exiting, to be started again")
                    sys.exit(1)
                fed_s = time.monotonic()
                _tell_systemd("WATCHDOG=1")
            time.sleep(_TICK_S)
        _tell_systemd("STOPPING=1")
    _log.info("stopped")


def _reload(service: Service, reread: Callable[[], Config]) -> None:
    _tell_systemd(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        service.reload(reread())
    except InputError as error:
        _log.error("the configuration was not reloaded, and the old one stays in force: %s", error)
    else:
        _log.info("the configuration was reloaded")
    _tell_systemd("READY=1")


def _tell_systemd(message: str) -> None:
    """sd_notify(3)."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1)
            channel.sendto(message.encode(), "\0" + path[1:] if path[0] == "@" else path)
