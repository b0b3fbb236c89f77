"""Builds the parts, and starts, reloads and stops them in an order that loses no reading."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Self

from nightflow import memory
from nightflow.alarming.evaluator import Evaluator
from nightflow.alarming.manager import AlarmManager
from nightflow.compute import retention
from nightflow.compute.active import ActiveConfig
from nightflow.compute.stored import database_of, read_days
from nightflow.compute.worker import Worker
from nightflow.config import Config
from nightflow.fleet import parts as fleet
from nightflow.ingest.intake import Intake
from nightflow.method.types import Day
from nightflow.outputs import scada
from nightflow.outputs.api.context import ApiContext
from nightflow.outputs.api.server import HttpServer, bind, check_access
from nightflow.outputs.context import OutputContext
from nightflow.outputs.notify import sender
from nightflow.outputs.report.mailer import Mailer
from nightflow.outputs.setup.file import ConfigFile, Controls
from nightflow.parts import Part
from nightflow.runtime import drivers, reloading
from nightflow.runtime.refresher import Refresher
from nightflow.runtime.supervisor import Supervisor
from nightflow.runtime.watch import DamageWatch
from nightflow.status.cache import SnapshotCache
from nightflow.status.health import Health
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.locks import claim_data_dir
from nightflow_drivers import Clock, InputError

_RETRY_S = 1.0
_STABLE_S = 3.0  # past a flush, for which a database that keeps failing must stay up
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
    memory.machine_mb()
    check_access(config)
    drivers.check(config)
    sender.check(config)
    scada.check(config)


class Service:
    """A context manager. `prepare` runs once, when the database first answers."""

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        prepare: Callable[[Config, Database], None] | None = None,
        path: Path | None = None,  # the configuration's file, if the page may edit it
    ) -> None:
        self._first_config, self.clock, self._prepare = config, clock or Clock(), prepare
        self._running = ExitStack()
        self._changing = threading.Lock()  # a signal and the page may both ask for a reload
        controls = Controls(check, self.reload, self._paused)
        self._file = ConfigFile(path, controls) if path else None
        self.fatal: InputError | None = None  # set if waiting cannot help

    def __enter__(self) -> Self:
        config = self._first_config
        with ExitStack() as stack:
            stack.enter_context(closing(claim_data_dir(config.data_dir)))
            check(config)
            listener = stack.enter_context(bind(config.http.listen, "http.listen"))
            self._build(config, stack)
            self.intake.start()
            self._permanent, self._reloadable = Supervisor(self.health), Supervisor(self.health)
            self._bases, parts = reloading.bases(config), self._reloadable_parts()
            self._http = HttpServer(self._api_context(), listener)
            self.url = self._http.url
            self._http_thread = threading.Thread(target=self._http.run, name="http", daemon=True)
            stack.callback(self._stop_threads)
            self._http_thread.start()
            self._permanent.start(self._permanent_parts())
            self._reloadable.start(parts)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def is_ready(self) -> bool:
        """Whether the database is up, and the work found at the start is done."""
        has_catalog = self.active.known_catalog() is not None
        return self.worker.caught_up and not self.database.error and has_catalog

    def is_alive(self, within_s: float) -> bool:
        """Whether the threads that nothing restarts run, and the snapshots are this recent."""
        is_recent = time.monotonic() - self.refresher.refreshed_s < within_s
        return is_recent and self._http_thread.is_alive() and self.intake.is_alive()

    def reload(self, config: Config) -> None:
        """Put a new configuration in force, or raise `InputError` and keep the old one."""
        with self._changing:
            self._reload(config)

    @contextmanager
    def _paused(self, link: str) -> Iterator[None]:
        """Stop a link's driver meanwhile, so that another client can use its port."""
        with self._changing:
            self._reloadable.stop(but=self._reloadable.running() - {link})
            try:
                yield
            finally:
                self._reloadable.start(drivers.build(self.active.config, self.clock, self.intake))

    def _reload(self, config: Config) -> None:
        old = self.active.config
        for key, read in _RESTART_KEYS.items():
            if read(config) != read(old):
                raise InputError(f"{key}: changing it needs a restart")
        check(config)
        bases = reloading.bases(config)
        kept = reloading.unchanged(self._bases, bases, self.health) & self._reloadable.running()
        self._reloadable.stop(but=kept)
        try:
            self._adopt(config, kept)
        except InputError:
            self._adopt(old, kept)
            raise
        self._bases = bases

    def _build(self, config: Config, stack: ExitStack) -> None:
        """The objects that outlast a reload."""
        clock = self.clock
        database = self.database = stack.enter_context(closing(database_of(config)))
        active = self.active = ActiveConfig(config, database)
        health = self.health = Health(clock)
        self.intake = Intake(config, database, health, clock, self._on_stored)
        stack.callback(self.intake.close)
        self.worker = Worker(active, database, clock, self.intake.is_receiving_backlog)
        self.alarms: AlarmManager = AlarmManager(
            active, database, clock, lambda: self.snapshots.rebuild()
        )
        self.snapshots: SnapshotCache = SnapshotCache(
            config, database, health, self.intake.spool, clock, lambda: self.alarms.standing
        )
        self.refresher = Refresher(active, database, health, self.snapshots, clock)

    def _permanent_parts(self) -> dict[str, Part]:
        work = partial(
            self.worker.run,
            prepare=self._prepare_once,
            on_step=self.refresher.wake,
            on_first_results=self.refresher.refresh,
        )
        watch = DamageWatch(
            self.active, self.database, self.snapshots, self.clock, lambda: self.intake.is_refused
        )
        return {
            "database": self._keep_connected,
            "worker": work,
            "snapshots": self.refresher.run,
            "watch": watch.run,
        }

    def _reloadable_parts(self, kept: Collection[str] = ()) -> dict[str, Part]:
        """The parts that a reload builds anew, unless they are `kept`. Add a new one here."""
        active, config, clock = self.active, self.active.config, self.clock
        database, health, snapshots, alarms = (
            self.database,
            self.health,
            self.snapshots,
            self.alarms,
        )
        outputs = OutputContext(
            config, clock, snapshots, health, self.is_ready, self._read_days, alarms
        )
        return {
            **drivers.build(config, clock, self.intake),
            "alarms": Evaluator(
                alarms, active, snapshots, clock, lambda: self.worker.caught_up, health.problems
            ).run,
            **sender.parts(config, alarms, database, health, clock),
            **fleet.parts(active, database, health, self.intake.spool, clock, self._on_stored),
            "reports": Mailer(active, database, health, clock, self._is_up_to_date).run,
            "upkeep": partial(retention.run, active, database, clock, report=health.problem),
            **scada.parts(outputs, kept),
        }

    def _is_up_to_date(self) -> bool:
        return self.is_ready() and not self.intake.is_receiving_backlog()

    def _api_context(self) -> ApiContext:
        return ApiContext(
            active=self.active,
            clock=self.clock,
            database=self.database,
            snapshots=self.snapshots,
            alarms=self.alarms,
            is_ready=self.is_ready,
            store_readings=self.intake.store_now,
            wake_worker=self.worker.wake,
            config_file=self._file,
        )

    def _adopt(self, config: Config, kept: Collection[str]) -> None:
        """Switch to another configuration, while of the reloadable parts only the `kept` run."""
        self.active.config = config
        self.intake.adopt(config)
        sources = (source for link, source in config.sources.items() if link in kept)
        self.health.forget_faults(kept, {name for source in sources for name in source.channels})
        self.refresher.refresh()
        self._reloadable.start(self._reloadable_parts(kept))

    def _stop_threads(self) -> None:
        self._http.stop()
        self._permanent.ask_to_stop()
        self._wake()
        with self._changing:
            self._reloadable.stop()
        self._http_thread.join(10)
        self._permanent.stop()

    def _wake(self) -> None:
        self.worker.wake()
        self.refresher.wake()

    def _on_stored(self, readings: int) -> None:
        self.health.count_stored(readings)
        self._wake()

    def _read_days(self, zone: str, first: date, last: date) -> list[Day]:
        return read_days(self.database, self.active.catalog, zone, first, last)

    def _prepare_once(self) -> None:
        if self._prepare:
            self._prepare(self.active.config, self.database)
            self._prepare = None

    def _connect(self) -> None:
        if self.active.connect():
            self.intake.hurry()
            self._wake()

    def _keep_connected(self, stop: threading.Event) -> None:
        """Bring the database back after any outage, restarting the embedded one if need be."""
        report = partial(self.health.link, "database")
        was_up, pause_s, back_s, relapsed = False, _RETRY_S, -math.inf, False
        while not stop.is_set():
            stable_s = self.active.config.spool.flush_s + _STABLE_S
            try:
                if was_up and self.database.error:
                    report(self.database.error)
                    # One with a full disk connects, and fails each write: that is one outage.
                    if relapsed := relapsed or time.monotonic() - back_s < stable_s:
                        stop.wait(_RETRY_S)
                    self._connect()
                    back_s = time.monotonic()
                else:
                    self._connect()
                if not (relapsed := relapsed and time.monotonic() - back_s < stable_s):
                    report(None)
                was_up, pause_s = True, _RETRY_S
            except Unavailable as error:
                report(str(error))
                stop.wait(pause_s)
                pause_s = min(1.2 * pause_s, 10 * _RETRY_S)
            except InputError as error:
                if not was_up:
                    self.fatal = error
                    return
                report(str(error))
                stop.wait(10 * _RETRY_S)
            stop.wait(_RETRY_S / 4)
