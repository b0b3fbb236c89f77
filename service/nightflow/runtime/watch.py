"""Looks for damage and for failed work, mends what it can, and reports each as a problem."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

import psycopg

from nightflow.compute.active import ActiveConfig
from nightflow.series.calendar import DAY_S
from nightflow.status import troubles
from nightflow.status.cache import SnapshotCache
from nightflow.store import dump, examining, mending, reserve
from nightflow.store.database import Database
from nightflow_drivers import Clock

_LOOK_S = 2.0
_SCAN_EVERY_S = 7 * DAY_S
_log = logging.getLogger(__name__)


class DamageWatch:
    def __init__(
        self,
        active: ActiveConfig,
        database: Database,
        snapshots: SnapshotCache,
        clock: Clock,
        refuses_readings: Callable[[], bool],
    ) -> None:
        self._active, self._database, self._problems = active, database, snapshots.problems
        self._clock, self._snapshots, self._refuses_readings = clock, snapshots, refuses_readings
        self._failed: set[str] = set()
        self._scanned_s = 0.0
        self._server_start: object = None  # of the server that was scanned
        self._signs: object = None  # of damage, at that scan
        self._pause_s = self._paused_until_s = 0.0  # between scans, while such signs keep coming

    def run(self, stop: threading.Event) -> None:
        while True:
            self._look_at_files()
            # Damage may be what keeps the catalog from being read.
            if self._active.known_catalog() or self._database.damage_errors:
                self._scan_if_due(stop)
                self._look_at_work()
            if stop.wait(_LOOK_S):
                return

    def _look_at_files(self) -> None:
        config = self._active.config
        reserve.keep(config.data_dir)
        self._problems.report("tokens", troubles.locked_api(config))
        self._problems.report("store", troubles.mended_tables(config), topic="mended")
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

    def _scan_if_due(self, stop: threading.Event) -> None:
        """After each start of the server, once a week, and at any new sign of damage."""
        with self._database.connect() as connection:
            started = connection.execute("SELECT pg_postmaster_start_time()").fetchone()
        signs = (self._database.damage_errors, self._failed, self._refuses_readings())
        waited_s = self._clock.monotonic_s() - self._scanned_s
        if started != self._server_start or waited_s >= _SCAN_EVERY_S:
            self._pause_s = 0.0
        elif signs == self._signs or time.monotonic() < self._paused_until_s:
            return
        is_done = self._scan(stop)
        self._scanned_s, self._server_start = self._clock.monotonic_s(), started
        self._signs = signs if is_done else None
        self._pause_s = min(2 * self._pause_s + 1, DAY_S)
        self._paused_until_s = time.monotonic() + self._pause_s

    def _scan(self, stop: threading.Event) -> bool:
        """False if something is left that could be mended."""
        report = partial(self._problems.report, "database", topic="pages", critical=True)
        with self._database.connect() as connection:
            found = list(examining.harms(connection, list(dump.tables(connection)), stop.is_set))
            if stop.is_set():
                return False
            report(troubles.harmed(found))
            # New readings go on the last page, so damage there would stop every channel.
            if chosen := mending.chosen(found, drop_readings=self._refuses_readings()):
                try:
                    mending.mend(connection, chosen, self._active.config.data_dir)
                except (OSError, psycopg.DatabaseError) as error:
                    if connection.closed:
                        raise
                    _log.error("the database could not be mended: %s", error)
                    return False
                self._look_at_files()
                report(troubles.harmed([harm for harm in found if harm not in chosen]))
        return True
