"""Each zone's leaks, and the water that it could recover."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from pydantic import TypeAdapter

from nightflow.leaks.types import Leak, LeakState, Recovery
from nightflow.store.batch import LATEST_S
from nightflow.store.binary import Connection, IntArray

_LEAK, _RECOVERY = TypeAdapter(Leak), TypeAdapter(Recovery)
_CHOSEN = """zone_id = ANY(%(zones)b) AND state <> 'withdrawn'
    AND (cardinality(%(states)s::text[]) = 0 OR state = ANY(%(states)s))
    AND started_at < to_timestamp(%(end)s)
    AND (ended_at IS NULL OR ended_at >= to_timestamp(%(start)s))"""


class Remembered(NamedTuple):
    """A stored leak. A withdrawn one is kept only for its id."""

    leak: Leak
    withdrawn: bool


def list_leaks(
    connection: Connection,
    zone_ids: Sequence[int],
    states: Collection[LeakState] = (),
    period_s: tuple[float, float] = (0, LATEST_S),
    limit: int | None = None,
    offset: int = 0,
) -> list[tuple[int, Leak]]:
    """Those that ran at some time of the period, each with its zone's id, the newest first."""
    chosen = {"zones": IntArray(zone_ids), "states": list(states), "limit": limit, "skip": offset}
    rows = connection.execute(
        f"SELECT zone_id, leak::text FROM leaks WHERE {_CHOSEN} "
        "ORDER BY started_at DESC, id LIMIT %(limit)s OFFSET %(skip)s",
        chosen | {"start": period_s[0], "end": period_s[1]},
    )
    return [(zone_id, _LEAK.validate_json(text)) for zone_id, text in rows]


def find(connection: Connection, leak_id: str) -> tuple[int, Leak] | None:
    query = "SELECT zone_id, leak::text FROM leaks WHERE id = %s AND state <> 'withdrawn'"
    row = connection.execute(query, [leak_id]).fetchone()
    return (row[0], _LEAK.validate_json(row[1])) if row else None


def remembered(connection: Connection, zone_id: int) -> list[Remembered]:
    query = "SELECT leak::text, state = 'withdrawn' FROM leaks WHERE zone_id = %s ORDER BY id"
    rows = connection.execute(query, [zone_id])
    return [Remembered(_LEAK.validate_json(text), withdrawn) for text, withdrawn in rows]


def save(
    connection: Connection, zone_id: int, changed: Sequence[Leak], withdrawn: Sequence[str]
) -> None:
    if withdrawn:
        query = "UPDATE leaks SET state = 'withdrawn' WHERE zone_id = %s AND id = ANY(%s)"
        connection.execute(query, [zone_id, list(withdrawn)])
    if changed:
        connection.execute(
            """INSERT INTO leaks SELECT %s, leak ->> 'id', leak ->> 'state',
                   to_timestamp((leak ->> 'started_s')::float8),
                   to_timestamp((leak ->> 'ended_s')::float8), leak
               FROM unnest(%s::text[]::jsonb[]) AS leak
               ON CONFLICT (zone_id, id) DO UPDATE SET state = excluded.state, leak = excluded.leak,
                   started_at = excluded.started_at, ended_at = excluded.ended_at""",
            [zone_id, [_LEAK.dump_json(leak).decode() for leak in changed]],
        )


def recoveries(connection: Connection, zone_ids: Sequence[int]) -> dict[int, Recovery]:
    query = "SELECT zone_id, recovery::text FROM leak_zones WHERE zone_id = ANY(%b)"
    rows = connection.execute(query, [IntArray(zone_ids)])
    return {zone_id: _RECOVERY.validate_json(text) for zone_id, text in rows}


def inputs(connection: Connection, zone_ids: Sequence[int]) -> dict[int, str]:
    query = "SELECT zone_id, inputs FROM leak_zones WHERE zone_id = ANY(%b)"
    return dict(connection.execute(query, [IntArray(zone_ids)]).fetchall())


def state(connection: Connection, zone_id: int) -> bytes | None:
    query = "SELECT state FROM leak_zones WHERE zone_id = %s"
    row = connection.execute(query, [zone_id], binary=True).fetchone()
    return row[0] if row else None


def save_zone(
    connection: Connection, zone_id: int, digest: str, kept: bytes, recovery: Recovery
) -> None:
    """A new revision makes the snapshots read the zone again."""
    connection.execute(
        """WITH revised AS (UPDATE zones SET revision = revision + 1 WHERE id = %(id)s)
           INSERT INTO leak_zones VALUES (%(id)s, %(inputs)s, %(state)b, %(recovery)s::jsonb)
           ON CONFLICT (zone_id) DO UPDATE
           SET inputs = excluded.inputs, state = excluded.state, recovery = excluded.recovery""",
        {
            "id": zone_id,
            "inputs": digest,
            "state": kept,
            "recovery": _RECOVERY.dump_json(recovery).decode(),
        },
    )
