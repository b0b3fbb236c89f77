"""Filling a database faster than the service would, with made-up history.

A term of `0 *` makes one series depend on the other, which fixes the order of the rows.
"""

from benchmarks.internals import Catalog
from nightflow.store import channels
from nightflow.store.database import Database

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


def readings(database: Database, ids: range, start_s: float, end_s: float, every_s: int) -> None:
    """Counts whose rate has the shape of `hours`."""
    with database.connect() as connection:
        connection.execute(
            """INSERT INTO readings (channel_id, time, value)
               SELECT id, to_timestamp(t), round((10 + id %% 70) / 3.6 * (t - 1.6e9 + %s * random()
                   - 0.6 * 43200 / pi() * sin((t::float8 / 3600 - 3) * pi() / 12)))
               FROM generate_series(%s::int, %s::int) AS id,
               LATERAL generate_series(%s::bigint + 0 * id, %s::bigint - 1, %s) AS t""",
            [min(60, every_s / 4), ids[0], ids[-1], start_s, end_s, every_s],
        )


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
