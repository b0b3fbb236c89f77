"""How long `nightflow analyse` takes, how that grows with the rows, and how fast files are read.

The readings are made up: a daily shape, noise and a few leaks.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from benchmarks.rig import judged, scratch, sized
from nightflow_drivers.files import FileOptions, read_series

ZONES, HOURS = 50, sized(19_710, 1000)  # 2.25 years
ROME = ZoneInfo("Europe/Rome")


def make_file(path: Path, hours: int, *, long: bool = False) -> Path:
    random = np.random.default_rng(1)
    start = datetime(2000, 12, 31, 23, tzinfo=UTC)
    sizes, leaks = random.uniform(5, 80, ZONES), np.zeros(ZONES)
    names = [f"zone {n}" for n in range(ZONES)]
    with path.open("w") as file:
        print("meter,time,value" if long else ",".join(["time", *names]), file=file)
        for hour in range(hours):
            local = (start + timedelta(hours=hour)).astimezone(ROME)
            if hour % 100 == 0:
                leaks[random.integers(ZONES)] = random.uniform(0, 0.2)
            use = 1 - 0.6 * np.cos((local.hour - 3) * np.pi / 12)
            flows = sizes * (use * random.normal(1, 0.05, ZONES) + leaks)
            stamp, cells = f"{local:%d/%m/%Y %H:%M}", map("{:.4f}".format, flows.tolist())
            if long:
                file.writelines(f"{n},{stamp},{c}\n" for n, c in zip(names, cells, strict=True))
            else:
                print(stamp, ",".join(cells), sep=",", file=file)
    return path


def analyse(path: Path) -> tuple[float, float]:
    """The whole command's seconds on the clock, and the peak megabytes of all its processes."""
    options = ["--timezone", "Europe/Rome", "--unit", "L/s", "--json"]
    started_s, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "nightflow", "analyse", path, *options], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_full_info().pss for p in (process, *process.children())))
        time.sleep(0.1)
    assert not process.returncode
    return time.perf_counter() - started_s, peak / 2**20


def values_per_s(path: Path) -> float:
    started_s = time.perf_counter()
    table = read_series(path, path.name, FileOptions(timezone=ROME))
    return sum(len(column.values) for column in table.columns) / (time.perf_counter() - started_s)


def measure() -> Iterator[str]:
    with scratch() as folder:
        took_s, peak_mb = analyse(wide := make_file(folder / "wide.csv", HOURS))
        yield judged(
            f"50 zones, {HOURS / 8760:.2f} years: {took_s:.1f} s", "under 10 s", took_s < 10
        )
        yield judged(f"  peak {peak_mb:.0f} MB", "under 500", peak_mb < 500)
        large_s, peak_mb = analyse(make_file(folder / "large.csv", 10 * HOURS))
        figure = f"ten times the rows: {large_s / took_s:.1f} times as long, {peak_mb:.0f} MB"
        yield judged(figure, "at most 12 times", large_s <= 12 * took_s)
        for path in (wide, make_file(folder / "long.csv", HOURS, long=True)):
            rate = values_per_s(path)
            figure = f"reading a {path.stem} CSV: {rate:,.0f} values a second"
            yield judged(figure, "over 300,000", rate > 300_000)
