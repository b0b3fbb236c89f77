"""What operators record on a zone or a channel: exclusions, exchanges, bills, a leak's steps.

A record is known by its subject, kind and key, so saving it twice changes nothing and saving
another body replaces it. Each change is journalled and marks its subject for recomputation, in the
caller's transaction. A gateway and its centre exchange records, so a key or a body must hold no
database id and no name of a zone or channel.
"""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple, cast, get_args
from zoneinfo import ZoneInfo

from nightflow.alarms.steps import Step, Topic
from nightflow.config import Config
from nightflow.series.types import Exchange
from nightflow.store import alarms, journal, queue
from nightflow.store.binary import Connection, IntArray
from nightflow.store.zones import code_json
from nightflow_drivers.messages import message, with_code

_LOCK = 0x6E66_0006
EVERYTHING = (0.0, 0.0)  # as a zone's `affects_s`: replay its whole history
_COLUMNS = (
    "kind, key, body, author, date_part('epoch', changed_at), date_part('epoch', start), "
    "date_part('epoch', until), message, message_code, id"
)
SubjectType = Literal["zone", "channel"]


class Subject(NamedTuple):
    type: SubjectType
    id: int
    name: str
    zones: tuple[str, ...]  # under which the journal lists it
    config: Config | None = None  # with it, a change also goes to the targets that ask for it


def zone(zone_id: int, name: str, config: Config | None = None) -> Subject:
    return Subject("zone", zone_id, name, (name,), config)


def channel(
    channel_id: int, name: str, zones: Sequence[str], config: Config | None = None
) -> Subject:
    return Subject("channel", channel_id, name, tuple(zones), config)


class Record(NamedTuple):
    kind: str
    key: str
    body: dict[str, Any]  # empty once it is removed
    author: str
    time_s: float  # when it was saved
    # What to recompute: a zone from the first time on, a channel between the two.
    affects_s: tuple[float, float] | None = None
    said: str = ""  # the journal's line, as a `message`; without one it is not journalled
    id: int = 0  # given by the store, and different at a centre


class Change(NamedTuple):
    revision: int
    subject: tuple[SubjectType, int]
    record: Record


def of_zones(connection: Connection, ids: Sequence[int], *kinds: str) -> dict[int, list[Record]]:
    """Each zone's records of these kinds, oldest first."""
    return _read(connection, "zone", ids, kinds)


def of_channels(connection: Connection, ids: Sequence[int], *kinds: str) -> dict[int, list[Record]]:
    """Each channel's records of these kinds, oldest first."""
    return _read(connection, "channel", ids, kinds)


def _read(
    connection: Connection, subject: SubjectType, ids: Sequence[int], kinds: Sequence[str]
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
    said = with_code(text, code) if code else text
    return Record(kind, key, body or {}, author, time_s, affects_s, said, number)


def find(connection: Connection, subject: Subject, kind: str, key: str) -> Record | None:
    """Even one that was removed."""
    row = connection.execute(
        f"SELECT {_COLUMNS} FROM records WHERE {subject.type}_id = %s AND kind = %s AND key = %s",
        [subject.id, kind, key],
    ).fetchone()
    return _record(row) if row else None


def by_id(connection: Connection, subject: Subject, kind: str, number: int) -> Record | None:
    standing = _read(connection, subject.type, [subject.id], [kind])[subject.id]
    return next((record for record in standing if record.id == number), None)


def lock(connection: Connection) -> None:
    """Be the one that changes records until the transaction ends, to check before writing."""
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])


def put(connection: Connection, subject: Subject, record: Record) -> bool:
    """Save a record. False, with nothing changed, if it stands already with this body."""
    lock(connection)
    old = find(connection, subject, record.kind, record.key)
    if record.body == {} if old is None else old.body == json.loads(json.dumps(record.body)):
        return False
    # A change must count as later than the one before, whatever the two clocks said.
    time_s = max(record.time_s, old.time_s + 1e-3) if old else record.time_s
    _write(connection, subject, record._replace(time_s=time_s))
    _follow(connection, subject, record, old)
    return True


def remove(
    connection: Connection, subject: Subject, kind: str, key: str, author: str, now_s: float
) -> bool:
    """False if there is no such record."""
    old = find(connection, subject, kind, key)
    return bool(old and put(connection, subject, removed(old, author, now_s)))


def removed(record: Record, author: str, now_s: float) -> Record:
    """What to `put` in order to remove a record."""
    return record._replace(body={}, author=author, time_s=now_s)


def merge(connection: Connection, subject: Subject, record: Record) -> bool:
    """Take the other end's copy if it is the later one. True if that changed what stands."""
    lock(connection)
    old = find(connection, subject, record.kind, record.key)
    if old and _order(record) <= _order(old):
        return False
    _write(connection, subject, record)
    if changed := record.body != (old.body if old else {}):
        _follow(connection, subject, record, old)
    return changed


def _order(record: Record) -> tuple[int, str, str]:
    return round(record.time_s * 1e6), record.author, json.dumps(record.body, sort_keys=True)


