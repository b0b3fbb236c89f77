"""Running the same work under this checkout and under release 1.0.0.

The release is installed from its commit, with the versions that it pinned, into a virtual
environment in the user's cache. Under it `nightflow` and `tests.support` are its own, and
`benchmarks` is this folder.
"""

import compileall
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from nightflow.store.locks import FileLock

_ROOT = Path(__file__).resolve().parents[1]
_COMMIT = "bd7ff38bd72104d4c00c4cd11bda6030f9b2d451"


@dataclass(frozen=True)
class Release:
    name: str
    python: str
    path: str  # its PYTHONPATH

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """A module-level function's result, from a new process. All must be plain values."""
        with tempfile.NamedTemporaryFile() as result:
            subprocess.run(
                [self.python, "-P", "-m", __spec__.name, result.name],
                input=pickle.dumps((function.__module__, function.__name__, arguments)),
                env=os.environ | {"PYTHONPATH": self.path},
                check=True,
            )
            return pickle.load(result)


@cache
def current() -> Release:
    folders = (_ROOT / "service", _ROOT / "drivers", _ROOT)
    for folder in folders[:2]:  # as pip does; compiling at the start would leave memory behind
        compileall.compile_dir(folder, quiet=1)
    return Release("this checkout", sys.executable, os.pathsep.join(map(str, folders)))


@cache
def baseline() -> Release:
    """Release 1.0.0. The first call on a machine installs it."""
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    home = caches / "nightflow" / f"1.0.0-{sys.implementation.cache_tag}"
    home.parent.mkdir(parents=True, exist_ok=True)
    turn = FileLock(home.parent / "install.lock")
    turn.wait()
    try:
        if not (home / "installed").exists():
            _install(home)
    finally:
        turn.close()
    return Release("1.0.0", str(home / "venv/bin/python"), f"{home / 'source'}{os.pathsep}{_ROOT}")


def _install(home: Path) -> None:
    print(f"  installing 1.0.0 in {home}", flush=True)
    shutil.rmtree(home, ignore_errors=True)
    source, archive = home / "source", home / "source.tar"
    source.mkdir(parents=True)
    if subprocess.run(["git", "archive", "-o", archive, _COMMIT], cwd=_ROOT).returncode:
        sys.exit(f"1.0.0 is installed from commit {_COMMIT[:7]}: run `git fetch --unshallow`")
    subprocess.run(["tar", "-xf", archive, "-C", source], check=True)
    shutil.rmtree(source / "benchmarks")
    subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    pip = [home / "venv/bin/pip", "install", "--quiet", "--disable-pip-version-check"]
    wanted = ["-c", source / "constraints.txt", source, "httpx", "pytest"]
    subprocess.run([*pip, *wanted], env=os.environ | {"PYTHONPATH": ""}, check=True)
    (home / "installed").touch()


if __name__ == "__main__":
    module, name, given = pickle.load(sys.stdin.buffer)
    Path(sys.argv[1]).write_bytes(pickle.dumps(getattr(import_module(module), name)(*given)))
