"""What operators record on a zone or a channel: bills, calibrations, the steps of a leak.

A record is known by its subject, kind and key, so saving it twice changes nothing and saving
another body replaces it. Each change is journalled and marks its subject for recomputation, in the
caller's transaction. A gateway and its centre exchange records, so a key or a body must hold no
database id and no name of a zone or channel.
"""

import json
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from nightflow.language.release_1_0_0 import stored_message
from nightflow.series.types import Exchange
from nightflow.store import queue
from nightflow.store.binary import Connection, IntArray
from nightflow.store.zones import code_json

_LOCK = 0x6E66_0006
EVERYTHING = (0.0, 0.0)  # as a zone's `affects_s`: replay its whole history
_COLUMNS = (
    "kind, key, body, author, date_part('epoch', changed_at), date_part('epoch', start), "
    "date_part('epoch', until), message, message_code, records.id"
)


class Subject(NamedTuple):
    type: Literal["zone", "channel"]
    id: int
    name: str
    zones: tuple[str, ...]  # under which the journal lists it


def zone(zone_id: int, name: str) -> Subject:
    return Subject("zone", zone_id, name, (name,))


def channel(channel_id: int, name: str, zones: Sequence[str]) -> Subject:
    return Subject("channel", channel_id, name, tuple(zones))


class Record(NamedTuple):
    kind: str
    key: str
    body: dict[str, Any]
    author: str
    time_s: float  # when it was saved
    # What to recompute: a zone from the first time on, a channel between the two.
    affects_s: tuple[float, float] | None = None
    said: str = ""  # the journal's line, as a `message`
    id: int = 0  # given by the store, and different at a centre


def of_zones(connection: Connection, ids: Sequence[int], *kinds: str) -> dict[int, list[Record]]:
    """Each zone's records of these kinds, oldest first."""
    return _read(connection, "zone", ids, kinds)


def of_channels(connection: Connection, ids: Sequence[int], *kinds: str) -> dict[int, list[Record]]:
    """Each channel's records of these kinds, oldest first."""
    return _read(connection, "channel", ids, kinds)


def _read(
    connection: Connection, subject: str, ids: Sequence[int], kinds: Sequence[str]
) -> dict[int, list[Record]]:
    found: dict[int, list[Record]] = {number: [] for number in ids}
    for number, *row in connection.execute(
        f"SELECT {subject}_id, {_COLUMNS} FROM records WHERE {subject}_id = ANY(%b) "
        "AND kind = ANY(%s) AND body IS NOT NULL ORDER BY changed_at, kind, key",
        [IntArray(ids), list(kinds)],
    ):
        found[number].append(_record(row))
    return found


def _record(row: Sequence[Any]) -> Record:
    kind, key, body, author, time_s, start_s, end_s, text, code, number = row
    affects_s = None if start_s is None else (start_s, end_s)
    said = stored_message(text, code) if code else text
    return Record(kind, key, body, author, time_s, affects_s, said, number)


def lock(connection: Connection) -> None:
    """Be the one that changes records until the transaction ends, to check before writing."""
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])


def put(connection: Connection, subject: Subject, record: Record) -> bool:
    """Save a record. False, with nothing changed, if it stands already with this body."""
    lock(connection)
    old = _find(connection, subject, record.kind, record.key)
    if old and old.body == json.loads(json.dumps(record.body)):
        return False
    _write(connection, subject, record, old)
    return True


def remove(
    connection: Connection, subject: Subject, kind: str, key: str, author: str, now_s: float
) -> bool:
    """False if there is no such record."""
    lock(connection)
    old = _find(connection, subject, kind, key)
    if old is None or old.body is None:
        return False
    _write(connection, subject, old._replace(body=None, author=author, time_s=now_s), old)
    return True


def _find(connection: Connection, subject: Subject, kind: str, key: str) -> Record | None:
    row = connection.execute(
        f"SELECT {_COLUMNS} FROM records WHERE {subject.type}_id = %s AND kind = %s AND key = %s",
        [subject.id, kind, key],
    ).fetchone()
    return _record(row) if row else None


