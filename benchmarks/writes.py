"""Bytes written a day by a gateway that polls 50 counters every 10 s, beside release 1.0.0.

A quick clock would leave out what real time brings, so it is put back: the kernel writes dirty
pages every 30 s of that clock, checkpoints fall as the server's settings say, and autovacuum
looks for work as often as it can. The file system's own journal is not counted.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import seed
from benchmarks.footprint import CHANNELS, POLL_S, fill
from benchmarks.internals import IS_BASELINE, NEW_INSTALLATION
from benchmarks.releases import baseline, current
from benchmarks.rig import judged, scratch, sized, zones_text
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow_drivers import Reading, Stamp
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.databases import embedded_process
from tests.support.service import running, write_config

HOURS, WRITEBACK_S = sized(24, 2), 30
_DATABASE = "base/5"  # the folder of the one named postgres
_CHECKPOINT_S = "SELECT setting::int FROM pg_settings WHERE name = 'checkpoint_timeout'"
_PARTS = """
    SELECT sum(write_bytes) FILTER (WHERE object = 'wal'), (SELECT wal_bytes FROM pg_stat_wal),
        sum(write_bytes) FILTER (WHERE object = 'relation'), sum(extend_bytes)
    FROM pg_stat_io"""


def _write_back(folder: Path, seen: dict[str, int]) -> None:
    """Sync each file that has changed, so that its next change counts again.

    It leaves the cache too, where Linux may count a small change as a whole large folio.
    """
    for parent, _, names in (*os.walk(folder / _DATABASE), *os.walk(folder / "pg_wal")):
        for path in (f"{parent}/{name}" for name in names):
            with suppress(OSError):  # a socket, or a file that has gone
                changed_ns = os.stat(path).st_mtime_ns  # noqa: PTH116 - there are hundreds
                if seen.get(path) != changed_ns:
                    seen[path] = changed_ns
                    with Path(path).open("rb") as file:
                        os.fdatasync(file)
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def written_mb(hours: int) -> list[float]:
    """For a day: all, the log's pages, its records, the tables' pages, and their growth."""
    clock, seen = ManualClock("2025-06-01T09:30:00+00:00"), {}
    with scratch() as folder:
        path = write_config(folder, zones_text(CHANNELS), top=NEW_INSTALLATION)
        ids = fill(config := load_config(path), clock.now_s())
        numbers = np.array([*ids.values()])
        with running(path, clock) as service:
            parts = service.station if IS_BASELINE else service
            server, intake = embedded_process(config.data_dir), parts.intake

            def ask(statement: str) -> tuple:
                with parts.database.connect() as connection:
                    answer = connection.execute(statement)
                    return answer.fetchone() if answer.description else ()

            def stored() -> int:
                return intake.stored if IS_BASELINE else parts.health.stored_readings

            def poll_for_an_hour() -> None:
                for passed_s in range(POLL_S, HOUR_S + 1, POLL_S):
                    clock.advance(POLL_S)
                    time_s = clock.now_s()
                    values = seed.counts(numbers, time_s, POLL_S).tolist()
                    polled = [
                        Reading(name, time_s, value, Stamp.GATEWAY)
                        for name, value in zip(ids, values, strict=True)
                    ]
                    total = stored() + len(polled)
                    intake.put(polled)
                    intake.hurry()
                    eventually(lambda total=total: stored() >= total, pause_s=0.001)
                    if passed_s % HOUR_S in (HOUR_S // 2 + 120, 0):
                        service.settle()  # in real time, an hour is computed before the next poll
                    if passed_s % WRITEBACK_S == 0:
                        _write_back(config.data_dir / "postgres/data", seen)

            def counts() -> np.ndarray:
                ask("CHECKPOINT")
                # A process's count includes that of its children that have ended.
                family = (psutil.Process(), server, *server.children())
                total = 0
                for process in family:
                    with suppress(psutil.NoSuchProcess):
                        total += process.io_counters().write_bytes
                return np.array([total, *ask(_PARTS)], float)

            ask("ALTER SYSTEM SET autovacuum_naptime = 1")
            ask("SELECT pg_reload_conf()")
            (every_s,) = ask(_CHECKPOINT_S)
            service.settle()
            poll_for_an_hour()
            before = counts()
            for hour in range(1, hours + 1):
                poll_for_an_hour()
                if hour * HOUR_S % every_s == 0 and hour < hours:
                    ask("CHECKPOINT")
            return ((counts() - before) * DAY_S / (hours * HOUR_S) / 1e6).tolist()


def measure() -> Iterator[str]:
    releases = baseline(), current()
    with ThreadPoolExecutor() as pool:  # bytes do not depend on the load
        old, new = pool.map(lambda release: release.call(written_mb, HOURS), releases)
    for release, (total, log, records, pages, growth) in zip(releases, (old, new), strict=True):
        yield (
            f"{release.name}: {total:.0f} MB. Write-ahead log {log:.0f}, for {records:.0f} of "
            f"records; tables and indexes {pages:.0f}, and {growth:.0f} to extend their files"
        )
    figure = f"written a day, from {HOURS} hours: {new[0]:.0f} MB, {new[0] / old[0]:.2f} of 1.0.0's"
    yield judged(figure, "at most 120 MB", new[0] <= 120)
