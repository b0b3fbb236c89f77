"""Working off the queue. Any number of workers can share a database."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from nightflow import memory
from nightflow.compute.active import ActiveConfig
from nightflow.compute.catalog import Catalog
from nightflow.compute.close_hours import close_hours
from nightflow.compute.run_zones import run_zones
from nightflow.config import Config
from nightflow.store import queue
from nightflow.store.batch import CREDIBLE_S
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock

_STAGE_S = 30.0  # the longest that one stage keeps the other waiting
_LONGEST_DEFERRAL_S = 60.0
_POLL_S = 1.0  # for work that another process queued, or that the clock brings


def work_off(
    database: Database,
    catalog: Catalog,
    clock: Clock,
    should_stop: Callable[[], bool] = lambda: False,
    on_step: Callable[[], None] = lambda: None,
) -> None:
    """Compute all that is due: hours first, so that a zone is not replayed for each piece."""
    with database.connect() as connection:
        busy = queue.has_work(connection, clock.now_s())
    while busy:
        busy = False
        for stage in (close_hours, run_zones):
            deadline_s = time.monotonic() + _STAGE_S
            while time.monotonic() < deadline_s:
                if should_stop():
                    return
                with memory.worker_turn(), database.transaction() as connection:
                    if not stage(connection, catalog, clock.now_s()):
                        break
                busy = True
                on_step()


class Worker:
    """Keeps the queue empty in a running service."""

    def __init__(
        self, active: ActiveConfig, database: Database, clock: Clock, in_backlog: Callable[[], bool]
    ) -> None:
        self._in_backlog = in_backlog
        self._active, self._database, self._clock = active, database, clock
        self._due = threading.Event()
        self._config: Config | None = None  # of the last pass
        self.caught_up = False  # whether the work found at the start is done

    def wake(self) -> None:
        """Call it after queueing work."""
        self._due.set()

    def run(
        self,
        stop: threading.Event,
        prepare: Callable[[], None],
        on_step: Callable[[], None],
        on_first_results: Callable[[], None],
    ) -> None:
        """`prepare` precedes each pass. `on_first_results` returns before `caught_up` is set."""
        active = self._active

        def should_stop(catalog: Catalog) -> bool:
            return stop.is_set() or active.config is not catalog.config

        while not stop.is_set():
            self._due.clear()
            if self._clock.now_s() > CREDIBLE_S and (catalog := active.known_catalog()):
                with suppress(Unavailable):
                    prepare()
                    if self._config and self._config is not catalog.config:
                        # A step under the old settings may have ended after the reload's look.
                        catalog.mark_changed(self._database)
                    self._config = catalog.config
                    work_off(
                        self._database, catalog, self._clock, partial(should_stop, catalog), on_step
                    )
                    if not self.caught_up and not stop.is_set():
                        on_first_results()
                        self.caught_up = True
                        on_step()
            self._due.wait(_POLL_S)
            stop.wait(0.05)
            # Computing during a backlog halves the speed of reading it, and has to be done again.
            limit_s = time.monotonic() + _LONGEST_DEFERRAL_S
            while self.caught_up and self._in_backlog() and time.monotonic() < limit_s:
                if stop.wait(0.1):
                    return
