"""What the database can say about its own health."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from nightflow.store import flavours
from nightflow.store.binary import Connection, IntArray
from nightflow.store.channels import ChannelState
from nightflow.store.damage import isolate
from nightflow.store.migrate import schema_version

# From the readings themselves: a crash empties channel_states.
_STATES = """
    SELECT name, (SELECT count(*) FROM readings WHERE readings.channel_id = id
            AND time > to_timestamp(%(now)s - 86400) AND time <= to_timestamp(%(now)s)),
        date_part('epoch', last.time), last.value, error
    FROM channels LEFT JOIN channel_states ON channel_id = id LEFT JOIN LATERAL (
        SELECT time, value FROM readings WHERE readings.channel_id = id AND value <> 'NaN'
        ORDER BY time DESC LIMIT 1) AS last ON true
    WHERE id = ANY(%(ids)b)"""


class Forwarding(NamedTuple):
    confirmed_s: float | None
    queued: int
    lost: int


class Facts(NamedTuple):
    flavour: flavours.Flavour
    compresses: bool
    schema: int
    is_local: bool
    version: str
    size_bytes: int
    syncs: bool
    has_checksums: bool
    readings_a_day: int
    channels: dict[str, ChannelState]
    due: list[str]  # the channels whose hours are waiting to be computed
    forwarding: Forwarding
    now_s: float


def gather(connection: Connection, now_s: float) -> Facts:
    version, size_bytes, syncs, has_checksums = connection.execute(
        """SELECT split_part(current_setting('server_version'), ' ', 1),
               pg_database_size(current_database()), current_setting('fsync')::boolean,
               current_setting('data_checksums')::boolean"""
    ).fetchall()[0]
    states: list[Any] = []

    def read(ids: Sequence[int]) -> None:
        states.extend(connection.execute(_STATES, {"ids": IntArray(ids), "now": now_s}))

    isolate(connection, [row[0] for row in connection.execute("SELECT id FROM channels")], read)
    due = connection.execute(
        "SELECT name FROM channels WHERE id IN (SELECT channel_id FROM due_channels "
        "WHERE until < to_timestamp(%(now)s - 3 * 3600) AND not_before < to_timestamp(%(now)s))",
        {"now": now_s},
    ).fetchall()
    host = connection.info.host
    return Facts(
        flavours.flavour(connection),
        flavours.compresses(connection),
        schema_version(connection),
        host.startswith(("/", "127.")) or host in ("localhost", "::1"),
        version,
        size_bytes,
        syncs,
        has_checksums,
        sum(state[1] for state in states),
        {name: ChannelState(*state) for name, _, *state in states},
        [name for (name,) in due],
        _forwarding(connection),
        connection.execute("SELECT date_part('epoch', clock_timestamp())").fetchall()[0][0],
    )


def _forwarding(connection: Connection) -> Forwarding:
    row = None
    if connection.execute("SELECT to_regclass('forward_status')").fetchall()[0][0]:
        row = connection.execute(
            "SELECT date_part('epoch', confirmed_at), queued_readings, lost_readings "
            "FROM forward_status"
        ).fetchone()
    return Forwarding(*(row or (None, 0, 0)))
