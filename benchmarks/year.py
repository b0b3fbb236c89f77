"""A 50-channel gateway's memory over a year, under a clock that moves a day at a time."""

import sys
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks.loads import litres
from benchmarks.rig import apart, database_url, judged, resident_mb, scratch, sized, zones_text
from nightflow.series.calendar import DAY_S
from nightflow_drivers import Reading, Stamp
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

CHANNELS, DAYS, PER_DAY = sized(50, 5), sized(365, 20), 48


def _live(url: str) -> list[tuple[float, int]]:
    """Resident megabytes, and Python's live allocations, at each day's end."""
    clock, sizes = ManualClock("2025-01-01T00:02:00+00:00"), []
    times_s = clock.now_s() + DAY_S / PER_DAY * np.arange(1, DAYS * PER_DAY + 1)
    counts = [litres(times_s, seed) for seed in range(CHANNELS)]
    top = "database.keep_readings_days = 30"
    with (
        scratch() as folder,
        running(write_config(folder, zones_text(CHANNELS), url, top=top), clock) as service,
    ):
        for day in range(DAYS):
            part = slice(day * PER_DAY, (day + 1) * PER_DAY)
            clock.advance(DAY_S)
            for number, values in enumerate(counts):
                rows = zip(times_s[part].tolist(), values[part].tolist(), strict=True)
                service.intake.put([Reading(f"c{number}", *row, Stamp.GATEWAY) for row in rows])
            service.settle()
            for path in ("zones", "alarms", "channels", f"zones/z{day % CHANNELS}/days"):
                service.get(path)
            sizes.append((resident_mb(psutil.Process()), sys.getallocatedblocks()))
        assert len(service.get("zones/z0/days")["days"]) == DAYS
    return sizes


def measure() -> Iterator[str]:
    with database_url() as url:
        sizes = apart(_live, url)
    quarters, blocks = np.array([np.median(part, 0) for part in np.array_split(sizes, 4)]).T
    figure = (
        f"resident by quarter, test harness included: {', '.join(f'{q:.1f}' for q in quarters)} MB"
    )
    yield judged(figure, "flat, within 3%", quarters[-1] <= 1.03 * quarters[1])
    yield f"  Python's live allocations: {', '.join(f'{count:,.0f}' for count in blocks)}"
