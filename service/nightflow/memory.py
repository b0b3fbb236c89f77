"""The budget of memory: one piece of heavy work at a time, and a limit on a child process."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from itertools import product
from pathlib import Path

from nightflow_drivers import InputError

_GATEWAY_MB = 512  # on which the service and its child keep under 250 MB
_SHARED_MB, _CHILD_MB = 243, 125
_LEAST_CHILD_MB = 80  # enough for a small file, however large the service is
_SHARE = 0.75  # of a larger machine's further memory, which a child may take as well
OUT_OF_MEMORY = 3  # a child's exit status
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of malloc.h
_ROOMY_MB = 200  # with this much to spare, other large work need not wait for heavy work
_HANDOVER_S = 0.1
_HEAVY, _WANTED = threading.Lock(), threading.Event()


def machine_mb() -> int:
    """The memory of the machine, or of the control group if that has less, or as the user says."""
    if given := os.environ.get("NIGHTFLOW_MEMORY_MB"):
        if not given.isdecimal() or not 256 <= int(given) <= 10**7:
            cure = "should be a whole number, 256 or more"
            raise InputError(f'NIGHTFLOW_MEMORY_MB: "{given}" {cure}')
        return int(given)
    return _measured_mb()


@cache
def _measured_mb() -> int:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *group_limits(Path("/"))]) // 2**20


def group_limits(root: Path) -> Iterator[int]:
    """In bytes, those of this process's control group and its ancestors, in either version."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            names = ("memory.limit_in_bytes",) if controllers else ("memory.max", "memory.high")
            if not controllers or "memory" in controllers.split(","):
                top, own = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                for folder, name in product((own, *own.parents), names):
                    with suppress(OSError, ValueError):  # "max" is no limit
                        yield int((top / folder / name).read_text())


def spare_mb() -> int:
    """What heavy work may take beyond a 512 MB gateway's budget."""
    return int(_SHARE * max(machine_mb() - _GATEWAY_MB, 0))


class HeavyTurn:
    """The right to take much memory, which one piece of work has at a time."""

    is_held = False

    def try_take(self) -> bool:
        self.is_held = self.is_held or _HEAVY.acquire(blocking=False)
        if not self.is_held:
            _WANTED.set()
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


def is_tight() -> bool:
    return spare_mb() < _ROOMY_MB


@contextmanager
def worker_turn() -> Iterator[None]:
    """For one step of computing, which holds the heavy turn where memory is tight."""
    if not is_tight():
        yield
        return
    with _HEAVY:
        _WANTED.clear()
        yield
        if is_wanted := _WANTED.is_set():
            give_back()
    if is_wanted:
        time.sleep(_HANDOVER_S)  # a request only looks now and then whether the turn is free


def child_mb() -> int:
    """A service that has grown leaves its child less."""
    return min(_left_mb(), _CHILD_MB) + spare_mb()


def is_over_budget(child_pid: int) -> bool:
    return _resident_mb(child_pid) > _left_mb() + spare_mb()


def _left_mb() -> int:
    return max(_SHARED_MB - _resident_mb(os.getpid()), _LEAST_CHILD_MB)


def _resident_mb(pid: int) -> int:
    import psutil

    with suppress(psutil.Error):
        return int(psutil.Process(pid).memory_info().rss // 2**20)
    return 0


@contextmanager
def confined(limit_mb: int) -> Iterator[None]:
    """Hold this process to a limit, and make it yield to the service. Enter it after imports.

    Past the limit the process ends with `OUT_OF_MEMORY`, unless a compiled library aborts first.
    """
    _confine(limit_mb)
    try:
        yield
    except BaseException as error:
        # Rust's bindings panic where Python gives them no memory.
        if isinstance(error, MemoryError) or type(error).__name__ == "PanicException":
            os._exit(OUT_OF_MEMORY)
        raise


def _confine(limit_mb: int) -> None:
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
    limit = limit_mb * 2**20 + (reserved - resident) * resource.getpagesize()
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
