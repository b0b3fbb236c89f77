"""A year of one zone's days or hours over HTTP, among 100 million readings, beside release 1.0.0.

That release fills the database and is measured first. Then this one upgrades it.
"""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg

from benchmarks import seed
from benchmarks.internals import IS_BASELINE, Catalog, open_database
from benchmarks.releases import baseline, current
from benchmarks.rig import database_url, judged, scratch, sized, zones_text
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S
from nightflow.store.database import Database
from tests.support.basics import eventually
from tests.support.service import Process

DAYS, EVERY_S, REQUESTS = 365, 60, sized(200, 60)
ZONES = sized(191, 4)  # 191 make 100 million readings, and take 10 GB of disk
PATHS = {"zones/z{}/days": DAYS, "channels/c{}/hours": 24 * DAYS, "zones/z{}/hours": 24 * DAYS}


def _fill(database: Database, end_s: float) -> None:
    ids, start_s = range(1, ZONES + 1), end_s - DAYS * DAY_S

    def fill_week(first_s: float) -> None:
        seed.readings(database, ids, first_s, min(first_s + 7 * DAY_S, end_s), EVERY_S)

    seed.hours(database, ids, start_s, end_s)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fill_week, np.arange(start_s, end_s, 7 * DAY_S).tolist()))
    with database.connect() as connection:
        connection.execute("ANALYZE")
        connection.execute("VACUUM hours")  # as autovacuum would have


def _is_idle(url: str) -> bool:
    query = """SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
        AND state <> 'idle' AND pid <> pg_backend_pid()"""
    with psycopg.connect(url, autocommit=True) as connection:
        for _ in range(10):
            time.sleep(0.05)
            if connection.execute(query).fetchall()[0][0]:
                return False
    return True


def timed(url: str, end_s: float) -> tuple[int, dict[str, list[float]]]:
    """The database's size, and each path's median and 95th percentile in ms."""
    with scratch() as folder, Process(folder, zones_text(ZONES), url) as service:
        config = load_config(service.config)
        with open_database(config) as database:
            catalog = Catalog.of(config, database)
            if IS_BASELINE:
                _fill(database, end_s)
            seed.freeze(database, catalog, end_s)
            with database.connect() as connection:
                query = "SELECT pg_database_size(current_database())"
                size = connection.execute(query).fetchall()[0][0]
        service.start(wait_for="/healthz")
        eventually(service.answers, 1800)
        eventually(lambda: _is_idle(url), 600)  # after a start, every page is checked for damage
        chance, figures = random.Random(1), {}
        for path, rows in PATHS.items():
            took_ms = []
            for _ in range(REQUESTS):
                began_s = time.monotonic()
                response = service.http.get(f"/api/v1/{path.format(chance.randrange(ZONES))}")
                took_ms.append(1000 * (time.monotonic() - began_s))
                assert len(response.json()[path.rpartition("/")[2]]) >= rows
            figures[path] = np.percentile(took_ms, [50, 95]).tolist()
    return size, figures


def measure() -> Iterator[str]:
    end_s = time.time() // DAY_S * DAY_S
    with database_url() as url:
        (size, old), (_, new) = (each.call(timed, url, end_s) for each in (baseline(), current()))
    yield f"{ZONES * DAYS * DAY_S // EVERY_S:,} readings of {ZONES} zones, in {size / 1e9:.1f} GB"
    for path, (median, p95) in new.items():
        figure = f"{path.format('N')}: median {median:.0f} ms, p95 {p95:.0f} ms"
        figure += "; 1.0.0: {:.0f} and {:.0f}".format(*old[path])
        yield judged(figure, "p95 under 50 ms", p95 < 50)
