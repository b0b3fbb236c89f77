"""Starting, reloading and stopping everything, in an order that loses no reading."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Self

from nightflow.alarming import evaluator
from nightflow.compute import retention
from nightflow.compute.worker import work_off
from nightflow.config import Config
from nightflow.fleet import parts as fleet
from nightflow.ingest.intake import CREDIBLE_S
from nightflow.outputs import scada
from nightflow.outputs.api.server import HttpServer, bind, check_access
from nightflow.outputs.notify import sender
from nightflow.runtime import drivers
from nightflow.runtime.station import Part, Station
from nightflow.runtime.supervisor import Supervisor
from nightflow.store.errors import Unavailable
from nightflow.store.locks import claim_data_dir
from nightflow_drivers import Clock, InputError

_LOOK_S = 1.0  # for what another process did, and for what the clock brings
_IDLE_SHARE = 25  # the board rests this many times as long as its refresh took
_LONGEST_REST_S = 10.0
_PROOF_S = 3.0  # past a flush, for which a database that keeps failing must stay up
_RESTART_KEYS: dict[str, Callable[[Config], object]] = {
    "data_dir": lambda config: config.data_dir,
    "database.url": lambda config: config.database.url,
    "http.listen": lambda config: config.http.listen,
    "http.tls_cert": lambda config: (config.http.tls_cert, config.http.tls_key),
    "http.max_connections": lambda config: config.http.max_connections,
}
_log = logging.getLogger(__name__)


def check(config: Config) -> None:
    """Raise `InputError` for what would stop a start, short of connecting or listening."""
    check_access(config)
    sender.check(config)
    scada.check(config)


class Service:
    """A context manager. `prepare` runs once, when the database first answers."""

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        prepare: Callable[[Station], None] | None = None,
    ) -> None:
        self._config, self._clock, self._prepare = config, clock or Clock(), prepare
        self._running = ExitStack()
        self._board_turned_s = time.monotonic()
        self.fatal: InputError | None = None  # set if waiting cannot help

    def __enter__(self) -> Self:
        config = self._config
        with ExitStack() as stack:
            stack.enter_context(closing(claim_data_dir(config.data_dir)))
            check(config)
            listener = stack.enter_context(bind(config.http.listen, "http.listen"))
            station = self.station = Station(config, self._clock)
            stack.callback(station.database.close)
            stack.callback(station.intake.close)
            station.intake.start()
            own = {"database": self._connect, "worker": self._work, "board": self._show}
            self._core = Supervisor(own, station.intake.health)
            self._crew = Supervisor(self._parts(), station.intake.health)
            self._http = HttpServer(station, listener)
            self.url = self._http.url
            self._http_thread = threading.Thread(target=self._http.run, name="http", daemon=True)
            stack.callback(self._stop_threads)
            self._http_thread.start()
            self._core.start()
            self._crew.start()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def is_sound(self, within_s: float) -> bool:
        """Whether the threads that nothing restarts are alive, and the board has turned lately."""
        turning = time.monotonic() - self._board_turned_s < within_s
        return turning and self._http_thread.is_alive() and self.station.intake.is_alive()

    def reload(self, config: Config) -> None:
        """Put a new configuration in force, or raise `InputError` and keep the old one."""
        station, old = self.station, self.station.config
        for key, read in _RESTART_KEYS.items():
            if read(config) != read(old):
                raise InputError(f"{key}: changing it needs a restart")
        check(config)
        self._crew.stop()
        try:
            station.adopt(config)
            self._crew = Supervisor(self._parts(), station.intake.health)
        except InputError:
            station.adopt(old)
            self._crew = Supervisor(self._parts(), station.intake.health)
            raise
        finally:
            self._crew.start()

    def _parts(self) -> dict[str, Part]:
        parts: dict[str, Part] = {}
        for subject in (drivers, evaluator, sender, fleet, retention, scada):
            parts |= subject.parts(self.station)
        return parts

    def _stop_threads(self) -> None:
        self._http.stop()
        self._core.ask_to_stop()
        self.station.work_due.set()
        self.station.board_due.set()
        self._crew.stop()
        self._http_thread.join(10)
        self._core.stop()

    def _connect(self, stop: threading.Event) -> None:
        """Bring the database back after any outage, restarting the embedded one if need be."""
        station, was_up, pause_s = self.station, False, _LOOK_S
        back_s, relapsed = -math.inf, False
        while not stop.is_set():
            proof_s = station.config.spool.flush_s + _PROOF_S
            try:
                if was_up and station.database.error:
                    station.intake.link("database", station.database.error)
                    # One with a full disk connects, and fails each write: that is one outage.
                    if relapsed := relapsed or time.monotonic() - back_s < proof_s:
                        stop.wait(_LOOK_S)
                    station.connect()
                    back_s = time.monotonic()
                else:
                    station.connect()
                if not (relapsed := relapsed and time.monotonic() - back_s < proof_s):
                    station.intake.link("database", None)
                was_up, pause_s = True, _LOOK_S
            except Unavailable as error:
                station.intake.link("database", str(error))
                stop.wait(pause_s)
                pause_s = min(1.2 * pause_s, 10 * _LOOK_S)
            except InputError as error:
                if not was_up:
                    self.fatal = error
                    return
                station.intake.link("database", str(error))
                stop.wait(10 * _LOOK_S)
            stop.wait(_LOOK_S / 4)

    def _work(self, stop: threading.Event) -> None:
        station = self.station
        while not stop.is_set():
            station.work_due.clear()
            if station.clock.now_s() > CREDIBLE_S:
                with suppress(Unavailable):
                    self._work_once(stop)
            station.work_due.wait(_LOOK_S)
            stop.wait(0.05)

    def _work_once(self, stop: threading.Event) -> None:
        station = self.station
        catalog = station.catalog
        if self._prepare:
            self._prepare(station)
            self._prepare = None
        work_off(
            station.database,
            catalog,
            station.clock,
            lambda: stop.is_set() or station.config is not catalog.config,
            station.board_due.set,
        )
        if not station.caught_up and not stop.is_set():
            station.refresh_board()
            station.caught_up = True
            station.board_due.set()

    def _show(self, stop: threading.Event) -> None:
        station = self.station
        while not stop.is_set():
            station.board_due.clear()
            began_s = time.thread_time()
            station.refresh_board()
            self._board_turned_s = time.monotonic()
            stop.wait(min(max(_IDLE_SHARE * (time.thread_time() - began_s), 0.05), _LONGEST_REST_S))
            station.board_due.wait(_LOOK_S)
