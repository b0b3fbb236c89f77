"""Hour by hour, the short cuts for sound counters and ordinary hours give what whole runs give."""

import os
from collections import Counter

import numpy as np
import psycopg
import pytest

from nightflow.compute import close_hours, run_zones
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.config import load_config
from nightflow.store import queue, readings
from nightflow.store.batch import Batch
from tests.support.clock import seconds
from tests.support.service import write_config

HOUR_S, DAY_S = 3600, 86400
NOW_S = seconds("2025-04-30T22:00:00+00:00")  # Italy has a holiday on the first of May
HOURS = int(os.environ.get("NIGHTFLOW_CHEAP_HOURS", "30"))
SEED = int(os.environ.get("NIGHTFLOW_CHEAP_SEED", "1"))
FAULTS = ("none", "burst", "stuck", "dropout", "silence", "jump", "stop", "slow")
TABLES = {
    "hours": "SELECT channel_id, start, flags, round(change::numeric, 7), round(mean::numeric, 7),"
    " coverage, round(resolution_m3::numeric, 9), quarters::numeric(20, 7)[] FROM hours"
    f" WHERE start > to_timestamp({NOW_S - 2 * DAY_S})",
    "repairs": "SELECT channel_id, start, until, kind FROM repairs",
    "summaries": "SELECT id, summary, next_run_at FROM zones",
    "days": "SELECT * FROM days WHERE date > '2025-04-26'",
    "events": "SELECT zone_id, raised_at, kind, started_at, size_m3h FROM events",
    "findings": "SELECT zone_id, raised_at, kind, started_at, ended_at FROM findings",
    "restated": "SELECT * FROM restated",
    "leaks": "SELECT zone_id, id, leak FROM leaks WHERE state <> 'withdrawn'",
}


def counter(random, fault):
    """Readings of a district over three weeks, with a fault in the hours that are followed."""
    step_s = random.choice([120, 900, 3600])
    times_s = np.arange(NOW_S - 23 * DAY_S, NOW_S + HOURS * HOUR_S, step_s) + random.uniform(0, 50)
    mean_m3h = random.uniform(5, 300)
    flow_m3h = mean_m3h * (1 - 0.6 * np.cos((times_s / HOUR_S - 2) * np.pi / 12))
    flow_m3h *= random.normal(1, 0.04, len(times_s))
    start_s = NOW_S + random.uniform(0.3, 0.7) * HOURS * HOUR_S
    during = (times_s > start_s) & (times_s < start_s + random.uniform(2, 5) * HOUR_S)
    flow_m3h[during] *= {"stop": 0, "slow": 0.02}.get(fault, 1)
    flow_m3h[times_s > start_s] += mean_m3h * 0.35 * (fault == "burst")
    pulse_l = random.choice([1, 10, 100])
    counts = 1e6 + np.floor(np.cumsum(flow_m3h * step_s / 3.6) / pulse_l) * pulse_l
    counts[during] = {"stuck": counts[during][0], "dropout": 0}.get(fault, counts[during])
    counts[times_s > start_s] += 5e7 * (fault == "jump")
    kept = ~during | (fault != "silence")
    return times_s[kept], counts[kept]


def station(random):
    series, body = {}, ""
    for fault in FAULTS:
        series[fault] = counter(random, fault)
        body += f'[channels.{fault}]\nkind = "counter"\nunit = "L"\n'
        body += f'[zones.{fault}]\ninflow = ["{fault}"]\n'
        if fault == "none":
            body += 'pressure = "head"\nleak_exponent = 1.1\n'
            body += "exclude = [{from = 2025-05-01T09:00:00, to = 2025-05-01T11:00:00}]\n"
        body += 'timezone = "Asia/Kolkata"\n' * (fault == "jump")
    times_s = np.arange(NOW_S - 23 * DAY_S, NOW_S + HOURS * HOUR_S, 1800.0)
    heads_m = random.normal(40, 1, len(times_s))
    heads_m[-9:] = 0
    series["head"] = times_s, heads_m
    return series, body + '[channels.head]\nkind = "pressure"\nunit = "m"\n'


def work(connection, catalog, now_s):
    for stage in (close_hours.close_hours, run_zones.run_zones) * 2:
        while stage(connection, catalog, now_s):
            pass
    return {
        name: connection.execute(f"{query} ORDER BY 1, 2, 3").fetchall()
        for name, query in TABLES.items()
    }


@pytest.fixture
def short_cuts(monkeypatch):
    taken = Counter()

    def count(module, name):
        real = getattr(module, name)

        def counted(*arguments):
            taken[name] += len(done := real(*arguments))
            return done

        monkeypatch.setattr(module, name, counted)

    count(close_hours, "sound_hours")
    count(run_zones, "run_ordinary")
    return taken


def test_each_hour_gives_what_whole_runs_give(tmp_path, postgres_url, short_cuts):
    series, body = station(np.random.default_rng(SEED))
    config = load_config(write_config(tmp_path, body, postgres_url, "Europe/Rome"))
    with open_database(config) as database:
        catalog, since_s = Catalog.of(config, database), 0
        catalog.mark_changed(database)
        for now_s in NOW_S + HOUR_S * np.arange(HOURS) + 120:
            with database.transaction() as connection:
                for name, (times_s, values) in series.items():
                    new = (times_s >= since_s) & (times_s < now_s)
                    batch = Batch.of_series(name, times_s[new], values[new])
                    readings.write(connection, batch, [catalog.channel_ids[name]], now_s)
                since_s, stored = now_s, work(connection, catalog, now_s)
                with connection.transaction():
                    connection.execute("DELETE FROM caches")
                    connection.execute("UPDATE zones SET restated_from = NULL")
                    spans = [(n, now_s - DAY_S, now_s) for n in catalog.channel_names]
                    queue.mark_channels(connection, spans)
                    queue.mark_zones(connection, [*catalog.zone_names], [now_s] * len(FAULTS))
                    whole = work(connection, catalog, now_s)
                    raise psycopg.Rollback
            for name, rows in whole.items():
                assert stored[name] == rows, (name, (now_s - NOW_S) // HOUR_S)
    assert "burst" in {event[2] for event in stored["events"]}
    assert {"no_flow", "pressure_fault"} <= {finding[2] for finding in stored["findings"]}
    assert {"stuck", "dropout", "jump"} <= {repair[3] for repair in stored["repairs"]}
    assert min(short_cuts.values()) > 0.4 * HOURS * len(FAULTS)
