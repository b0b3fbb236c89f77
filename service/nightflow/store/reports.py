"""Which scheduled reports have been sent, and how complete the meters' hours are."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from nightflow.store.binary import Connection, IntArray

_OWN = "name = %s AND every = %s AND first_day = %s"


class Mailing(NamedTuple):
    name: str
    every: str
    first_day: date


def is_sent_by_day(connection: Connection, name: str, every: str) -> dict[date, bool]:
    """By the first day of each report that has fallen due."""
    query = (
        "SELECT first_day, sent_at IS NOT NULL FROM mailed_reports WHERE name = %s AND every = %s"
    )
    return dict(connection.execute(query, [name, every]).fetchall())


def add(connection: Connection, mailing: Mailing) -> None:
    query = "INSERT INTO mailed_reports VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"
    connection.execute(query, mailing)


def claim(connection: Connection, mailing: Mailing) -> bool:
    """Lock it until the transaction ends. False if it is sent, or another process is sending it."""
    query = f"SELECT 1 FROM mailed_reports WHERE {_OWN} AND sent_at IS NULL FOR UPDATE SKIP LOCKED"
    return bool(connection.execute(query, mailing).fetchall())


def sent(connection: Connection, mailing: Mailing, now_s: float) -> None:
    query = f"UPDATE mailed_reports SET sent_at = to_timestamp(%s) WHERE {_OWN}"
    connection.execute(query, [now_s, *mailing])


def failed(connection: Connection, mailing: Mailing) -> int:
    """How often it has failed so far."""
    query = f"UPDATE mailed_reports SET failures = failures + 1 WHERE {_OWN} RETURNING failures"
    return int(connection.execute(query, mailing).fetchall()[0][0])


def measured_hours(
    connection: Connection, channel_ids: Sequence[int], start_s: float, end_s: float
) -> dict[int, float]:
    rows = connection.execute(
        "SELECT channel_id, sum(coverage) FROM hours WHERE channel_id = ANY(%b) "
        "AND start >= to_timestamp(%s) AND start < to_timestamp(%s) GROUP BY 1",
        [IntArray(channel_ids), start_s, end_s],
    )
    return dict(rows.fetchall())
