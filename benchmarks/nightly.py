"""An ordinary hour, and the run after midnight in which each zone gets its day, beside 1.0.0.

Workers are processes that share the queue, as at a centre. Their start-up is not timed.
"""

import gc
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.synchronize import Barrier
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks import seed
from benchmarks.internals import NEW_INSTALLATION, Catalog, open_database, work_off
from benchmarks.rig import SPAWN, database_url, judged, scratch, sized, zones_text
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.store import queue
from nightflow.store.database import Database
from tests.support.clock import ManualClock, seconds
from tests.support.service import write_config

DAYS, EVERY_S = 90, 900
CORES = len(os.sched_getaffinity(0))
MIDNIGHT_S = seconds("2025-06-02T00:00:00+00:00")  # a Monday, when the usual week is learnt anew


class Cost(NamedTuple):
    took_s: float
    cpu_s: float  # of the workers and of the database


def _work(path: Path, hour_s: float, together: Barrier) -> None:
    clock, config = ManualClock(), load_config(path)
    clock.advance(hour_s + 120 - clock.now_s())
    with open_database(config) as database:
        catalog = Catalog.of(config, database)
        catalog.outdated(database)  # works out the digests, as the service does at its start
        gc.freeze()  # as the service does
        for step in range(4):
            together.wait()
            if step == 1:
                work_off(database, catalog, clock)


def _cpu_s(database: Database, workers: list[int]) -> dict[int, float]:
    with database.connect() as connection:
        query = "SELECT pid FROM pg_stat_activity WHERE datname = current_database()"
        backends = [pid for (pid,) in connection.execute(query)]
    used_s = {}
    for pid in workers + backends:
        with suppress(psutil.NoSuchProcess):
            used_s[pid] = sum(psutil.Process(pid).cpu_times()[:2])
    return used_s


def run_hour(folder: Path, zones: int, hour_s: float, since_s: float) -> tuple[float, float]:
    """Store the readings up to an hour's end, and give the `Cost` of computing it."""
    path, ids = folder / "station.toml", range(1, zones + 1)
    with open_database(load_config(path)) as database:
        seed.readings(database, ids, since_s + EVERY_S, hour_s + 1, EVERY_S)
        with database.connect() as connection:
            queue.mark_channels(connection, [(n, since_s, hour_s + HOUR_S) for n in ids])
        seed.vacuum(database)
        together = SPAWN.Barrier(CORES + 1, timeout=7200)
        workers = [SPAWN.Process(target=_work, args=(path, hour_s, together)) for _ in range(CORES)]
        for worker in workers:
            worker.start()
        pids = [worker.pid for worker in workers]
        together.wait()
        before_s, began_s = _cpu_s(database, pids), time.monotonic()
        together.wait()
        together.wait()
        took_s, after_s = time.monotonic() - began_s, _cpu_s(database, pids)
        together.wait()
        for worker in workers:
            worker.join()
        with database.connect() as connection:
            query = "SELECT count(*) FROM zones WHERE (summary ->> 'until_s')::float8 = %s"
            assert connection.execute(query, [hour_s]).fetchall() == [(zones,)]
    return took_s, sum(used_s - before_s.get(pid, 0) for pid, used_s in after_s.items())


def fill(folder: Path, zones: int, url: str) -> None:
    config = load_config(write_config(folder, zones_text(zones), url, top=NEW_INSTALLATION))
    with open_database(config) as database:
        catalog = Catalog.of(config, database)
        seed.hours(database, range(1, zones + 1), MIDNIGHT_S - DAYS * DAY_S, MIDNIGHT_S - DAY_S)
        seed.freeze(database, catalog, MIDNIGHT_S - DAY_S)
        catalog.mark_changed(database)


def stored(folder: Path, zones: int) -> str:
    config = load_config(folder / "station.toml")
    with open_database(config) as database, database.connect() as connection:
        query = "SELECT count(*) FROM days WHERE result ->> 'best_leak_m3' IS NOT NULL"
        assert connection.execute(query).fetchall() == [(zones * DAYS,)]
        day_bytes, zone_bytes = connection.execute(
            "SELECT pg_total_relation_size('days'), pg_total_relation_size('zones')"
        ).fetchall()[0]
    return f"{day_bytes / zones / DAYS:.0f} bytes a day, {zone_bytes / zones / 1e3:.0f} kB of state"


def run(releases: list, zones: int) -> tuple[list[list[Cost]], str]:
    """For a replay, an ordinary hour and the night, each release's cost; and the bytes stored."""
    with ExitStack() as stack:
        folders = [stack.enter_context(scratch()) for _ in releases]
        urls = [stack.enter_context(database_url()) for _ in releases]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda r, f, u: r.call(fill, f, zones, u), releases, folders, urls))
        costs, since_s = [], MIDNIGHT_S - 4 * DAY_S
        for hour_s in (MIDNIGHT_S - 2 * HOUR_S, MIDNIGHT_S - HOUR_S, MIDNIGHT_S):
            costs.append(
                [
                    Cost(*release.call(run_hour, folder, zones, hour_s, since_s))
                    for release, folder in zip(releases, folders, strict=True)
                ]
            )
            since_s = hour_s
        return costs, stored(folders[0], zones)


def measure() -> Iterator[str]:
    from benchmarks.releases import baseline, current  # 1.0.0 cannot import it

    zones = sized(10_000, 500)
    (replay, (hour, old_hour), (night, old_night)), sizes = run([current(), baseline()], zones)
    ratio = hour.cpu_s / old_hour.cpu_s
    figure = f"an ordinary hour of {zones:,} zones: {hour.cpu_s:.1f} s of processor"
    figure += f", {ratio:.2f} of 1.0.0's {old_hour.cpu_s:.1f} s"
    yield judged(figure, "a quarter", ratio <= 0.25)
    ratio = night.took_s / old_night.took_s
    figure = f"the night, by {CORES} workers: {night.took_s:.1f} s"
    yield judged(f"{figure}, {ratio:.2f} of 1.0.0's {old_night.took_s:.1f} s", "half", ratio <= 0.5)
    each_s = night.took_s * 10_000 / zones
    yield judged(f"  {each_s:.0f} s for 10,000 zones", "under 60 s", each_s < 60)
    yield f"  {night.cpu_s:.1f} s of processor; 1.0.0: {old_night.cpu_s:.1f} s"
    yield f"replaying {DAYS} days: {replay[0].took_s:.0f} s; 1.0.0: {replay[1].took_s:.0f} s"
    yield f"stored for a zone: {sizes}"
    ((_, _, (small,)), _) = run([current()], zones // 10)
    ratio = night.took_s / small.took_s
    figure = f"the night of {zones // 10:,} zones: {small.took_s:.1f} s; ten times as many take"
    yield judged(f"{figure} {ratio:.1f} times as long", "at most 12", ratio <= 12)
