"""Readings in bulk, and their form on disk and on the wire."""

import json
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nightflow.arrays import Floats
from nightflow_drivers import Reading, Stamp

EARLIEST_S = 631_152_000.0  # 1990: anything older comes from a clock that was never set
CREDIBLE_S = 1_577_836_800.0  # 2020: a gateway whose clock reads earlier has not had it set
LATEST_S = 7_258_118_400.0  # 2200

ROW = np.dtype(
    [("time_s", "<f8"), ("value", "<f8"), ("channel", "<i4"), ("stamp", "<i2"), ("era", "<i2")]
)
_FORMAT = b"NFB1"
_HEADER = struct.Struct("<4sII")  # format, CRC-32 of the rest, length of the names


def clock_of(stamps: Any) -> Any:
    """The `Stamp` in a stored stamp, or in an array of them, without the bits of `Mark`."""
    return stamps & 3


def by_gateway(stamps: Any) -> Any:
    return (clock_of(stamps) == Stamp.GATEWAY) | (clock_of(stamps) == Stamp.REPLACED)


@dataclass(frozen=True, eq=False)
class Batch:
    names: list[str]
    rows: NDArray[Any]  # of ROW; `channel` is an index into `names`

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def of(cls, readings: Sequence[Reading], era: int = 0) -> Self:
        """`era` numbers the clock period, for readings that the gateway's own clock stamped."""
        channels = list(map(itemgetter(0), readings))
        index = {name: number for number, name in enumerate(dict.fromkeys(channels))}
        rows = np.zeros(len(readings), ROW)
        rows["channel"] = np.fromiter(map(index.__getitem__, channels), np.int32, len(rows))
        for place, column in enumerate(("time_s", "value", "stamp"), start=1):
            rows[column] = np.fromiter(map(itemgetter(place), readings), np.float64, len(rows))
        rows["era"][by_gateway(rows["stamp"])] = era
        return cls(list(index), rows)

    @classmethod
    def of_series(cls, channel: str, times_s: Floats, values: Floats) -> Self:
        rows = np.zeros(len(times_s), ROW)
        rows["time_s"], rows["value"] = times_s, values
        return cls([channel], rows)

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> Self:
        index: dict[str, int] = {}
        lookup = [index.setdefault(name, len(index)) for b in batches for name in b.names]
        rows = np.frombuffer(bytearray().join(b.rows.tobytes() for b in batches), ROW)
        firsts = np.cumsum([0, *(len(b.names) for b in batches)])[:-1]
        offsets = np.repeat(firsts, [len(b) for b in batches])
        rows["channel"] = np.array(lookup, np.int32)[rows["channel"] + offsets]
        return cls(list(index), rows)

    def encode(self) -> bytes:
        names = json.dumps(self.names).encode()
        body = names + self.rows.tobytes()
        return _HEADER.pack(_FORMAT, zlib.crc32(body), len(names)) + body

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Raises ValueError for anything but a whole, undamaged batch."""
        if len(data) < _HEADER.size:
            raise ValueError("the batch is cut short")
        format_, crc, names_size = _HEADER.unpack_from(data)
        body = data[_HEADER.size :]
        if format_ != _FORMAT or zlib.crc32(body) != crc:
            raise ValueError("the batch is damaged, or of an unknown format")
        names, rows = json.loads(body[:names_size]), np.frombuffer(body[names_size:], ROW)
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ValueError("the batch has no list of channels")
        if len(rows) and not 0 <= rows["channel"].min() <= rows["channel"].max() < len(names):
            raise ValueError("the batch uses a channel that it does not name")
        return cls(names, rows)
