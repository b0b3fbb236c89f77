"""What is kept about each channel beside its series."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from psycopg.errors import LockNotAvailable

from nightflow.language.release_1_0_0 import stored_message
from nightflow.store.binary import Connection, IntArray
from nightflow.store.damage import isolate
from nightflow.store.zones import code_json


class ChannelRow(NamedTuple):
    fingerprint: str | None
    frozen_before_s: float


class ChannelState(NamedTuple):
    """A channel's last reading and its present fault."""

    last_s: float | None = None
    last_value: float | None = None
    error: str | None = None
    error_since_s: float | None = None
    errors: int = 0
    has_ended: bool = False  # bad quality, a death or a lost link followed the last reading


def load(connection: Connection, ids: Sequence[int]) -> dict[int, ChannelRow]:
    rows = connection.execute(
        "SELECT id, fingerprint, coalesce(extract(epoch FROM frozen_before)::float8, 0) "
        "FROM channels WHERE id = ANY(%b)",
        [IntArray(ids)],
    )
    return {row[0]: ChannelRow(*row[1:]) for row in rows}


def describe(connection: Connection, channels: Mapping[int, tuple[str, str]]) -> None:
    """Record each channel's kind and fingerprint."""
    kinds, fingerprints = zip(*channels.values(), strict=True)
    connection.execute(
        "UPDATE channels SET kind = new.kind, fingerprint = new.fingerprint "
        "FROM unnest(%b, %s::text[], %s::text[]) AS new(id, kind, fingerprint) "
        "WHERE channels.id = new.id",
        [IntArray(list(channels)), list(kinds), list(fingerprints)],
    )


def states(connection: Connection) -> dict[int, ChannelState]:
    rows = connection.execute(
        "SELECT channel_id, date_part('epoch', last_time), last_value, error, "
        "date_part('epoch', error_since), errors, error_code, "
        "(ended_at >= last_time) IS TRUE FROM channel_states",
        binary=True,
    )
    return {
        number: ChannelState(
            last_s, value, error and stored_message(error, coded), since_s, errors, has_ended
        )
        for number, last_s, value, error, since_s, errors, coded, has_ended in rows
    }


def rebuild_states(connection: Connection) -> None:
    """Find again the last readings that a database crash or a corrected clock took away."""
    ids = [number for (number,) in connection.execute("SELECT id FROM channels ORDER BY id")]
    isolate(connection, ids, partial(_rebuild_states, connection))


def _rebuild_states(connection: Connection, ids: Sequence[int]) -> None:
    connection.execute(
        """INSERT INTO channel_states AS old (channel_id, last_time, last_value, ended_at)
           SELECT id, time, value, (
               SELECT max(time) FROM readings
               WHERE channel_id = id AND time > last.time AND value = 'NaN')
           FROM channels, LATERAL (
               SELECT time, value FROM readings WHERE channel_id = id AND value <> 'NaN'
               ORDER BY time DESC LIMIT 1) AS last
           WHERE id = ANY(%b) AND NOT EXISTS (
               SELECT FROM channel_states WHERE channel_id = id AND last_time IS NOT NULL)
           ORDER BY id ON CONFLICT (channel_id) DO UPDATE
           SET last_time = excluded.last_time, last_value = excluded.last_value,
               ended_at = excluded.ended_at
           WHERE old.last_time IS NULL""",
        [IntArray(ids)],
    )


def save_faults(connection: Connection, faults: Mapping[int, ChannelState]) -> bool:
    """Record each channel's present fault, and add its `errors` to the count.

    False, with nothing written, if the rows are locked: a long import holds them.
    """
    try:
        with connection.transaction():
            connection.execute("SET LOCAL lock_timeout = '100ms'")
            _upsert_faults(connection, faults)
    except LockNotAvailable:
        return False
    return True


def _upsert_faults(connection: Connection, faults: Mapping[int, ChannelState]) -> None:
    ids = sorted(faults)
    connection.execute(
        """INSERT INTO channel_states AS old (channel_id, error, error_since, errors, error_code)
           SELECT id, error, to_timestamp(since), errors, code::jsonb
           FROM unnest(%b, %s::text[], %s::float8[], %b, %s::text[])
               AS new(id, error, since, errors, code)
           ON CONFLICT (channel_id) DO UPDATE SET error = excluded.error,
               error_code = excluded.error_code,
               error_since = excluded.error_since, errors = old.errors + excluded.errors""",
        [
            IntArray(ids),
            [faults[i].error and str(faults[i].error) for i in ids],
            [faults[i].error_since_s for i in ids],
            IntArray([faults[i].errors for i in ids]),
            [code_json(faults[i].error) for i in ids],
        ],
    )
