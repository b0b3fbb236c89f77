"""Each zone's leaks, and the water that it could recover."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from pydantic import TypeAdapter

from nightflow.leaks.types import Leak, LeakState, Recovery, Step
from nightflow.method.types import Event, Finding
from nightflow.store import records
from nightflow.store.batch import LATEST_S
from nightflow.store.binary import Connection, IntArray
from nightflow.store.zones import all_events

_STEP = "leak_step"
_LEAK, _RECOVERY = TypeAdapter(Leak), TypeAdapter(Recovery)
_CHOSEN = """zone_id = ANY(%(zones)b) AND state <> 'withdrawn'
    AND (cardinality(%(states)s::text[]) = 0 OR state = ANY(%(states)s))
    AND started_at < to_timestamp(%(end)s)
    AND (ended_at IS NULL OR ended_at >= to_timestamp(%(start)s))"""


@dataclass
class Stored:
    """What a zone's leaks are computed from, beside its days, hours and steps."""

    state: bytes = b""
    leaks: dict[str, Leak] = field(default_factory=dict)
    starts_s: dict[str, float] = field(default_factory=dict)  # of withdrawn leaks too
    events: list[Event] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


class Update(NamedTuple):
    zone_id: int
    inputs: str
    state: bytes
    recovery: Recovery
    changed: Sequence[Leak] = ()
    withdrawn: Sequence[str] = ()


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


def recoveries(connection: Connection, zone_ids: Sequence[int]) -> dict[int, Recovery]:
    query = "SELECT zone_id, recovery::text FROM leak_zones WHERE zone_id = ANY(%b)"
    rows = connection.execute(query, [IntArray(zone_ids)])
    return {zone_id: _RECOVERY.validate_json(text) for zone_id, text in rows}


def steps(connection: Connection, zone_ids: Sequence[int]) -> dict[int, list[Step]]:
    return {
        zone_id: [Step(**r.body, author=r.author, made_s=r.time_s, id=r.key) for r in found]
        for zone_id, found in records.of_zones(connection, zone_ids, _STEP).items()
    }


def put_step(connection: Connection, zone: records.Subject, step: Step) -> bool:
    """False if it stands already. The journal's line is written with the leak's new state."""
    body = {k: v for k, v in asdict(step).items() if k not in ("author", "made_s", "id")}
    now_s = step.made_s
    record = records.Record(_STEP, step.id, body, step.author, now_s, (now_s, now_s))
    return records.put(connection, zone, record)


def remove_step(
    connection: Connection, zone: records.Subject, step_id: str, author: str, now_s: float
) -> bool:
    return records.remove(connection, zone, _STEP, step_id, author, now_s)


def lock_zones(connection: Connection, zone_ids: Sequence[int]) -> None:
    """Keep other operators and the workers from these zones until the transaction ends."""
    records.lock(connection)
    query = "SELECT FROM zones WHERE id = ANY(%b) ORDER BY id FOR NO KEY UPDATE"
    connection.execute(query, [IntArray(zone_ids)])


def inputs(connection: Connection, zone_ids: Sequence[int]) -> dict[int, str]:
    query = "SELECT zone_id, inputs FROM leak_zones WHERE zone_id = ANY(%b)"
    return dict(connection.execute(query, [IntArray(zone_ids)]).fetchall())


def load(connection: Connection, zone_ids: Sequence[int]) -> dict[int, Stored]:
    found, ids = {zone_id: Stored() for zone_id in zone_ids}, [IntArray(zone_ids)]
    query = "SELECT zone_id, state FROM leak_zones WHERE zone_id = ANY(%b)"
    for zone_id, state in connection.execute(query, ids, binary=True):
        found[zone_id].state = state
    query = "SELECT zone_id, leak::text, state FROM leaks WHERE zone_id = ANY(%b) ORDER BY id"
    for zone_id, text, state in connection.execute(query, ids):
        leak = _LEAK.validate_json(text)
        found[zone_id].starts_s[leak.id] = leak.started_s
        if state != "withdrawn":
            found[zone_id].leaks[leak.id] = leak
    for zone_id, events in all_events(connection, zone_ids).items():
        found[zone_id].events = events
    for zone_id, kind, raised_s, started_s, ended_s in connection.execute(
        "SELECT zone_id, kind, date_part('epoch', raised_at), date_part('epoch', started_at), "
        "date_part('epoch', ended_at) FROM findings WHERE zone_id = ANY(%b)",
        ids,
    ):
        found[zone_id].findings.append(Finding(kind, raised_s, started_s, ended_s, ""))
    return found


def save(connection: Connection, updates: Sequence[Update]) -> None:
    """A new revision makes the snapshots read each zone again."""
    connection.execute(
        """WITH revised AS (UPDATE zones SET revision = revision + 1 WHERE id = ANY(%(ids)b))
           INSERT INTO leak_zones SELECT * FROM unnest(
               %(ids)b, %(inputs)b::text[], %(states)b::bytea[], %(recoveries)b::text[]::jsonb[])
           ON CONFLICT (zone_id) DO UPDATE
           SET inputs = excluded.inputs, state = excluded.state, recovery = excluded.recovery""",
        {
            "ids": IntArray([u.zone_id for u in updates]),
            "inputs": [u.inputs for u in updates],
            "states": [u.state for u in updates],
            "recoveries": [_RECOVERY.dump_json(u.recovery).decode() for u in updates],
        },
    )
    if gone := [(u.zone_id, leak_id) for u in updates for leak_id in u.withdrawn]:
        connection.execute(
            "UPDATE leaks SET state = 'withdrawn' "
            "WHERE (zone_id, id) IN (SELECT * FROM unnest(%b, %s::text[]))",
            [IntArray([zone_id for zone_id, _ in gone]), [leak_id for _, leak_id in gone]],
        )
    if changed := [(u.zone_id, leak) for u in updates for leak in u.changed]:
        connection.execute(
            """INSERT INTO leaks SELECT zone_id, leak ->> 'id', leak ->> 'state',
                   to_timestamp((leak ->> 'started_s')::float8),
                   to_timestamp((leak ->> 'ended_s')::float8), leak
               FROM unnest(%b, %b::text[]::jsonb[]) AS new(zone_id, leak)
               ON CONFLICT (zone_id, id) DO UPDATE SET state = excluded.state, leak = excluded.leak,
                   started_at = excluded.started_at, ended_at = excluded.ended_at""",
            [
                IntArray([zone_id for zone_id, _ in changed]),
                [_LEAK.dump_json(leak).decode() for _, leak in changed],
            ],
        )
