"""Calling a function in a process of its own, under a limit of memory and time.

Whatever a file makes a parser do, the service goes on, and the memory comes back.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FunctionType
from typing import IO, Any, TypeVar

from nightflow import memory
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

TIMEOUT_S = 300
_TOO_MUCH = message(
    "child.too_much",
    "reading this takes too much memory, or over 5 minutes; split it, or use the command",
)
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


def run(function: Callable[..., _T], *args: Any) -> _T:
    """`function(*args)`, or `InputError` if it raises one or takes too much. Calls queue.

    The function must be importable; arguments and result are pickled. An argument that is itself
    a function stays here, and the child calls it back: so it can ask for what is stored.
    """
    callbacks = {place: arg for place, arg in enumerate(args) if isinstance(arg, FunctionType)}
    sent = [None if place in callbacks else arg for place, arg in enumerate(args)]
    with memory.heavy_turn(), _started() as child:
        assert child.stdin and child.stdout
        with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):  # its status will say why
            _send(child.stdin, (function, sent, list(callbacks)))
            while (asked := _receive(child.stdout))[0] is not None:
                _send(child.stdin, _outcome(callbacks[asked[0]], asked[1]))
            result: _T = _result(asked[1])
            return result
        raise failure(function.__name__, child.wait(), _TOO_MUCH)


def failure(task: str, status: int, too_much: str) -> InputError:
    """What to say of a child that gave no answer."""
    _log.warning("the child process for %s ended with status %s", task, status)
    if status < 0 or status == memory.OUT_OF_MEMORY:
        return InputError(too_much)
    return InputError(message("upload.failed", "the data could not be analysed"))


@contextmanager
def _started() -> Iterator["subprocess.Popen[bytes]"]:
    call, pipe = (sys.executable, "-P", "-m", "nightflow.child"), subprocess.PIPE
    memory.give_back()
    try:
        child = subprocess.Popen(call, stdin=pipe, stdout=pipe, env=memory.child_environment())
    except OSError:  # no memory to start a process
        raise InputError(_TOO_MUCH) from None
    timer = threading.Timer(TIMEOUT_S, child.kill)
    timer.daemon = True
    timer.start()
    with child:
        try:
            yield child
        finally:
            timer.cancel()
            child.kill()
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.close()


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
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's print must not get among them

    def call_back(place: int, *args: Any) -> Any:
        _send(answers, (place, args))
        return _result(_receive(sys.stdin.buffer))

    function, args, callbacks = _receive(sys.stdin.buffer)
    for place in callbacks:
        args[place] = partial(call_back, place)
    with memory.confined():
        _send(answers, (None, _outcome(function, args)))


if __name__ == "__main__":
    _main()
