"""Damaging a file, and reading from outside the product which readings a file holds."""

import sqlite3
import struct
from contextlib import closing

from nightflow.store.batch import Batch

PAGE = 8192
_POSTGRES_EPOCH_S = 946_684_800


def spoil(path, chance, end=None):
    """Overwrite a sector before `end`, with noise, zeros or ones. Gives a description."""
    size, end = chance.choice((512, 4096)), end or path.stat().st_size
    if end < size:
        return f"{path.name} is too short"
    offset = size * chance.randrange(end // size)
    filling = chance.choice(("noise", "zeros", "ones"))
    data = {"noise": chance.randbytes(size), "zeros": bytes(size), "ones": b"\xff" * size}
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data[filling])
    return f"{size} bytes of {filling} at {offset} of {path.name}"


def cut(path, chance):
    """At a block of the file system, as its repair leaves a file."""
    before = path.stat().st_size
    with path.open("r+b") as file:
        size = file.truncate(4096 * chance.randrange(max(before // 4096, 1)))
    return f"{path.name} from {before} to {size} bytes"


def on_changed_pages(before, after):
    """The channel ids and times of the readings on those pages of a table that differ."""
    for start in range(0, len(before), PAGE):
        if (page := before[start : start + PAGE]) == after[start : start + PAGE]:
            continue
        for at in range(24, min(int.from_bytes(page[12:14], "little"), len(page) - 3), 4):
            pointer = int.from_bytes(page[at : at + 4], "little")
            if pointer >> 15 & 3 == 1 and (row := pointer & 0x7FFF) + 44 <= len(page):
                stamp, _, channel_id = struct.unpack_from("<qdi", page, row + 24)
                yield channel_id, stamp / 1e6 + _POSTGRES_EPOCH_S


def in_spool(path):
    """The channels and times of the readings that wait there."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as file:
        batches = [Batch.decode(data) for (data,) in file.execute("SELECT data FROM batches")]
    return {
        (batch.names[channel], time_s)
        for batch in batches
        for channel, time_s in batch.rows[["channel", "time_s"]].tolist()
    }