def _write(connection: Connection, subject: Subject, record: Record, old: Record | None) -> None:
    time_s = max(record.time_s, old.time_s + 1e-3) if old else record.time_s
    connection.execute(
        f"""INSERT INTO records ({subject.type}_id, kind, key, body, author, changed_at, start,
                until, message, message_code)
            VALUES (%s, %s, %s, %s::jsonb, %s, to_timestamp(%s), to_timestamp(%s),
                to_timestamp(%s), %s, %s::jsonb)
            ON CONFLICT ({subject.type}_id, kind, key) DO UPDATE SET body = excluded.body,
                author = excluded.author, changed_at = excluded.changed_at, start = excluded.start,
                until = excluded.until, message = excluded.message,
                message_code = excluded.message_code, revision = excluded.revision""",
        [
            *(subject.id, record.kind, record.key),
            None if record.body is None else json.dumps(record.body),
            *(record.author, time_s, *(record.affects_s or (None, None))),
            *(record.said, code_json(record.said)),
        ],
    )
    spans_s = [each.affects_s for each in (record, old) if each and each.affects_s]
    if subject.type == "zone":
        queue.mark_zones(connection, [subject.id] * len(spans_s), [span[0] for span in spans_s])
    else:
        queue.mark_channels(connection, [(subject.id, *span) for span in spans_s])


class Exclusion(NamedTuple):
    id: int
    start_s: float
    end_s: float
    reason: str
    author: str


class RecordedExchange(NamedTuple):
    id: int
    exchange: Exchange
    author: str


def exclusions(connection: Connection, zone_ids: Sequence[int]) -> dict[int, list[Exclusion]]:
    found: dict[int, list[Exclusion]] = {zone_id: [] for zone_id in zone_ids}
    for row in connection.execute(
        "SELECT zone_id, id, date_part('epoch', start), date_part('epoch', until), reason, author "
        "FROM exclusions WHERE zone_id = ANY(%b) ORDER BY start",
        [IntArray(zone_ids)],
    ):
        found[row[0]].append(Exclusion(*row[1:]))
    return found


def add_exclusion(
    connection: Connection,
    zone_id: int,
    period_s: tuple[float, float],
    reason: str,
    author: str,
    now_s: float,
) -> Exclusion:
    rows = connection.execute(
        "INSERT INTO exclusions (zone_id, start, until, reason, author, created_at) "
        "VALUES (%s, to_timestamp(%s), to_timestamp(%s), %s, %s, to_timestamp(%s)) RETURNING id",
        [zone_id, *period_s, reason, author, now_s],
    ).fetchall()
    queue.mark_zones(connection, [zone_id], [period_s[0]])
    return Exclusion(rows[0][0], *period_s, reason, author)


def remove_exclusion(connection: Connection, zone_id: int, exclusion_id: int) -> bool:
    row = connection.execute(
        "DELETE FROM exclusions WHERE zone_id = %s AND id = %s RETURNING date_part('epoch', start)",
        [zone_id, exclusion_id],
    ).fetchone()
    if row:
        queue.mark_zones(connection, [zone_id], [row[0]])
    return row is not None


def exchanges(connection: Connection, ids: Sequence[int]) -> dict[int, list[RecordedExchange]]:
    found: dict[int, list[RecordedExchange]] = {channel_id: [] for channel_id in ids}
    for row in connection.execute(
        "SELECT channel_id, id, date_part('epoch', time), old_final, new_start, author "
        "FROM exchanges WHERE channel_id = ANY(%b) ORDER BY time",
        [IntArray(ids)],
    ):
        found[row[0]].append(RecordedExchange(row[1], Exchange(*row[2:5]), row[5]))
    return found


def add_exchange(
    connection: Connection, channel_id: int, exchange: Exchange, author: str, now_s: float
) -> RecordedExchange:
    """Record an exchange, in place of any other at that very time."""
    rows = connection.execute(
        "INSERT INTO exchanges (channel_id, time, old_final, new_start, author, created_at) "
        "VALUES (%s, to_timestamp(%s), %s, %s, %s, to_timestamp(%s)) "
        "ON CONFLICT (channel_id, time) DO UPDATE SET old_final = excluded.old_final, "
        "new_start = excluded.new_start, author = excluded.author RETURNING id",
        [channel_id, exchange.time_s, exchange.old_final, exchange.new_start, author, now_s],
    ).fetchall()
    queue.mark_channels(connection, [(channel_id, exchange.time_s, exchange.time_s)])
    return RecordedExchange(rows[0][0], exchange, author)


def remove_exchange(connection: Connection, channel_id: int, exchange_id: int) -> bool:
    row = connection.execute(
        "DELETE FROM exchanges WHERE channel_id = %s AND id = %s "
        "RETURNING date_part('epoch', time)",
        [channel_id, exchange_id],
    ).fetchone()
    if row:
        queue.mark_channels(connection, [(channel_id, row[0], row[0])])
    return row is not None
