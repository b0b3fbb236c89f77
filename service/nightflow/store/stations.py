"""At a centre: where each gateway has got to, and the changes that only a gateway asks for."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from nightflow.arrays import Floats
from nightflow.store import queue, readings, restamp
from nightflow.store.binary import Connection, FloatArray, IntArray, TimeArray
from nightflow.store.records import Record, Subject, SubjectType
from nightflow.store.restamp import Correction

_MOVING = -(2**15)  # an `era` that no committed reading has


@dataclass
class Progress:
    name: str
    messages: int
    token: str
    every_s: float | None
    readings: int
    unconfigured: dict[str, int]
    declined: list[str]
    holder: dict[str, Any]
    conflict: str | None  # what another gateway did under this name
    conflict_until_s: float | None
    heard_at: str | None = None  # None leaves the stored time


def names(connection: Connection) -> set[str]:
    return {row[0] for row in connection.execute("SELECT name FROM fleet_stations")}


def add(connection: Connection, name: str) -> None:
    # A conflict would wait for whichever worker holds the station.
    connection.execute(
        "INSERT INTO fleet_stations SELECT %(name)s WHERE NOT EXISTS "
        "(SELECT FROM fleet_stations WHERE name = %(name)s) ON CONFLICT DO NOTHING",
        {"name": name},
    )


def lock(connection: Connection, wanted: Collection[str]) -> dict[str, Progress]:
    """Take those of these stations that no other worker has, until the transaction ends."""
    # A worker whose machine has lost power must not keep them.
    connection.execute("SET LOCAL idle_in_transaction_session_timeout = '60s'")
    rows = connection.execute(
        "SELECT name, messages, token, every_s, readings, unconfigured, declined, holder, "
        "conflict, conflict_until_s FROM fleet_stations "
        "WHERE name = ANY(%s) FOR UPDATE SKIP LOCKED",
        [list(wanted)],
    )
    return {row[0]: Progress(*row) for row in rows}


def save(connection: Connection, heard: Collection[Progress]) -> None:
    connection.execute(
        """UPDATE fleet_stations AS old SET messages = new.messages, token = new.token,
               every_s = new.every_s, readings = new.readings, unconfigured = new.unconfigured,
               declined = new.declined, holder = new.holder, conflict = new.conflict,
               conflict_until_s = new.conflict_until_s,
               heard_at = coalesce(new.heard_at, old.heard_at)
           FROM jsonb_populate_recordset(NULL::fleet_stations, %s::jsonb) AS new
           WHERE old.name = new.name AND old.name = ANY(%s)""",
        [json.dumps([asdict(each) for each in heard]), [each.name for each in heard]],
    )


def note_rejection(connection: Connection, name: str, cause: str) -> None:
    query = "UPDATE fleet_stations SET rejected = rejected + 1, rejected_for = %s WHERE name = %s"
    connection.execute(query, [cause, name])


def quiet(connection: Connection, since_s: float) -> list[tuple[str, float, float]]:
    """Those not heard since then: the name, when last heard, and how often it should be."""
    return connection.execute(
        "SELECT name, date_part('epoch', heard_at), every_s FROM fleet_stations "
        "WHERE heard_at < to_timestamp(%s) AND every_s IS NOT NULL",
        [since_s],
    ).fetchall()


def conflicts(connection: Connection, now_s: float) -> dict[str, str]:
    query = "SELECT name, conflict FROM fleet_stations WHERE conflict_until_s > %s"
    return dict(connection.execute(query, [now_s]).fetchall())


def last_heard_s(connection: Connection) -> float:
    query = "SELECT coalesce(date_part('epoch', max(heard_at)), 0) FROM fleet_stations"
    return float(connection.execute(query).fetchall()[0][0])


def correct(connection: Connection, prefix: str, correction: Correction, now_s: float) -> None:
    """Move readings in the channels whose names start so: other gateways may use that `era` too."""
    marked = connection.execute(
        "UPDATE readings SET era = %s WHERE channel_id = ANY(%b) AND era = %s "
        "AND time BETWEEN to_timestamp(%s) AND to_timestamp(%s)",
        [_MOVING, IntArray([*_channels(connection, prefix)]), *correction[:3]],
    )
    if marked.rowcount:
        restamp.apply(connection, correction._replace(era=_MOVING), now_s)


def last_readings_s(connection: Connection, prefix: str) -> dict[str, float]:
    """The time of the last reading in each channel whose name starts so."""
    found = _channels(connection, prefix)
    return {found[number]: last_s for number, _, last_s in readings.extents(connection, [*found])}


def has_readings(connection: Connection, channel_id: int, times_s: Floats, values: Floats) -> bool:
    """Whether each of these is stored, with this very value."""
    query = """
        SELECT NOT EXISTS (SELECT FROM unnest(%b, %b) AS sent(time, value) WHERE NOT EXISTS (
            SELECT FROM readings WHERE channel_id = %s AND time = sent.time AND value = sent.value))
    """
    rows = connection.execute(query, [TimeArray(times_s), FloatArray(values), channel_id])
    return bool(rows.fetchall()[0][0])


def remove_readings(connection: Connection, prefix: str, after_s: Mapping[str, float]) -> None:
    """In the channels whose names start so, remove the readings after these times, or else all."""
    found = _channels(connection, prefix)
    for number, first_s, last_s in readings.extents(connection, [*found]):
        if (start_s := after_s.get(found[number], first_s - 1)) < last_s:
            query = "DELETE FROM readings WHERE channel_id = %s AND time > to_timestamp(%s)"
            connection.execute(query, [number, start_s])
            query = "UPDATE channel_states SET last_time = NULL WHERE channel_id = %s"
            connection.execute(query, [number])
            queue.mark_channels(connection, [(number, start_s, last_s)])


def _channels(connection: Connection, prefix: str) -> dict[int, str]:
    query = "SELECT id, name FROM channels WHERE starts_with(name, %s)"
    return dict(connection.execute(query, [prefix]).fetchall())


def note_source(connection: Connection, subject: Subject, record: Record, source: str) -> None:
    connection.execute(
        f"UPDATE records SET source = %s WHERE {subject.type}_id = %s AND kind = %s AND key = %s",
        [source, subject.id, record.kind, record.key],
    )


def from_source(connection: Connection, source: str) -> list[tuple[SubjectType, int, str, str]]:
    """The subject, kind and key of each record that a gateway of release 1.0.0 has listed."""
    return connection.execute(
        "SELECT CASE WHEN zone_id IS NULL THEN 'channel' ELSE 'zone' END, "
        "coalesce(zone_id, channel_id), kind, key FROM records WHERE source = %s",
        [source],
    ).fetchall()


def forget_source(connection: Connection, source: str) -> None:
    connection.execute("UPDATE records SET source = NULL WHERE source = %s", [source])
