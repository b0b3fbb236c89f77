"""Evaluates the alarm rules after each snapshot refresh."""

import threading
import time
from collections.abc import Callable

from nightflow.alarming.live_rules import LiveRules
from nightflow.alarming.manager import AlarmManager
from nightflow.alarming.overdue import OverdueWork
from nightflow.alarming.zone_rules import ZoneRules
from nightflow.alarms.record import RETIRE
from nightflow.compute.active import ActiveConfig
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.status.cache import SnapshotCache
from nightflow.status.problems import Problems
from nightflow.store import alarms, outbox
from nightflow.store.batch import CREDIBLE_S
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock

_LONGEST_WAIT_S = 1.5  # a refresh may be stuck on a database that does not answer
_STOP_CHECK_S = 0.2
_PAUSE_S = 0.02
_IDLE_SHARE = 5  # it pauses this many times as long as an evaluation took


class Evaluator:
    def __init__(
        self,
        manager: AlarmManager,
        active: ActiveConfig,
        snapshots: SnapshotCache,
        clock: Clock,
        caught_up: Callable[[], bool],
        problems: Problems | None = None,
    ) -> None:
        """The rules on days and events wait for `caught_up`: earlier results may be outdated."""
        self._manager, self._active, self._snapshots = manager, active, snapshots
        self._clock, self._caught_up = clock, caught_up
        problems = problems or Problems(clock)
        self._live = LiveRules(manager, snapshots, problems, clock)
        self._overdue = OverdueWork(problems, clock)
        self._zones: ZoneRules | None = None
        self._pruned_s: float | None = None

    def run(self, stop: threading.Event) -> None:
        refreshed = threading.Event()
        with self._snapshots.subscribed(refreshed.set):
            while not stop.is_set():
                refreshed.clear()
                began_s = time.thread_time()
                if self._clock.now_s() > CREDIBLE_S:
                    try:
                        self._evaluate(stop)
                    except Unavailable:
                        self._evaluate_in_memory()
                    except Exception:
                        # The alarms' own tables may be what is damaged, and that must be told too.
                        with self._manager.changing_in_memory() as draft:
                            self._live.evaluate(draft, self._clock.now_s())
                        raise
                pause_s = _PAUSE_S + _IDLE_SHARE * (time.thread_time() - began_s)
                stop.wait(min(pause_s, _LONGEST_WAIT_S))
                for _ in range(round(_LONGEST_WAIT_S / _STOP_CHECK_S)):
                    if stop.is_set() or refreshed.wait(_STOP_CHECK_S):
                        break

    def _evaluate(self, stop: threading.Event) -> None:
        manager, clock = self._manager, self._clock
        manager.read()
        if not self._snapshots.loaded:
            if self._live.problems.subjects():
                self._evaluate_live()
            return
        catalog = self._active.catalog
        if self._zones is None or self._zones.catalog is not catalog:
            self._retire()
            self._zones = ZoneRules(manager, self._live, self._snapshots, catalog, clock)
        if self._overdue.is_due:
            with manager.database.connect() as connection:
                self._overdue.look(connection, catalog)
        self._evaluate_live()
        if self._caught_up():
            while self._zones.evaluate_some() and not stop.wait(_PAUSE_S):
                pass
            manager.evaluations += 1
            self._prune()

    def _evaluate_live(self) -> None:
        manager, clock = self._manager, self._clock
        with manager.lock:
            self._live.evaluate(dry_run := manager.dry_run(), clock.now_s())
            if dry_run.changed:
                with manager.changing() as (draft, _):
                    self._live.evaluate(draft, clock.now_s())

    def _evaluate_in_memory(self) -> None:
        """The spool fills only while the database is down, so its alarm cannot wait for that."""
        error, since_s = self._snapshots.system.links.get("database", (None, 0.0))
        now_s = self._clock.now_s()
        if error and now_s - since_s >= self._active.config.alarms.link_delay_s:
            with self._manager.changing_in_memory() as draft:
                self._live.evaluate(draft, now_s)

    def _retire(self) -> None:
        """End the alarms that the configuration does not ask for."""
        manager, now_s = self._manager, self._clock.now_s()
        with manager.changing() as (draft, _):
            for key in manager.open:
                if not manager.scope.watches(key):
                    draft.apply(key, RETIRE, now_s)

    def _prune(self) -> None:
        config, now_s = self._active.config, self._clock.now_s()
        if self._pruned_s is None or self._clock.monotonic_s() - self._pruned_s >= HOUR_S:
            self._pruned_s = self._clock.monotonic_s()
            with self._manager.changing() as (_, connection):
                outbox.prune(connection, list(config.notify), now_s)
                alarms.prune(connection, now_s - config.alarms.keep_days * DAY_S)
