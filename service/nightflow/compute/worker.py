"""Working off the queue. Any number of workers can share a database."""

import time
from collections.abc import Callable

from nightflow.compute.catalog import Catalog
from nightflow.compute.close_hours import close_hours
from nightflow.compute.run_zones import run_zones
from nightflow.store import queue
from nightflow.store.database import Database
from nightflow_drivers import Clock

_TURN_S = 30.0  # neither stage starves the other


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
            deadline_s = time.monotonic() + _TURN_S
            while time.monotonic() < deadline_s:
                if should_stop():
                    return
                with database.transaction() as connection:
                    if not stage(connection, catalog, clock.now_s()):
                        break
                busy = True
                on_step()
