"""Filling a database faster than the service would, with made-up history.

A term of `0 *` makes one series depend on the other, which fixes the order of the rows.
"""

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.internals import Catalog
from nightflow.store import channels
from nightflow.store.binary import copy_data, to_stamps
from nightflow.store.database import Database

_ROWS = 100_000  # in one statement
_RANDOM = np.random.default_rng(1)
_SHAPE = "(10 + id %% 70) * (1 - 0.6 * cos((extract(epoch FROM t)::float8 / 3600 - 3) * pi() / 12))"


def hours(database: Database, ids: range, start_s: float, end_s: float) -> None:
    """Hour after hour, so that channels share pages as they do in service."""
    with database.connect() as connection:
        connection.execute(
            f"""INSERT INTO hours
                    (channel_id, start, mean, change, coverage, flags, resolution_m3, quarters)
                SELECT id, t, flow, flow, 1, 0, 0.001, ARRAY[flow, flow, flow, flow] FROM (
                    SELECT id, t, {_SHAPE} * (0.93 + 0.14 * random()) AS flow
                    FROM generate_series(to_timestamp(%s), to_timestamp(%s - 1), '1 hour') AS t,
                    generate_series(%s::int + 0 * (t IS NULL)::int, %s::int) AS id
                ) AS made""",
            [start_s, end_s, ids[0], ids[-1]],
        )


def counts(ids: ArrayLike, times_s: ArrayLike, every_s: int) -> np.ndarray:
    """Counters' readings, whose rate has the shape of `hours`."""
    ids, times_s = np.broadcast_arrays(ids, times_s)
    wave_s = 0.6 * 43200 / np.pi * np.sin((times_s / 3600 - 3) * np.pi / 12)
    noise_s = min(60, every_s / 4) * _RANDOM.random(times_s.shape)
    return np.round((10 + ids % 70) / 3.6 * (times_s - 1.6e9 + noise_s - wave_s))


def readings(database: Database, ids: range, start_s: float, end_s: float, every_s: int) -> None:
    """`counts`, channel after channel."""
    times_s = np.arange(round(start_s), round(end_s), every_s, dtype=float)
    at_once = max(_ROWS // max(len(times_s), 1), 1)
    statement = "COPY readings (channel_id, time, value) FROM STDIN (FORMAT binary)"
    with database.connect() as connection:
        for first in range(0, len(ids), at_once):
            grid = np.meshgrid(ids[first : first + at_once], times_s, indexing="ij")
            numbers, at_s = (axis.ravel() for axis in grid)
            values = counts(numbers, at_s, every_s)
            with connection.cursor().copy(statement) as copy:
                copy.write(copy_data((">i4", numbers), (">i8", to_stamps(at_s)), (">f8", values)))


def freeze(database: Database, catalog: Catalog, before_s: float) -> None:
    """Have the seeded hours stand as computed, their readings gone, as after retention."""
    with database.connect() as connection:
        fingerprints = catalog.channel_fingerprints.items()
        channels.describe(
            connection, {number: ("counter", digest) for number, digest in fingerprints}
        )
        connection.execute("UPDATE channels SET frozen_before = to_timestamp(%s)", [before_s])


def vacuum(database: Database) -> None:
    """As autovacuum and checkpoints would have done over the months."""
    with database.connect() as connection:
        connection.execute("VACUUM ANALYZE")
        connection.execute("CHECKPOINT")
