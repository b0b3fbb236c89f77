"""Looks for damage and for failed work, and reports each as a problem of the service."""

import threading

from nightflow.compute.active import ActiveConfig
from nightflow.series.calendar import DAY_S
from nightflow.status import troubles
from nightflow.status.cache import SnapshotCache
from nightflow.store import damage, dump, reserve
from nightflow.store.database import Database
from nightflow_drivers import Clock

_LOOK_S = 2.0
_SCAN_EVERY_S = 7 * DAY_S


class DamageWatch:
    def __init__(
        self, active: ActiveConfig, database: Database, snapshots: SnapshotCache, clock: Clock
    ) -> None:
        self._active, self._database, self._problems = active, database, snapshots.problems
        self._clock, self._snapshots = clock, snapshots
        self._failed: set[str] = set()
        self._scanned_s = -float(_SCAN_EVERY_S)

    def run(self, stop: threading.Event) -> None:
        while True:
            self._look_at_files()
            if self._active.known_catalog():
                self._look_at_work()
                if self._clock.monotonic_s() - self._scanned_s >= _SCAN_EVERY_S:
                    self._scan(stop)
            if stop.wait(_LOOK_S):
                return

    def _look_at_files(self) -> None:
        config = self._active.config
        reserve.keep(config.data_dir)
        self._problems.report("tokens", troubles.locked_api(config))
        for name, reason in troubles.replaced_files(config).items():
            self._problems.report(name, reason)

    def _look_at_work(self) -> None:
        with self._database.connect() as connection:
            failed = set(troubles.failed_work(connection, self._active.config))
        # An alarm from before a restart or a restore ends as soon as its work is done.
        alarmed = {
            alarm.subject
            for alarm in self._snapshots.alarms
            if (alarm.kind, alarm.severity) == ("service_fault", "critical")
            and alarm.subject.startswith(("channels.", "zones."))
        }
        for subject in failed | self._failed | alarmed:
            reason = troubles.WORK_FAILS if subject in failed else None
            self._problems.report(subject, reason, topic="work", critical=True)
        self._failed = failed
        for subject in self._problems.subjects():
            table, _, name = subject.partition(".")
            if table in ("channels", "zones") and name not in getattr(self._active.config, table):
                self._problems.forget(subject)  # a reload has removed it

    def _scan(self, stop: threading.Event) -> None:
        with self._database.connect() as connection:
            pages = damage.scan(connection, list(dump.tables(connection)), stop.is_set)
        if not stop.is_set():
            self._scanned_s = self._clock.monotonic_s()
            self._problems.report(
                "database", troubles.unreadable(pages), topic="pages", critical=True
            )
