"""At a centre: where each gateway has got to, and the changes that only a gateway asks for."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

from nightflow.series.types import Exchange
from nightflow.store import records, restamp
from nightflow.store.binary import Connection, IntArray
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
        "SELECT name, messages, token, every_s, readings, unconfigured, declined "
        "FROM fleet_stations WHERE name = ANY(%s) FOR UPDATE SKIP LOCKED",
        [list(wanted)],
    )
    return {row[0]: Progress(*row) for row in rows}


def save(connection: Connection, heard: Collection[Progress], now_s: float) -> None:
    connection.execute(
        """UPDATE fleet_stations AS old SET messages = new.messages, token = new.token,
               every_s = new.every_s, readings = new.readings, unconfigured = new.unconfigured,
               declined = new.declined, heard_at = to_timestamp(%s)
           FROM jsonb_populate_recordset(NULL::fleet_stations, %s::jsonb) AS new
           WHERE old.name = new.name AND old.name = ANY(%s)""",
        [now_s, json.dumps([asdict(each) for each in heard]), [each.name for each in heard]],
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


def last_heard_s(connection: Connection) -> float:
    query = "SELECT coalesce(date_part('epoch', max(heard_at)), 0) FROM fleet_stations"
    return float(connection.execute(query).fetchall()[0][0])


def correct(connection: Connection, prefix: str, correction: Correction, now_s: float) -> None:
    """Move readings in the channels whose names start so: other gateways may use that `era` too."""
    found = connection.execute("SELECT id FROM channels WHERE starts_with(name, %s)", [prefix])
    marked = connection.execute(
        "UPDATE readings SET era = %s WHERE channel_id = ANY(%b) AND era = %s "
        "AND time BETWEEN to_timestamp(%s) AND to_timestamp(%s)",
        [_MOVING, IntArray([row[0] for row in found]), *correction[:3]],
    )
    if marked.rowcount:
        restamp.apply(connection, correction._replace(era=_MOVING), now_s)


def mirror_exclusions(
    connection: Connection,
    source: str,
    wanted: Sequence[tuple[int, float, float, str, str]],
    now_s: float,
) -> None:
    """Make these (zone id, from, until, reason, author) the only ones from `source`."""
    missing = dict.fromkeys(wanted)
    for number, *fields in connection.execute(
        "SELECT id, zone_id, date_part('epoch', start), date_part('epoch', until), reason, author "
        "FROM exclusions WHERE source = %s",
        [source],
    ).fetchall():
        if missing.pop(tuple(fields), "gone") == "gone":
            records.remove_exclusion(connection, fields[0], number)
    for zone_id, start_s, end_s, reason, author in missing:
        added = records.add_exclusion(connection, zone_id, (start_s, end_s), reason, author, now_s)
        connection.execute("UPDATE exclusions SET source = %s WHERE id = %s", [source, added.id])


def mirror_exchanges(
    connection: Connection,
    source: str,
    wanted: Sequence[tuple[int, float, float | None, float | None, str]],
    now_s: float,
) -> None:
    """Make these (channel id, time, old final, new start, author) the only ones from `source`."""
    missing = dict.fromkeys(wanted)
    for number, *fields in connection.execute(
        "SELECT id, channel_id, date_part('epoch', time), old_final, new_start, author "
        "FROM exchanges WHERE source = %s",
        [source],
    ).fetchall():
        if missing.pop(tuple(fields), "gone") == "gone":
            records.remove_exchange(connection, fields[0], number)
    for channel_id, time_s, old_final, new_start, author in missing:
        exchange = Exchange(time_s, old_final, new_start)
        added = records.add_exchange(connection, channel_id, exchange, author, now_s)
        connection.execute("UPDATE exchanges SET source = %s WHERE id = %s", [source, added.id])
