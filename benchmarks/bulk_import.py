"""A CSV file to committed rows, beside psycopg's binary COPY of ready rows into that table."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from benchmarks.loads import litres
from benchmarks.rig import database_url, judged, scratch, sized, zones_text
from nightflow.analysis import read_channels
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.compute.worker import work_off
from nightflow.config import load_config
from nightflow.ingest.importing import import_readings
from nightflow_drivers import Clock
from tests.support.service import write_config

CHANNELS, ROWS = 20, sized(100_000, 5000)


def measure() -> Iterator[str]:
    times_s = (time.time() // 300 - ROWS + np.arange(ROWS)) * 300
    table = np.column_stack([litres(times_s, seed) for seed in range(CHANNELS)])
    moments = [datetime.fromtimestamp(time_s, UTC) for time_s in times_s]
    with scratch() as folder:
        with database_url() as url:
            config = load_config(write_config(folder, zones_text(CHANNELS), url))
            columns = table.T.tolist()
            with open_database(config) as database:
                began_s = time.monotonic()
                statement = "COPY readings (time, value, channel_id) FROM STDIN (FORMAT binary)"
                with database.transaction() as db, db.cursor().copy(statement) as copy:
                    copy.set_types(["timestamptz", "float8", "int4"])
                    for number, column in enumerate(columns):
                        for moment, value in zip(moments, column, strict=True):
                            copy.write_row((moment, value, number))
                bare = table.size / (time.monotonic() - began_s)
        yield f"binary COPY: {bare:,.0f} rows a second"

        with (file := folder / "readings.csv").open("w") as text:
            print("time", *config.channels, sep=",", file=text)
            for moment, row in zip(moments, table.astype(int).tolist(), strict=True):
                print(moment.isoformat(), *row, sep=",", file=text)
        with database_url() as url:
            config = load_config(write_config(folder, zones_text(CHANNELS), url))
            with open_database(config) as database:
                began_s = time.monotonic()
                series = read_channels(file, file.name, config).readings
                rate = import_readings(config, database, series).new / (time.monotonic() - began_s)
                figure = (
                    f"import, parsing included: {rate:,.0f} a second, {rate / bare:.2f} of COPY"
                )
                yield judged(figure, "at least 0.5", rate >= 0.5 * bare)
                began_s = time.monotonic()
                work_off(database, Catalog.of(config, database), Clock())
                took_s = time.monotonic() - began_s
                yield f"  then {took_s:.0f} s for the hours and days of {table.size:,} readings"
