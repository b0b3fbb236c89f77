"""The run after midnight: the last hour closes, and each zone gets its day.

Workers are processes that share the queue, as at a centre. Their start-up is not timed.
"""

import gc
import os
import time
from collections.abc import Iterator
from multiprocessing.synchronize import Barrier
from pathlib import Path

from benchmarks import seed
from benchmarks.rig import SPAWN, database_url, judged, scratch, zones_text
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.compute.worker import work_off
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.store import queue
from tests.support.clock import ManualClock, seconds
from tests.support.service import write_config

DAYS, EVERY_S = 90, 900
CORES = len(os.sched_getaffinity(0))
MIDNIGHT_S = seconds("2025-06-02T00:00:00+00:00")  # a Monday, when the usual week is learnt anew


def _work(path: Path, hour_s: float, together: Barrier) -> None:
    clock, config = ManualClock(), load_config(path)
    clock.advance(hour_s + 120 - clock.now_s())
    with open_database(config) as database:
        catalog = Catalog.of(config, database)
        gc.freeze()  # as the service does
        together.wait()
        work_off(database, catalog, clock)
        together.wait()


def _timed(path: Path, hour_s: float, count: int) -> float:
    together = SPAWN.Barrier(count + 1, timeout=3600)
    workers = [SPAWN.Process(target=_work, args=(path, hour_s, together)) for _ in range(count)]
    for worker in workers:
        worker.start()
    together.wait()
    began_s = time.monotonic()
    together.wait()
    took_s = time.monotonic() - began_s
    for worker in workers:
        worker.join()
    return took_s


def run(zones: int) -> tuple[list[float], str]:
    """Seconds for a replay, for a night, and for the next night by one worker; bytes stored."""
    with scratch() as folder, database_url() as url:
        config = load_config(path := write_config(folder, zones_text(zones), url))
        with open_database(config) as database:
            catalog, ids = Catalog.of(config, database), range(1, zones + 1)
            filled_s = MIDNIGHT_S - 4 * DAY_S

            def run_at(hour_s: float, workers: int = CORES) -> float:
                nonlocal filled_s
                seed.readings(database, ids, filled_s, hour_s + 1, EVERY_S)
                with database.connect() as connection:
                    queue.mark_channels(connection, [(n, filled_s, hour_s + 1) for n in ids])
                filled_s = hour_s + EVERY_S
                seed.vacuum(database)
                return _timed(path, hour_s, workers)

            seed.hours(database, ids, MIDNIGHT_S - DAYS * DAY_S, MIDNIGHT_S - DAY_S)
            seed.freeze(database, catalog, MIDNIGHT_S - DAY_S)
            catalog.mark_changed(database)
            took_s = [run_at(MIDNIGHT_S - HOUR_S), run_at(MIDNIGHT_S)]
            run_at(MIDNIGHT_S + 23 * HOUR_S)
            took_s.append(run_at(MIDNIGHT_S + DAY_S, workers=1))
            with database.connect() as connection:
                query = "SELECT count(*) FROM days WHERE result ->> 'best_leak_m3' IS NOT NULL"
                assert connection.execute(query).fetchall() == [(zones * (DAYS + 1),)]
                day_bytes, zone_bytes = connection.execute(
                    "SELECT pg_total_relation_size('days'), pg_total_relation_size('zones')"
                ).fetchall()[0]
    day, state = day_bytes / zones / (DAYS + 1), zone_bytes / zones
    return took_s, f"{day:.0f} bytes a day, {state / 1e3:.0f} kB of state"


def measure() -> Iterator[str]:
    (_, small_s, alone_s), _ = run(1000)
    yield f"1,000 zones: {small_s:.1f} s by {CORES} workers, {alone_s:.1f} s by one"
    (replay_s, large_s, alone_s), sizes = run(10_000)
    figure = f"10,000 zones: {large_s:.1f} s by {CORES} workers, {alone_s:.1f} s by one"
    yield judged(figure, "under 60 s", large_s < 60)
    yield judged(f"  {large_s / small_s:.1f} times as long", "at most 12", large_s <= 12 * small_s)
    yield f"  replaying all {DAYS} days: {replay_s:.0f} s by {CORES} workers"
    yield f"  stored for a zone: {sizes}"
