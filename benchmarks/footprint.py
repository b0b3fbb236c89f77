"""Memory and processor time of a gateway that polls 50 counters every 10 s, beside release 1.0.0.

The two run at the same time, so that the machine's changing speed is the same for both. Each has
the embedded database, whose processes can be told from others'.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks import seed
from benchmarks.internals import NEW_INSTALLATION, Catalog, open_database
from benchmarks.loads import modbus_server, modbus_source
from benchmarks.releases import baseline, current
from benchmarks.rig import cpu_s, judged, peak_mb, resident_mb, scratch, sized, zones_text
from nightflow.config import Config, load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from tests.support.basics import eventually, free_port
from tests.support.databases import embedded_process
from tests.support.service import Process

CHANNELS, POLL_S, SETTLES_S = 50, 10, 5
LASTS_S = sized(180, 60)  # the counters' rates are worked out about once a minute


def fill(config: Config, now_s: float) -> dict[str, int]:
    """Three months of hours, and the last three days' readings. Gives the channels' ids."""
    with open_database(config) as database:
        catalog, ids = Catalog.of(config, database), range(1, CHANNELS + 1)
        yesterday_s = now_s // HOUR_S * HOUR_S - DAY_S
        seed.hours(database, ids, yesterday_s - 90 * DAY_S, yesterday_s)
        seed.readings(database, ids, yesterday_s - 2 * DAY_S, now_s - 1, POLL_S)
        seed.freeze(database, catalog, yesterday_s)
        seed.vacuum(database)
    return dict(catalog.channel_ids)


def used(port: int, meeting: Path) -> list[float]:
    """MB of the service, its peak and the database; their shares of a core; MB after the page."""
    body = f'[buses.b]\nurl = "tcp://127.0.0.1:{port}"\npoll_s = {POLL_S}\n'
    body += f'[outputs.modbus]\nlisten = "127.0.0.1:{free_port()}"\n'
    body += zones_text(CHANNELS, modbus_source) + "modbus_base = 0"
    with scratch() as folder, Process(folder, body, top=NEW_INSTALLATION) as service:
        fill(config := load_config(service.config), time.time())
        service.start()
        (meeting / folder.name).touch()
        eventually(lambda: len(list(meeting.iterdir())) == 2, 600)
        time.sleep(SETTLES_S)
        if (left_s := -time.time() % HOUR_S) < LASTS_S:  # `nightly` measures the hour's work
            time.sleep(left_s + 90)
        own, server = psutil.Process(service.process.pid), embedded_process(config.data_dir)
        before_s = np.array([sum(own.cpu_times()[:2]), cpu_s(server)])
        time.sleep(LASTS_S)
        shares = ([sum(own.cpu_times()[:2]), cpu_s(server)] - before_s) / LASTS_S
        database_mb = sum(p.memory_full_info().pss for p in (server, *server.children())) / 2**20
        figures = [resident_mb(own), peak_mb(own), database_mb, *shares.tolist()]
        service.http.get("/").raise_for_status()
        return [*figures, resident_mb(own)]


def measure() -> Iterator[str]:
    releases = baseline(), current()
    with scratch() as meeting, modbus_server() as port, ThreadPoolExecutor() as pool:
        old, new = pool.map(lambda release: release.call(used, port, meeting), releases)
    for release, (mb, peak, database_mb, cpu, database_cpu, after_page) in zip(
        releases, (old, new), strict=True
    ):
        yield (
            f"{release.name}: {mb:.0f} MB resident (peak {peak:.0f}, {after_page:.0f} after "
            f"serving the page), {cpu:.2%} of a core; "
            f"database {database_mb:.0f} MB, {database_cpu:.2%}"
        )
    for name, ratio in (("memory", new[0] / old[0]), ("processor", new[3] / old[3])):
        yield judged(f"{name}: {ratio:.2f} of 1.0.0's", "at most 1.1", ratio <= 1.1)
