"""A station's database, driven step by step with no service."""

from contextlib import contextmanager

import numpy as np
import psycopg

from nightflow.compute import retention
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.compute.worker import work_off
from nightflow.config import load_config
from nightflow.ingest.importing import import_readings
from tests.service.plant import START_S, hourly
from tests.support.clock import ManualClock
from tests.support.service import write_config

DAY_S = 86400
COUNTER = """
[channels.outlet]
kind = "counter"
unit = "L"
scale = {scale}

[channels.spare]
kind = "counter"
unit = "m3"

[zones.north]
inflow = ["outlet"]
"""


def counts(days, every_s=3600):
    """The litres of a station that supplies 2,640 m³ a day, from midnight to midnight."""
    total = np.append(0, np.cumsum(hourly(days)[1] * 1000))
    times_s = START_S + np.arange(0, days * DAY_S + 1, every_s, dtype=float)
    return times_s, np.interp(times_s, START_S + 3600 * np.arange(len(total)), total).round()


class Site:
    def __init__(self, folder, url):
        self.folder, self.url, self.clock = folder, url, ManualClock()
        self.database = None
        self.configure()

    def configure(self, keep_days=10, scale=1):
        top = f"database.keep_readings_days = {keep_days}"
        self.path = write_config(self.folder, COUNTER.format(scale=scale), self.url, top=top)
        self.config = load_config(self.path)

    def store(self, times_s, values, channel="outlet", **options):
        series = {channel: (np.array(times_s, float), np.array(values, float))}
        return import_readings(self.config, self.database, series, **options)

    def compute(self):
        catalog = Catalog.of(self.config, self.database)
        catalog.mark_changed(self.database)
        work_off(self.database, catalog, self.clock)

    def live(self, days, every_s=3600):
        self.clock.advance(days * DAY_S + 3600)
        self.store(*counts(days, every_s))
        self.compute()

    def tidy(self):
        return retention.tidy(self.database, self.config, self.clock)

    def rows(self, query, *parameters):
        with self.database.connect() as connection:
            cursor = connection.execute(query, parameters)
            return cursor.fetchall() if cursor.description else None

    def reading_days(self, channel="outlet"):
        """Each reading's time, in days from the start."""
        query = "SELECT date_part('epoch', time) FROM channel_readings WHERE channel = %s"
        return (np.sort([row[0] for row in self.rows(query, channel)]) - START_S) / DAY_S

    def results(self):
        queries = ("hours ORDER BY channel_id, start", "days ORDER BY 1, 2")
        return [self.rows(f"SELECT * FROM {query}") for query in queries]

    def supplied_m3(self):
        return [row[0] for row in self.rows("SELECT supplied_m3 FROM zone_days ORDER BY date")]


@contextmanager
def opened(folder, url):
    site = Site(folder, url)
    with open_database(site.config) as site.database:
        yield site


def contents(url):
    """Every row of every table and each sequence's value, by the catalog and not by our code."""
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        names = connection.execute(
            "SELECT relname, relkind FROM pg_class WHERE relnamespace = 'public'::regnamespace "
            "AND relkind IN ('r', 'S') AND relname <> 'schema_migrations'"
        ).fetchall()
        queries = {"r": "SELECT t::text FROM {} t", "S": "SELECT last_value, is_called FROM {}"}
        return {name: sorted(connection.execute(queries[k].format(name))) for name, k in names}
