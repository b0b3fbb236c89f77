"""The data folder: its identity, and locks that the kernel releases however a process ends."""

import fcntl
import hashlib
import os
import re
import socket
import time
from contextlib import closing, suppress
from pathlib import Path
from uuid import uuid4

from nightflow_drivers import InputError


class FileLock:
    def __init__(self, path: Path) -> None:
        # Read-only, so that a lock file made under sudo still opens for the service's user.
        self._fd = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)

    def wait(self, *, shared: bool = False) -> None:
        fcntl.flock(self._fd, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)

    def take(self) -> bool:
        """Hold it alone, if nobody else holds it."""
        try:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        os.close(self._fd)


def make_data_dir(data_dir: Path) -> None:
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"data_dir: cannot make {data_dir}: {error.strerror}") from None
    if not os.access(data_dir, os.R_OK | os.X_OK):
        raise InputError(f"data_dir: this user may not open {data_dir}")


def claim_data_dir(data_dir: Path) -> FileLock:
    """The lock that keeps a second service out of a data folder."""
    make_data_dir(data_dir)
    try:
        lock = FileLock(data_dir / "service.lock")
    except OSError as error:
        raise InputError(f"data_dir: cannot write in {data_dir}: {error.strerror}") from None
    for _ in range(3):  # `service_runs` holds it for a moment
        if lock.take():
            return lock
        time.sleep(0.05)
    lock.close()
    raise InputError(f"{data_dir}: another nightflow is already running in this data folder")


def service_runs(data_dir: Path) -> bool:
    with suppress(OSError), closing(FileLock(data_dir / "service.lock")) as lock:
        return not lock.take()
    return False


def replace_damaged(path: Path, text: str, data_dir: Path) -> None:
    """Write a small file anew. Its copy in the data folder is an alarm until it is removed."""
    (data_dir / f"{path.name}.damaged").write_bytes(path.read_bytes())
    _write(path, text)


def _write(path: Path, text: str) -> None:
    with path.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def installation_id(data_dir: Path) -> str:
    """A random name, made once. Gateways flashed from one image share their host name."""
    path = data_dir / "installation-id"
    with suppress(OSError):
        if not path.exists():
            _write(path, uuid4().hex)
        elif not re.fullmatch(rb"\s*[!-~]+\s*", path.read_bytes()):
            replace_damaged(path, uuid4().hex, data_dir)
        return path.read_text().strip()
    return f"{socket.gethostname()}:{data_dir}"  # the disk is full


def client_id(data_dir: Path, purpose: str) -> str:
    """An MQTT client id that lasts as long as the data folder, and fits in 23 characters."""
    seed = f"{installation_id(data_dir)}/{purpose}"
    return "nightflow" + hashlib.sha256(seed.encode()).hexdigest()[:14]
