"""Alarms and their journal, and the days that the rules read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from nightflow.alarms.record import Entry, Record
from nightflow.alarms.steps import Step, Topic
from nightflow.alarms.types import AlarmState, Figures, Kind, Severity
from nightflow.language.release_1_0_0 import stored_message
from nightflow.method.types import Day, Event, with_codes
from nightflow.store.binary import Connection, IntArray, TimeArray
from nightflow.store.zones import code_json, stored_event
from nightflow_drivers.messages import Code, code_of

_LOCK = 0x6E66_0002
MOST_ROWS = 200_000  # of the journal, and of past alarms: about 100 MB together
_RECORD, _FIGURES = TypeAdapter(Record), TypeAdapter(Figures)


class JournalRow(NamedTuple):
    id: int
    time_s: float
    alarm_id: int
    kind: Kind | Topic
    subject: str
    zones: list[str]
    action: str
    state: AlarmState
    severity: Severity
    author: str | None
    comment: str
    message: str
    figures: Figures
    message_code: Code
    comment_code: Code | None  # None for an operator's own words
    data: dict[str, Any] | None  # a step's


@dataclass(frozen=True)
class Search:
    """None matches all."""

    start_s: float
    end_s: float
    zone: str | None = None
    kind: Kind | Topic | None = None
    alarm_id: int | None = None
    before: int | None = None
    author: str | None = None
    text: str | None = None  # words, each in the subject, author, comment or English message


def lock(connection: Connection) -> None:
    """Be the one process that changes alarms, until the transaction ends."""
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])


def changed_since(connection: Connection, revision: int) -> list[tuple[int, Record]]:
    query = "SELECT revision, record::text FROM alarms WHERE revision > %s AND latest ORDER BY 1"
    rows = connection.execute(query, [revision])
    return [(number, _RECORD.validate_json(text)) for number, text in rows]


def find(connection: Connection, alarm_id: int) -> Record | None:
    rows = connection.execute("SELECT record::text FROM alarms WHERE id = %s", [alarm_id])
    return next((_RECORD.validate_json(text) for (text,) in rows), None)


def new_id(connection: Connection) -> int:
    return int(connection.execute("SELECT nextval('alarm_ids')").fetchall()[0][0])


def save(connection: Connection, records: Sequence[Record]) -> None:
    """Each becomes the latest of its kind and subject, in this order. Hold the lock."""
    with connection.pipeline():
        for record in records:
            connection.execute(
                "UPDATE alarms SET latest = false "
                "WHERE kind = %s AND subject = %s AND latest AND id <> %s",
                [record.kind, record.subject, record.id],
            )
            connection.execute(
                """INSERT INTO alarms (id, changed_at, kind, subject, state, record)
                   VALUES (%s, to_timestamp(%s), %s, %s, %s, %s::jsonb)
                   ON CONFLICT (id) DO UPDATE SET revision = excluded.revision, latest = true,
                       changed_at = excluded.changed_at, state = excluded.state,
                       record = excluded.record""",
                [
                    *(record.id, record.changed_at_s, record.kind, record.subject, record.state),
                    _RECORD.dump_json(record).decode(),
                ],
            )


def journal(connection: Connection, entries: Sequence[Entry]) -> None:
    connection.cursor().executemany(
        "INSERT INTO alarm_journal (time, alarm_id, kind, subject, zones, action, state, severity, "
        "author, comment, message, figures, message_code, comment_code) "
        "VALUES (to_timestamp(%s), %s, %s, %s, %s::text[], %s, %s, %s, %s, %s, %s, %s::jsonb, "
        "%s::jsonb, %s::jsonb)",
        [
            (
                *(time_s, alarm.id, alarm.kind, alarm.subject, list(alarm.zones), action),
                *(alarm.state, alarm.severity, author, comment, alarm.message),
                _FIGURES.dump_json(alarm.figures, exclude_none=True).decode(),
                *(code_json(alarm.coded_message), None if author else code_json(comment)),
            )
            for time_s, action, author, comment, alarm in entries
        ],
    )


def journal_step(connection: Connection, step: Step, zones: Sequence[str]) -> None:
    connection.execute(
        """INSERT INTO alarm_journal (time, alarm_id, kind, subject, zones, action, state, severity,
               author, comment, message, figures, message_code, comment_code, data)
           VALUES (to_timestamp(%s), 0, %s, %s, %s::text[], %s, 'normal', 'warning',
               %s, %s, %s, '{}', %s::jsonb, %s::jsonb, %s::jsonb)""",
        [
            *(step.time_s, step.topic, step.subject, list(zones), step.action, step.author),
            *(step.comment, step.message, code_json(step.message)),
            None if step.author else code_json(step.comment),
            to_json(step.data, inf_nan_mode="null").decode(),
        ],
    )


def has_finding(connection: Connection, zone: str, kind: str, since_s: float) -> bool:
    """Whether a finding of this kind has been journalled since then."""
    query = """SELECT FROM alarm_journal WHERE alarm_id = 0 AND kind = 'finding' AND subject = %s
               AND data ->> 'kind' = %s AND time >= to_timestamp(%s) LIMIT 1"""
    return connection.execute(query, [zone, kind, since_s]).fetchone() is not None


def read_journal(connection: Connection, search: Search, limit: int) -> list[JournalRow]:
    """Newest first."""
    rows = connection.execute(
        """SELECT id, date_part('epoch', time), alarm_id, kind, subject, zones, action, state,
               severity, author, comment, message, figures::text, message_code, comment_code,
               data
           FROM alarm_journal
           WHERE time >= to_timestamp(%(start_s)s) AND time < to_timestamp(%(end_s)s)
               AND (%(zone)s::text IS NULL OR %(zone)s = ANY(zones))
               AND (%(kind)s::text IS NULL OR kind = %(kind)s)
               AND (%(alarm_id)s::bigint IS NULL OR alarm_id = %(alarm_id)s)
               AND (%(before)s::bigint IS NULL OR id < %(before)s)
               AND (%(author)s::text IS NULL OR author = %(author)s)
               AND concat_ws(' ', subject, author, comment, message) ~ ALL(%(words)s::text[])
           ORDER BY id DESC LIMIT %(limit)s""",
        vars(search) | {"limit": limit, "words": list(map(_pattern, (search.text or "").split()))},
        prepare=False,  # so that the plan knows which filters are set
    )
    return [_journal_row(JournalRow._make(row), row[-4]) for row in rows]


def _pattern(word: str) -> str:
    """In either case, which ILIKE knows only in the database's locale, and with or without ё."""
    alike = ("еёЕЁ" if sign in "еёЕЁ" else (sign, sign.lower(), sign.upper()) for sign in word)
    return "".join(f"(?:{'|'.join(map(re.escape, signs))})" for signs in alike)


