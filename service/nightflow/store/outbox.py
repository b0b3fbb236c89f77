"""Notices that wait to be delivered. Any number of senders can share them."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pydantic import TypeAdapter

from nightflow.alarms.record import Entry
from nightflow.alarms.steps import StepNotice
from nightflow.alarms.types import Notice
from nightflow.store import alarms
from nightflow.store.binary import Connection
from nightflow_drivers.messages import with_code

KEEP_S = 7 * 86400.0
LONGEST_WAIT_S = 86400.0  # that a target can ask for
MOST_ROWS = 50_000
_NOTICE: TypeAdapter[Notice | StepNotice] = TypeAdapter(Notice | StepNotice)


class OutboxItem(NamedTuple):
    """A notice for one target."""

    target: str
    notice: Notice


class Claim(NamedTuple):
    id: int
    attempts: int
    target: str
    notice: Notice | StepNotice


def add(connection: Connection, items: Sequence[OutboxItem]) -> None:
    """A reminder is left out while its target still waits for news of that alarm."""
    connection.cursor().executemany(
        """INSERT INTO outbox (alarm_id, created_at, target, event, notice)
           SELECT %(alarm)s, to_timestamp(%(time)s), %(target)s, %(event)s, %(notice)s::jsonb
           WHERE %(event)s <> 'repeated' OR NOT EXISTS (
               SELECT FROM outbox WHERE target = %(target)s AND alarm_id = %(alarm)s)""",
        [
            {
                "alarm": notice.alarm.id,
                "time": notice.time_s,
                "target": target,
                "event": notice.event,
                "notice": _NOTICE.dump_json(notice).decode(),
            }
            for target, notice in items
        ],
    )


def add_step(connection: Connection, targets: Sequence[str], notice: StepNotice) -> None:
    """The steps of one topic and subject go out in order: they share a number that no alarm has."""
    step = notice.step
    number = -1 - zlib.crc32(f"{step.topic}/{step.subject}".encode())
    connection.execute(
        """INSERT INTO outbox (alarm_id, created_at, target, event, notice)
           SELECT %s, to_timestamp(%s), unnest(%s::text[]), 'step', %s::jsonb""",
        [number, step.time_s, list(targets), _NOTICE.dump_json(notice).decode()],
    )


def cancel_reminders(connection: Connection, alarm_ids: Sequence[int]) -> None:
    connection.execute(
        "DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE event = 'repeated' "
        "AND alarm_id = ANY(%s::bigint[]) FOR UPDATE SKIP LOCKED)",
        [list(alarm_ids)],
    )


def claim(connection: Connection, target: str, now_s: float) -> Claim | None:
    """A due notice, locked until the transaction ends, so a sender that dies lets go of it.

    The notices of one alarm go out in order, and none while the target has asked for a wait.
    A wait that begins in the future was set by a wrong clock.
    """
    rows = connection.execute(
        """SELECT id, attempts, notice::text FROM outbox AS own
           WHERE target = %(target)s
               AND (not_before <= to_timestamp(%(now)s)
                   OR not_before > to_timestamp(%(now)s + asked_wait_s + 3600))
               AND NOT EXISTS (SELECT FROM outbox WHERE target = %(target)s AND asked_wait_s > 0
                   AND not_before > to_timestamp(%(now)s)
                   AND not_before <= to_timestamp(%(now)s + asked_wait_s + 3600))
               AND NOT EXISTS (SELECT FROM outbox WHERE target = own.target
                   AND alarm_id = own.alarm_id AND id < own.id)
           ORDER BY not_before, id LIMIT 1 FOR UPDATE SKIP LOCKED""",
        {"target": target, "now": now_s},
    )
    claims = (Claim(i, n, target, _NOTICE.validate_json(text)) for i, n, text in rows)
    return next(claims, None)


def delivered(connection: Connection, claimed: Claim, now_s: float) -> None:
    connection.execute("DELETE FROM outbox WHERE id = %s", [claimed.id])
    if isinstance(notice := claimed.notice, Notice) and notice.event != "repeated":
        alarms.journal(connection, [Entry(now_s, "delivered", None, claimed.target, notice.alarm)])


def failed(
    connection: Connection, claimed: Claim, error: str, retry_s: float, asked_wait_s: float = 0.0
) -> None:
    connection.execute(
        "UPDATE outbox SET attempts = attempts + 1, error = %s, not_before = to_timestamp(%s), "
        "asked_wait_s = %s WHERE id = %s",
        [error, retry_s, asked_wait_s, claimed.id],
    )


def backlog(connection: Connection, target: str) -> tuple[bool, str | None]:
    """Whether notices wait for a target, and the error of one that has failed."""
    query = "SELECT count(*) > 0, max(error) FROM outbox WHERE target = %s"
    is_waiting, error = connection.execute(query, [target]).fetchall()[0]
    return is_waiting, error


def prune(connection: Connection, targets: Sequence[str], now_s: float) -> None:
    """Give up, in the journal, on what has been tried for too long, or has nowhere to go."""
    rows = connection.execute(
        """DELETE FROM outbox WHERE id IN (
               SELECT id FROM outbox
               WHERE created_at < to_timestamp(%s) AND (attempts > 0 OR target <> ALL(%s::text[]))
                   OR id IN (SELECT id FROM outbox ORDER BY id DESC OFFSET %s)
               FOR UPDATE SKIP LOCKED)
           RETURNING target, notice::text""",
        [now_s - KEEP_S, list(targets), MOST_ROWS],
    ).fetchall()
    for target, text in rows:
        if isinstance(notice := _NOTICE.validate_json(text), Notice):
            alarms.journal(connection, [Entry(now_s, "undelivered", None, target, notice.alarm)])
        else:
            lost = replace(notice.step, action="undelivered", time_s=now_s, author=None)
            said = with_code(lost.message, notice.message_code)
            alarms.journal_step(
                connection, replace(lost, message=said, comment=target), notice.zones
            )
