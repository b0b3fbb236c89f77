"""What the benchmarks share. They borrow the tests' peers, all on loopback."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from tests.support.databases import embedded_server, fresh_database

MISSED = "MISSED"
TIMESCALE_URL = os.environ.get("NIGHTFLOW_TEST_TIMESCALE_URL")
SPAWN = multiprocessing.get_context("spawn")
SHORT = bool(os.environ.get("NIGHTFLOW_BENCH_SHORT"))  # `--short` sets it, for children too


def sized(full: int, short: int) -> int:
    return short if SHORT else full


def judged(figure: str, target: str, met: bool) -> str:
    return f"{figure} [{'met' if met else MISSED}: {target}]"


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="nightflow-bench-") as folder:
        yield Path(folder)


@contextmanager
def database_url() -> Iterator[str]:
    """An empty database: on TimescaleDB if the tests' URL is set, or else embedded."""
    with ExitStack() as stack:
        server = TIMESCALE_URL or stack.enter_context(embedded_server())
        yield stack.enter_context(fresh_database(server))


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function in a new process, so that it shares no interpreter with its peers."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(function, *arguments).result()


def cpu_s(*processes: psutil.Process) -> float:
    """CPU time used so far, by these and by their children, ended or not."""
    family = [member for process in processes for member in (process, *process.children(True))]
    return sum(sum(member.cpu_times()[:4]) for member in family)


def resident_mb(process: psutil.Process) -> float:
    return process.memory_info().rss / 2**20


def peak_mb(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def zones_text(count: int, source: Callable[[int], str] = lambda number: "") -> str:
    """Tables for zones z0, z1, ..., each with one counter of litres: c0, c1, ..."""
    return "".join(
        f'[channels.c{n}]\nkind = "counter"\nunit = "L"\n{source(n)}\n'
        f'[zones.z{n}]\ninflow = ["c{n}"]\n'
        for n in range(count)
    )