def _journal_row(row: JournalRow, figures: str) -> JournalRow:
    return row._replace(
        figures=_FIGURES.validate_json(figures),
        message_code=stored_message(row.message, row.message_code).coded,
        comment_code=None if row.author else code_of(stored_message(row.comment, row.comment_code)),
    )


def prune(connection: Connection, before_s: float) -> None:
    """Drop what is old or too much. An alarm that still stands keeps its journal's last lines."""
    connection.execute(
        """DELETE FROM alarm_journal WHERE id <= (SELECT max(id) - %s FROM alarm_journal)
               OR time < to_timestamp(%s) AND alarm_id NOT IN (
                   SELECT id FROM alarms WHERE latest AND state <> 'normal')""",
        [MOST_ROWS, before_s],
    )
    connection.execute(
        "DELETE FROM alarms WHERE NOT latest "
        "AND NOT EXISTS (SELECT FROM alarm_journal WHERE alarm_id = alarms.id)"
    )


def note_settings(connection: Connection, fingerprints: Mapping[int, str], now_s: float) -> None:
    """Where a zone's settings have changed, all before now is history; not so for its first."""
    connection.execute(
        """INSERT INTO alarm_settings
           SELECT id, fingerprint, to_timestamp(0)
           FROM unnest(%b, %s::text[]) AS new(id, fingerprint)
           WHERE (id, fingerprint) NOT IN (SELECT zone_id, fingerprint FROM alarm_settings)
           ON CONFLICT (zone_id) DO UPDATE
           SET fingerprint = excluded.fingerprint, changed_at = to_timestamp(%s)""",
        [IntArray(list(fingerprints)), list(fingerprints.values()), now_s],
    )


def note_history(connection: Connection, untils_s: Mapping[int, float]) -> None:
    """Each zone's data up to that time was imported."""
    connection.execute(
        """INSERT INTO alarm_settings AS old
           SELECT id, '', least(until, now()) FROM unnest(%b, %b) AS new(id, until) ORDER BY id
           ON CONFLICT (zone_id)
           DO UPDATE SET changed_at = greatest(old.changed_at, excluded.changed_at)""",
        [IntArray(list(untils_s)), TimeArray(list(untils_s.values()))],
    )


def history_until(connection: Connection, ids: Sequence[int], now_s: float) -> dict[int, float]:
    """Up to when each zone's findings are no news."""
    query = """SELECT zone_id, least(date_part('epoch', changed_at), %s) FROM alarm_settings
               WHERE zone_id = ANY(%b)"""
    return dict(connection.execute(query, [now_s, IntArray(ids)]).fetchall())


def latest_days(
    connection: Connection, wanted: Sequence[tuple[int, str, int]]
) -> dict[tuple[int, str], list[Day]]:
    """For each (zone id, figure, count), the last days with that figure, oldest first.

    The figure "date" asks for the very last days, whatever their status.
    """
    found: dict[tuple[int, str], list[Day]] = {(zone, figure): [] for zone, figure, _ in wanted}
    if wanted:
        ids, figures, counts = zip(*wanted, strict=True)
        rows = connection.execute(
            """SELECT id, figure, result::text
               FROM unnest(%b, %s::text[], %b) AS wanted(id, figure, count), LATERAL (
                   SELECT date, result FROM days WHERE zone_id = id AND (figure = 'date'
                       OR result ->> figure IS NOT NULL
                       AND result ->> 'status' <> 'insufficient_data'
                       AND (figure <> 'night_flow_m3h' OR result ->> 'k_night' IS NOT NULL))
                   ORDER BY date DESC LIMIT count) AS last
               ORDER BY date""",
            [IntArray(ids), list(figures), IntArray(counts)],
        )
        for zone_id, figure, text in rows:
            found[zone_id, figure].append(with_codes(from_json(text)))
    return found


def latest_events(connection: Connection, ids: Sequence[int], count: int) -> dict[int, list[Event]]:
    """Each zone's last `count` events of each kind, oldest first."""
    rows: Any = connection.execute(
        """SELECT zone_id, kind, date_part('epoch', raised_at), date_part('epoch', started_at),
               size_m3h, evidence, evidence_code
           FROM (SELECT *, row_number() OVER (PARTITION BY zone_id, kind ORDER BY raised_at DESC)
               FROM events WHERE zone_id = ANY(%b)) AS ranked
           WHERE row_number <= %s ORDER BY raised_at""",
        [IntArray(ids), count],
    )
    found: dict[int, list[Event]] = {zone_id: [] for zone_id in ids}
    for zone_id, *event in rows:
        found[zone_id].append(stored_event(*event))
    return found
