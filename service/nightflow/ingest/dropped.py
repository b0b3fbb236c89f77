"""Reading a dropped file, which may still be being written. This runs in a child process."""

import codecs
from pathlib import Path
from typing import NamedTuple

from nightflow.analysis.channels import Readings, read_channels
from nightflow.config import Config
from nightflow.ingest.importing import check_times
from nightflow_drivers import InputError
from nightflow_drivers.files import MAX_FILE_BYTES
from nightflow_drivers.files.options import Ambiguous, NoReadings, over_limit

_PACKED = (b"PK", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")  # workbooks and gzip, which fail if cut short


class Dropped(NamedTuple):
    readings: Readings
    notes: list[str]
    is_whole: bool  # False: its last line, or all of it, waits for the writer


def read_dropped(path: Path, config: Config, link: str, latest_s: float, is_final: bool) -> Dropped:
    """Unless `is_final`, what looks unfinished is neither read nor refused: 12 may become 12.5."""
    folder, name = config.sources[link], path.name.encode(errors="replace").decode()
    if path.stat().st_size > MAX_FILE_BYTES:
        raise over_limit(name, f"{MAX_FILE_BYTES >> 20} MB")
    data = path.read_bytes()
    is_packed = data.startswith(_PACKED)
    end = len(data) if is_final or is_packed else _end_of_lines(data)
    is_whole, data = end == len(data), data[:end]
    try:
        read = read_channels(data, name, config, folder.settings.options(), folder.channels)
    except InputError as error:
        may_grow = is_packed or not is_whole or data.count(b"\n") < 2
        may_show = isinstance(error, Ambiguous) and error.option in ("date_order", "decimal")
        if not is_final and (may_grow or may_show or isinstance(error, NoReadings)):
            return Dropped({}, [], False)
        if isinstance(error, NoReadings):  # a logger that had nothing to report
            return Dropped({}, [str(error)], True)
        raise InputError(str(error)) from None
    check_times(config, read.readings, name, latest_s)
    return Dropped(read.readings, read.notes, is_whole)


def _end_of_lines(data: bytes) -> int:
    """In little-endian UTF-16, a zero byte follows the end of a line."""
    tail = b"\0" if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0" else b""
    found = max(data.rfind(b"\n" + tail), data.rfind(b"\r" + tail))
    return found + 1 + len(tail) if found >= 0 else 0
