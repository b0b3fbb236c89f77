"""The rows of a damaged SQLite file, page by page: sqlite.org/fileformat2.html.

SQLite stops at the first bad page, or at a bad header. Its own recovery is not in Python's module.
"""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_PAGE = 4096  # the default, which the spool keeps
_TABLE_LEAF = 13
_LOG_HEADER, _FRAME_HEADER = 32, 24
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type
Value = int | str | bytes


def rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """Each row's id and values, of whatever table. Some may be deleted rows, or garbled."""
    log_path = wal if (wal := Path(f"{path}-wal")).exists() else Path(os.devnull)
    with path.open("rb") as file, log_path.open("rb") as log:
        places = {n + 1: (file, n * _PAGE) for n in range(-(-path.stat().st_size // _PAGE))}
        for offset, frame, _ in _frames(log):
            places[int.from_bytes(frame[:4], "big")] = (log, offset + _FRAME_HEADER)

        def page(number: int) -> bytes:
            with suppress(OSError):  # a bad sector
                source, start = places[number]
                return os.pread(source.fileno(), _PAGE, start)
            return b""

        for number in sorted(places):
            if len(data := page(number)) < 8 or data[0] != _TABLE_LEAF:
                continue
            for cell in range(min(int.from_bytes(data[3:5], "big"), _PAGE // 6)):
                with suppress(LookupError, ValueError, struct.error):
                    yield _row(data, struct.unpack_from(">H", data, 8 + 2 * cell)[0], page)


def has_broken_log(path: Path) -> bool:
    """Whether SQLite would drop commits in silence, taking a bad frame for the log's end."""
    with suppress(FileNotFoundError), Path(f"{path}-wal").open("rb") as log:
        header = log.read(_LOG_HEADER)
        order = ">" if header[3:4] == b"\x83" else "<"
        is_broken = _checksum(order, bytes(8), header[:24]) != header[24:]
        expected = _LOG_HEADER
        for offset, frame, before in _frames(log):
            is_sound = _checksum(order, before, frame[:8] + frame[_FRAME_HEADER:]) == frame[16:24]
            is_broken |= offset != expected or not is_sound
            if is_broken and is_sound and any(frame[4:8]):  # a commit
                return True
            expected = offset + len(frame)
    return False


def _frames(log: BinaryIO) -> Iterator[tuple[int, bytes, bytes]]:
    """Those of the log's present use: each one's place, its bytes, and the checksum before it."""
    log.seek(0)
    header = log.read(_LOG_HEADER)
    is_sound = any(_checksum(order, bytes(8), header[:24]) == header[24:] for order in "<>")
    salt, before, offset = header[16:24] if is_sound else None, header[24:], _LOG_HEADER
    while len(frame := log.read(_FRAME_HEADER + _PAGE)) == _FRAME_HEADER + _PAGE:
        if salt is None and offset > _LOG_HEADER:  # the first frame's may be lost with the header
            salt = frame[8:16]
        if frame[8:16] == salt:
            yield offset, frame, before
        before, offset = frame[16:24], offset + len(frame)


def _checksum(order: str, before: bytes, data: bytes) -> bytes:
    a, b = struct.unpack(">II", before.ljust(8))
    for x, y in struct.iter_unpack(f"{order}II", data[: len(data) // 8 * 8]):
        a = a + x + b & 0xFFFFFFFF
        b = b + y + a & 0xFFFFFFFF
    return struct.pack(">II", a, b)


def _row(data: bytes, at: int, page: Callable[[int], bytes]) -> tuple[int, list[Value]]:
    size, at = _varint(data, at)
    row_id, at = _varint(data, at)
    most, least = _PAGE - 35, (_PAGE - 12) * 32 // 255 - 23
    local = size if size <= most else least + (size - least) % (_PAGE - 4)
    local = local if local <= most else least
    payload, link, seen = bytearray(data[at : at + local]), data[at + local :][:4], set()
    while len(payload) < size:
        if (number := int.from_bytes(link, "big")) in seen:
            raise ValueError("its overflow pages form a loop")
        seen.add(number)
        overflow = page(number)
        link = overflow[:4]
        payload += overflow[4:]
    return row_id, _values(bytes(payload[:size]))


def _values(record: bytes) -> list[Value]:
    """NULL is given as 0."""
    header_size, at = _varint(record, 0)
    values: list[Value] = []
    start = header_size
    while at < header_size:
        kind, at = _varint(record, at)
        size = _INTEGER_BYTES[kind] if kind < 12 else (kind - 12) // 2
        raw, start = record[start : start + size], start + size
        if kind < 12:
            values.append(1 if kind == 9 else int.from_bytes(raw, "big"))
        else:
            values.append(raw.decode() if kind % 2 else raw)
    return values


def _varint(data: bytes, start: int) -> tuple[int, int]:
    value = 0
    for at in range(start, start + 8):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    raise ValueError("no number in the spool is that large")
