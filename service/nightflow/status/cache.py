"""The latest snapshots, kept in memory so that no output waits for the database."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nightflow.alarms.types import Alarm
from nightflow.compute.rates import CounterRates
from nightflow.config import Config
from nightflow.status.builder import SnapshotBuilder
from nightflow.status.health import Health
from nightflow.status.snapshot import SystemSnapshot, ZoneSnapshot
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.spool import Spool
from nightflow_drivers import Clock


class SnapshotCache(SnapshotBuilder):
    """It only reads. `zones`, `channels`, `alarms` and `system` are replaced whole."""

    def __init__(
        self,
        config: Config,
        database: Database,
        health: Health,
        spool: Spool,
        clock: Clock,
        standing_alarms: Callable[[], tuple[Alarm, ...]],
    ) -> None:
        super().__init__(config, health, CounterRates())
        self._database, self._spool, self._clock = database, spool, clock
        self._standing_alarms = standing_alarms
        self._started_s = clock.monotonic_s()
        self._listeners: list[Callable[[], None]] = []
        self.rebuild()

    def zone(self, name: str) -> ZoneSnapshot:
        if (snapshot := self.zones.get(name)) is None:
            raise Unavailable("the configuration is being reloaded")
        return snapshot

    @contextmanager
    def subscribed(self, listener: Callable[[], None]) -> Iterator[None]:
        """Call `listener`, which must not block, after each rebuild."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def rebuild(self) -> None:
        """From memory alone. With the database down, what is known goes on ageing."""
        with self._lock:
            alarms = self._standing_alarms()
            self.build(alarms, self._clock.now_s())
            self.system, self.alarms = self._system(), alarms
        for listener in list(self._listeners):
            listener()

    def _system(self) -> SystemSnapshot:
        spool, disk = self._spool, shutil.disk_usage(self.config.data_dir)
        runs_s = (results.summary["until_s"] for results in list(self._results.values()))
        return SystemSnapshot(
            started_s=self._clock.now_s() - (self._clock.monotonic_s() - self._started_s),
            database_error=self._database.error,
            links=dict(self._health.links),
            stored_readings=self._health.stored_readings,
            spool_readings=spool.readings,
            spool_percent=100 * spool.size_bytes / spool.max_bytes,
            dropped_readings=spool.dropped,
            damaged_spools=spool.damaged,
            disk_percent=100 * disk.used / max(disk.used + disk.free, 1),
            disk_free_mb=disk.free / 2**20,
            last_run_s=max(runs_s, default=0) or None,
        )
