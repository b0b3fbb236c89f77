"""Memory, CPU and disk writes of a gateway that polls 50 channels every 10 s.

It runs on the embedded database, whose processes and writes can be told from others'.
"""

import time
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks import seed
from benchmarks.loads import litres, modbus_server, modbus_source
from benchmarks.rig import cpu_s, judged, peak_mb, resident_mb, scratch, zones_text
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.config import Config, load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow_drivers import Reading, Stamp
from tests.support.basics import eventually, free_port
from tests.support.clock import ManualClock
from tests.support.databases import embedded_process
from tests.support.service import Process, running, write_config

CHANNELS, POLL_S, SETTLES_S, LASTS_S = 50, 10, 20, 120


def _fill(config: Config, now_s: float) -> None:
    """Three months of hours, and the last three days' readings."""
    with open_database(config) as database:
        catalog, ids = Catalog.of(config, database), range(1, CHANNELS + 1)
        yesterday_s = now_s // HOUR_S * HOUR_S - DAY_S
        seed.hours(database, ids, yesterday_s - 90 * DAY_S, yesterday_s)
        seed.readings(database, ids, yesterday_s - 2 * DAY_S, now_s - 1, POLL_S)
        seed.freeze(database, catalog, yesterday_s)
        seed.vacuum(database)


def _memory_and_cpu() -> Iterator[str]:
    with scratch() as folder, modbus_server() as port:
        body = f'[buses.b]\nurl = "tcp://127.0.0.1:{port}"\npoll_s = {POLL_S}\n'
        body += f'[outputs.modbus]\nlisten = "127.0.0.1:{free_port()}"\n'
        body += zones_text(CHANNELS, modbus_source) + "modbus_base = 0"
        with Process(folder, body) as service:
            _fill(config := load_config(service.config), time.time())
            service.start()
            time.sleep(SETTLES_S)
            own, server = psutil.Process(service.process.pid), embedded_process(config.data_dir)
            before_s = np.array([sum(own.cpu_times()[:2]), cpu_s(server)])
            time.sleep(LASTS_S)
            cpu, database_cpu = ([sum(own.cpu_times()[:2]), cpu_s(server)] - before_s) / LASTS_S
            resident = resident_mb(own)
            shared_mb = sum(p.memory_full_info().pss for p in (server, *server.children())) / 2**20
            figure = f"{resident:.0f} MB resident (peak {peak_mb(own):.0f})"
    yield judged(figure, "at most 120 MB", resident <= 120)
    yield judged(f"{cpu:.2%} of a core", "under 2%", cpu < 0.02)
    yield f"database: {shared_mb:.0f} MB, {database_cpu:.2%} of a core"


def _writes() -> Iterator[str]:
    """Three hours' polls under a quick clock, each with its checkpoint. The first is left out."""
    clock = ManualClock("2025-06-01T09:30:00+00:00")
    times_s = clock.now_s() + POLL_S * np.arange(1, 3 * HOUR_S // POLL_S + 1)
    counts = np.column_stack([litres(times_s, number) for number in range(CHANNELS)])
    with scratch() as folder:
        path = write_config(folder, zones_text(CHANNELS))
        _fill(config := load_config(path), clock.now_s())
        with running(path, clock) as service:
            intake, written = service.intake, []
            server = embedded_process(config.data_dir)
            for hour in np.split(counts, 3):
                for values in hour.tolist():
                    clock.advance(POLL_S)
                    total, now_s = service.health.stored_readings + CHANNELS, clock.now_s()
                    intake.put(
                        [Reading(f"c{n}", now_s, v, Stamp.GATEWAY) for n, v in enumerate(values)]
                    )
                    intake.hurry()
                    eventually(
                        lambda total=total: service.health.stored_readings >= total, pause_s=0.002
                    )
                service.settle()
                with service.database.connect() as connection:
                    connection.execute("CHECKPOINT")
                processes = (psutil.Process(), server, *server.children())
                written.append(sum(process.io_counters().write_bytes for process in processes))
    yield f"written a day, database included: {(written[2] - written[0]) * 12 / 1e6:.0f} MB"


def measure() -> Iterator[str]:
    yield from _memory_and_cpu()
    yield from _writes()
