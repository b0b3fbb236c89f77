"""Calling a function in a process of its own, under a limit of memory and time.

Whatever a file makes a parser do, the service goes on, and the memory comes back.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pkgutil import resolve_name
from types import FunctionType
from typing import IO, Any, TypeVar

from nightflow import memory
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

_TIMEOUT_S, _LOOK_S = 300, 0.02
# A pool of BLAS threads would only cost memory, and printing a Rust backtrace needs some.
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
_TOO_MUCH = message(
    "child.too_much",
    "reading this takes too much memory, or over 5 minutes; split it, or use the command",
)
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


def run(function: Callable[..., _T] | str, *args: Any, too_much: str = _TOO_MUCH) -> _T:
    """`function(*args)`, or `InputError` if it raises one or takes too much. Calls queue.

    The function must be importable; as "module:name", only the child imports it. Arguments and
    result are pickled. An argument that is itself a function stays here, and the child calls it
    back: so it can ask for what is stored, or for the next piece of an upload.
    """
    callbacks = {place: arg for place, arg in enumerate(args) if isinstance(arg, FunctionType)}
    sent = [None if place in callbacks else arg for place, arg in enumerate(args)]
    with memory.heavy_turn(), _started(too_much) as child:
        assert child.stdin and child.stdout
        with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):  # its status will say why
            _send(child.stdin, (function, sent, list(callbacks)))
            while (asked := _receive(child.stdout))[0] is not None:
                _send(child.stdin, _outcome(callbacks[asked[0]], asked[1]))
            result: _T = _result(asked[1])
            return result
        status = child.wait()
    task = getattr(function, "__name__", function)
    _log.warning("the child process for %s ended with status %s", task, status)
    if status < 0 or status == memory.OUT_OF_MEMORY:
        raise InputError(too_much)
    raise InputError(message("upload.failed", "the data could not be analysed"))


@contextmanager
def _started(too_much: str) -> Iterator["subprocess.Popen[bytes]"]:
    gc.collect()
    memory.give_back()
    call = (sys.executable, "-P", "-m", "nightflow.child", str(memory.child_mb()))
    pipe, environment = subprocess.PIPE, {**os.environ, **_SETTINGS}
    try:
        child = subprocess.Popen(call, stdin=pipe, stdout=pipe, env=environment)
    except OSError:  # no memory to start a process
        raise InputError(too_much) from None
    is_over = threading.Event()
    threading.Thread(target=_watch, args=(child, is_over), name="child", daemon=True).start()
    with child:
        try:
            yield child
        finally:
            is_over.set()
            child.kill()
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.close()


def _watch(child: "subprocess.Popen[bytes]", is_over: threading.Event) -> None:
    """The service may grow meanwhile, by other requests. Then it is the child that gives way."""
    deadline_s = time.monotonic() + _TIMEOUT_S
    while not is_over.wait(_LOOK_S):
        if time.monotonic() > deadline_s or memory.is_over_budget(child.pid):
            child.kill()
            return


def _send(pipe: IO[bytes], content: object) -> None:
    pickle.dump(content, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    return pickle.load(pipe)


def _outcome(function: Callable[..., Any], args: Any) -> tuple[Any, InputError | None]:
    try:
        return function(*args), None
    except InputError as error:
        return None, error


def _result(outcome: tuple[Any, InputError | None]) -> Any:
    result, error = outcome
    if error:
        raise error
    return result


def _main() -> None:
    gc.set_threshold(50_000)  # imports make many objects, and little garbage
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's print must not get among them

    def call_back(place: int, *args: Any) -> Any:
        _send(answers, (place, args))
        return _result(_receive(sys.stdin.buffer))

    function, args, callbacks = _receive(sys.stdin.buffer)
    for place in callbacks:
        args[place] = partial(call_back, place)
    function = resolve_name(function) if isinstance(function, str) else function
    with memory.confined(int(sys.argv[1])):
        _send(answers, (None, _outcome(function, args)))


if __name__ == "__main__":
    _main()
