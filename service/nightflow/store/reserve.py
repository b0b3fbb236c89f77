"""A file that holds room on the disk: PostgreSQL cannot start, or delete, on a full one."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

_MB = 2**20
_NAME, _SIZE = "reserve", 64 * _MB
_TAKE_BETWEEN = (96 * _MB, 1024 * _MB)  # free; a roomy disk needs none yet
_FULL = 48 * _MB  # three segments of the write-ahead log


def keep(data_dir: Path) -> None:
    path = data_dir / _NAME
    with suppress(OSError):
        is_held = path.exists() and path.stat().st_size >= _SIZE
        if not is_held and _TAKE_BETWEEN[0] <= shutil.disk_usage(data_dir).free < _TAKE_BETWEEN[1]:
            with path.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, _SIZE)


def is_full(data_dir: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(data_dir).free < _FULL
    return False


def release(data_dir: Path) -> None:
    """Give the room up, if the disk is full."""
    if is_full(data_dir):
        with suppress(OSError):
            (data_dir / _NAME).unlink()
