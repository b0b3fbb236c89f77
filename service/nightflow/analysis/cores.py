"""Sharing independent work among the processor's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from nightflow.memory import is_confined

_T = TypeVar("_T")
_MOST_PROCESSES = 4  # each takes memory, and reading the file is not shared
_work: Callable[[int], Any]


def on_cores(work: Callable[[int], _T], count: int) -> list[_T]:
    """`work` of each number below `count`, in forked processes where that is safe."""
    # Under a limit of memory, each process would get the whole of it.
    if sys.platform == "linux" and threading.active_count() == 1 and not is_confined():
        processes = min(len(os.sched_getaffinity(0)), count, _MOST_PROCESSES)
        # With no room for more processes, this one does it all.
        with suppress(OSError, NotImplementedError, BrokenExecutor):
            if processes > 1:
                fork = multiprocessing.get_context("fork")  # so that the input is not copied
                with ProcessPoolExecutor(processes, fork, _begin, (work,)) as pool:
                    return list(pool.map(_do, range(count)))
    return [work(number) for number in range(count)]


def _begin(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(number: int) -> Any:
    return _work(number)
