"""The periodic job that saves faults, updates counters' rates and rebuilds the snapshots."""

import threading
import time
from contextlib import suppress

from nightflow.compute.active import ActiveConfig
from nightflow.compute.rates import CounterRates
from nightflow.compute.stored import channel_states
from nightflow.config import Config
from nightflow.status.cache import SnapshotCache
from nightflow.status.health import Health
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock

_POLL_S = 1.0  # for what another process stored, and for values that go stale
_IDLE_SHARE = 25  # it pauses this many times as long as a refresh took
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 10.0


class Refresher:
    def __init__(
        self,
        active: ActiveConfig,
        database: Database,
        health: Health,
        snapshots: SnapshotCache,
        clock: Clock,
    ) -> None:
        self._active, self._database, self._health = active, database, health
        self._snapshots, self._clock = snapshots, clock
        self._config: Config | None = None
        self._rates = CounterRates()
        self._due, self._lock = threading.Event(), threading.Lock()
        self.refreshed_s = time.monotonic()  # by `run`, for the watchdog

    def wake(self) -> None:
        self._due.set()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._due.clear()
            began_s = time.thread_time()
            self.refresh()
            self.refreshed_s = time.monotonic()
            pause_s = _IDLE_SHARE * (time.thread_time() - began_s)
            stop.wait(min(max(pause_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S))
            self._due.wait(_POLL_S)

    def refresh(self) -> None:
        with self._lock:
            config, catalog = self._active.config, self._active.known_catalog()
            if config is not self._config:
                self._config, self._rates = config, CounterRates()
                self._snapshots.adopt(config, self._rates)
            if catalog and catalog.config is config:
                with suppress(Unavailable), self._database.connect() as connection:
                    self._health.save_faults(connection, catalog.channel_ids)
                    states = channel_states(connection, catalog)
                    self._rates.update(connection, catalog, states, self._clock.now_s())
                    self._snapshots.load(connection, catalog, states)
            self._snapshots.rebuild()