def _write(connection: Connection, subject: Subject, record: Record) -> None:
    # One that comes back gets a new id, so that a late repeat of its removal misses it.
    connection.execute(
        f"""INSERT INTO records AS old ({subject.type}_id, kind, key, body, author, changed_at,
                start, until, message, message_code)
            VALUES (%s, %s, %s, %s::jsonb, %s, to_timestamp(%s), to_timestamp(%s),
                to_timestamp(%s), %s, %s::jsonb)
            ON CONFLICT ({subject.type}_id, kind, key) DO UPDATE SET body = excluded.body,
                id = CASE WHEN old.body IS NULL THEN excluded.id ELSE old.id END,
                author = excluded.author, changed_at = excluded.changed_at, start = excluded.start,
                until = excluded.until, message = excluded.message,
                message_code = excluded.message_code, revision = excluded.revision""",
        [
            *(subject.id, record.kind, record.key),
            json.dumps(record.body) if record.body else None,
            *(record.author, record.time_s, *(record.affects_s or (None, None))),
            *(record.said, code_json(record.said)),
        ],
    )


def _follow(connection: Connection, subject: Subject, record: Record, old: Record | None) -> None:
    """Queue the work, and write the journal."""
    spans_s = {each.affects_s for each in (record, old) if each and each.affects_s}
    if subject.type == "zone":
        queue.mark_zones(connection, [subject.id] * len(spans_s), [span[0] for span in spans_s])
    else:
        queue.mark_channels(connection, [(subject.id, *span) for span in spans_s])
    if not record.said:
        return
    before = old.body if old else {}
    action = "removed" if not record.body else "changed" if before else "added"
    other = "system" if subject.type == "zone" else "channel"
    topic = cast(Topic, record.kind if record.kind in get_args(Topic) else other)
    body = record.body or before
    comment = str(record.body.get("reason") or record.body.get("comment") or "")
    step = Step(
        topic, action, record.time_s, subject.name, record.said, record.author, comment, body
    )
    if subject.config:
        journal.record(connection, subject.config, step)
    else:
        alarms.journal_step(connection, step, subject.zones)


def last_revision(connection: Connection) -> int:
    query = "SELECT coalesce(max(revision), 0) FROM records"
    return int(connection.execute(query).fetchall()[0][0])


def changes(
    connection: Connection,
    zone_ids: Sequence[int],
    channel_ids: Sequence[int],
    after: int,
    limit: int,
) -> list[Change]:
    """These subjects' first changes after a revision, removals included."""
    rows = connection.execute(
        f"""SELECT revision, zone_id, channel_id, {_COLUMNS} FROM records
            WHERE revision > %s AND (zone_id = ANY(%b) OR channel_id = ANY(%b))
            ORDER BY revision LIMIT %s""",
        [after, IntArray(zone_ids), IntArray(channel_ids), limit],
    )
    return [
        Change(revision, ("zone", zone_id) if zone_id else ("channel", channel_id), _record(row))
        for revision, zone_id, channel_id, *row in rows
    ]


class Exclusion(NamedTuple):
    id: int
    start_s: float
    end_s: float
    reason: str
    author: str

    @classmethod
    def of(cls, record: Record) -> "Exclusion":
        period_s = float(record.body["start_s"]), float(record.body["end_s"])
        return cls(record.id, *period_s, str(record.body["reason"]), record.author)

    def record(self, timezone: ZoneInfo, now_s: float) -> Record:
        start_us, end_us = round(self.start_s * 1e6), round(self.end_s * 1e6)
        period_s = start_us / 1e6, end_us / 1e6
        body = {"start_s": period_s[0], "end_s": period_s[1], "reason": self.reason}
        said = message(
            "record.exclusion",
            "Excluded period from {start} to {end}.",
            start=_on_the_clock(self.start_s, timezone),
            end=_on_the_clock(self.end_s, timezone),
        )
        return Record("exclusion", f"{start_us}/{end_us}", body, self.author, now_s, period_s, said)


class RecordedExchange(NamedTuple):
    id: int
    exchange: Exchange
    author: str

    @classmethod
    def of(cls, record: Record) -> "RecordedExchange":
        counts = (record.body["old_final"], record.body["new_start"])
        old_final, new_start = (None if count is None else float(count) for count in counts)
        exchange = Exchange(float(record.body["time_s"]), old_final, new_start)
        return cls(record.id, exchange, record.author)

    def record(self, timezone: ZoneInfo, now_s: float) -> Record:
        time_us = round(self.exchange.time_s * 1e6)
        time_s = time_us / 1e6
        counts = {"old_final": self.exchange.old_final, "new_start": self.exchange.new_start}
        said = message(
            "record.exchange", "Meter exchange at {time}.", time=_on_the_clock(time_s, timezone)
        )
        body = {"time_s": time_s, **counts}
        return Record("exchange", str(time_us), body, self.author, now_s, (time_s, time_s), said)


def exclusions(connection: Connection, zone_ids: Sequence[int]) -> dict[int, list[Exclusion]]:
    return {
        number: sorted(map(Exclusion.of, found), key=lambda each: (each.start_s, each.end_s))
        for number, found in of_zones(connection, zone_ids, "exclusion").items()
    }


def exchanges(connection: Connection, ids: Sequence[int]) -> dict[int, list[RecordedExchange]]:
    return {
        number: sorted(map(RecordedExchange.of, found), key=lambda each: each.exchange.time_s)
        for number, found in of_channels(connection, ids, "exchange").items()
    }


def _on_the_clock(time_s: float, timezone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(time_s, timezone):%Y-%m-%d %H:%M}"
