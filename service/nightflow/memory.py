"""The budget of memory: one piece of heavy work at a time, and a limit on a child process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path

from nightflow_drivers import InputError


def _child_mb() -> int:
    """With the service's own 100 MB and its small requests, the default stays under 250 MB."""
    given = os.environ.get("NIGHTFLOW_CHILD_MB") or "125"
    if not given.isdecimal() or not 100 <= int(given) <= 10**6:
        raise InputError(f'NIGHTFLOW_CHILD_MB: "{given}" should be a whole number, 100 or more')
    return int(given)


CHILD_MB = _child_mb()
_SHARED_MB, _LEAST_CHILD_MB = 240, 110
OUT_OF_MEMORY = 3  # a child's exit status
# A pool of BLAS threads would only cost memory, and printing a Rust backtrace needs some.
_CHILD_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of malloc.h
_HEAVY = threading.Lock()


class HeavyTurn:
    """The right to take much memory, which one piece of work has at a time."""

    is_held = False

    def try_take(self) -> bool:
        self.is_held = self.is_held or _HEAVY.acquire(blocking=False)
        return self.is_held

    def release(self) -> None:
        if self.is_held:
            self.is_held = False
            give_back()
            _HEAVY.release()


_turn: ContextVar[HeavyTurn | None] = ContextVar("turn", default=None)


def begin_work() -> HeavyTurn:
    """A turn, not yet taken, that `heavy_turn` finds in this task and in the threads it calls."""
    _turn.set(turn := HeavyTurn())
    return turn


@contextmanager
def heavy_turn() -> Iterator[None]:
    """Wait for the turn, unless this work has it."""
    with nullcontext() if (turn := _turn.get()) and turn.is_held else _HEAVY:
        yield


def child_environment() -> dict[str, str]:
    import psutil

    # A service that has grown leaves its child a little less, unless the user has set the limit.
    left_mb = _SHARED_MB - psutil.Process().memory_info().rss // 2**20
    limit = {"NIGHTFLOW_CHILD_MB": str(min(max(left_mb, _LEAST_CHILD_MB), CHILD_MB))}
    return {**limit, **os.environ, **_CHILD_SETTINGS}


@contextmanager
def confined() -> Iterator[None]:
    """Hold this process to `CHILD_MB`, and make it yield to the service. Enter it after imports.

    Past the limit the process ends with `OUT_OF_MEMORY`, unless a compiled library aborts first.
    """
    _confine()
    try:
        yield
    except BaseException as error:
        # Rust's bindings panic where Python gives them no memory.
        if isinstance(error, MemoryError) or type(error).__name__ == "PanicException":
            os._exit(OUT_OF_MEMORY)
        raise


def _confine() -> None:
    if sys.platform != "linux":
        return
    import resource

    os.nice(5)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    if numpy := sys.modules.get("numpy"):
        # BLAS reserves a large buffer at its first use, and touches little of it.
        numpy.linalg.solve(numpy.eye(2), numpy.ones(2))
    # The kernel limits only reserved memory, so the room left is counted from what is reserved.
    _, resident, _, _, _, reserved, _ = map(int, Path("/proc/self/statm").read_text().split())
    limit = CHILD_MB * 2**20 + (reserved - resident) * resource.getpagesize()
    with suppress(ValueError):  # a lower limit is in force already
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))


def is_confined() -> bool:
    import resource

    return resource.getrlimit(resource.RLIMIT_DATA)[0] != resource.RLIM_INFINITY


def keep_heap_small() -> None:
    """Call it before threads start. glibc would give each a heap, and keep each heap's peak."""
    _call_glibc("mallopt", _M_ARENA_MAX, 2)
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 2**20)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 2**22)


def give_back() -> None:
    """Return freed memory to the system."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *args: int) -> None:
    import ctypes

    with suppress(OSError, AttributeError):  # another C library
        getattr(ctypes.CDLL(None), function)(*args)
