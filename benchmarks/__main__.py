"""Measures each kind of work beside its yardstick. Exits 1 if a target is missed."""

import argparse
import os
import platform
import sys
import time
from importlib import import_module

import psutil

BESIDE_1_0_0 = ("nightly", "history", "writes", "footprint")
NAMES = (
    *BESIDE_1_0_0,
    "modbus",
    "mqtt",
    "bulk_import",
    "analyse",
    "snapshot",
    "year",
    "centre",
    "thingsboard",
)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--short", action="store_true", help=f"small sizes; with no NAME, {', '.join(BESIDE_1_0_0)}"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(unknown)}; there are {', '.join(NAMES)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["NIGHTFLOW_BENCH_SHORT"] = "1" if options.short else ""
    from benchmarks.rig import MISSED, TIMESCALE_URL

    print(
        f"{os.cpu_count()} cores, {platform.machine()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB, Python {platform.python_version()}, "
        f"{'TimescaleDB' if TIMESCALE_URL else 'the embedded database'}"
    )
    missed = False
    for name in options.names or (BESIDE_1_0_0 if options.short else NAMES):
        began_s = time.monotonic()
        print(f"\n{name} (load average {os.getloadavg()[0]:.1f})", flush=True)
        for line in import_module(f"benchmarks.{name}").measure():
            print(f"  {line}", flush=True)
            missed |= MISSED in line
        print(f"  took {time.monotonic() - began_s:.0f} s", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
