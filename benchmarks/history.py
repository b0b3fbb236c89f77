"""A year of one zone's days or hours over HTTP, with 100 million readings stored."""

import os
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import seed
from benchmarks.rig import database_url, judged, scratch, zones_text
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S
from tests.support.basics import eventually
from tests.support.service import Process

READINGS = int(os.environ.get("NIGHTFLOW_BENCH_READINGS", "100000000"))  # takes 10 GB of disk
DAYS, EVERY_S, REQUESTS = 365, 60, 200


def measure() -> Iterator[str]:
    zones = -(-READINGS // (DAYS * DAY_S // EVERY_S))
    end_s = time.time() // DAY_S * DAY_S
    start_s = end_s - DAYS * DAY_S
    with (
        scratch() as folder,
        database_url() as url,
        Process(folder, zones_text(zones), url) as service,
    ):
        config = load_config(service.config)
        with open_database(config) as database:
            catalog, ids = Catalog.of(config, database), range(1, zones + 1)

            def fill(first_s: float) -> None:
                seed.readings(database, ids, first_s, min(first_s + 7 * DAY_S, end_s), EVERY_S)

            with ThreadPoolExecutor(2) as pool:
                list(pool.map(fill, np.arange(start_s, end_s, 7 * DAY_S).tolist()))
            seed.hours(database, ids, start_s, end_s)
            seed.freeze(database, catalog, end_s)
            with database.connect() as connection:
                count, size = connection.execute(
                    "SELECT count(*), pg_database_size(current_database()) FROM readings"
                ).fetchall()[0]
                connection.execute("ANALYZE")
                connection.execute("VACUUM hours")  # as autovacuum would have
        yield f"{count:,} readings of {zones} zones, in {size / 1e9:.1f} GB"
        service.start(wait_for="/healthz")
        eventually(service.answers, 1800)
        chance = random.Random(1)
        for path, key, rows in (
            ("zones/z{}/days", "days", DAYS),
            ("channels/c{}/hours", "hours", 24 * DAYS),
            ("zones/z{}/hours", "hours", 24 * DAYS),
        ):
            took_ms = []
            for _ in range(REQUESTS):
                began_s = time.monotonic()
                response = service.http.get(f"/api/v1/{path.format(chance.randrange(zones))}")
                took_ms.append(1000 * (time.monotonic() - began_s))
                assert len(response.json()[key]) == rows
            median, p95 = np.percentile(took_ms, [50, 95])
            figure = f"{path.format('N')}: median {median:.0f} ms, p95 {p95:.0f} ms"
            yield judged(figure, "p95 under 50 ms", p95 < 50)
