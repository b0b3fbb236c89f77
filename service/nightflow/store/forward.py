"""On a gateway: what the centre has not yet confirmed."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nightflow.store import readings
from nightflow.store.batch import LATEST_S, Batch
from nightflow.store.binary import Connection, IntArray
from nightflow.store.readings import Span
from nightflow.store.restamp import Correction

_ENTRY_READINGS = 1000  # so that a message can be small on a poor link
_ENTRIES = 2000  # read at once
_GAP_S = 2 * 86400.0
_ROW_BYTES = 64  # what a row and its index entry take beside the batch
_LOCK = 0x6E66_0004  # keeps a correction from missing the spans that an overflow is making


class Entry(NamedTuple):
    id: int
    readings: int
    content: Batch | Correction | None  # None if it is damaged


class Page(NamedTuple):
    """The first readings of a span, and where the rest begins."""

    span_id: int
    batch: Batch
    rest_s: float | None


def add_batch(connection: Connection, batch: Batch) -> None:
    for first in range(0, len(batch), _ENTRY_READINGS):
        rows = batch.rows[first : first + _ENTRY_READINGS].copy()
        used, rows["channel"] = np.unique(rows["channel"], return_inverse=True)
        connection.execute(
            "INSERT INTO forward_queue (readings, batch) VALUES (%s, %b)",
            [len(rows), Batch([batch.names[i] for i in used], rows).encode()],
        )


def add_correction(connection: Connection, correction: Correction) -> None:
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])
    numbers = [float(number) for number in correction]
    connection.execute("INSERT INTO forward_queue (correction) VALUES (%s)", [numbers])
    _follow(connection, correction)


def _follow(connection: Connection, correction: Correction) -> None:
    """Readings that wait in a span must still be found after they have moved."""
    connection.execute(
        """WITH touched AS (
               UPDATE forward_spans SET owed = 0
               WHERE start <= to_timestamp(%(end_s)s) AND until > to_timestamp(%(start_s)s)
               RETURNING channel_id)
           INSERT INTO forward_spans (channel_id, start, until)
           SELECT DISTINCT channel_id, to_timestamp(%(start_s)s + %(shift_s)s - 1),
               to_timestamp(%(end_s)s + %(shift_s)s + 1) FROM touched""",
        correction._asdict(),
    )


def add_spans(connection: Connection, spans: Sequence[Span], owed: Sequence[int] = ()) -> None:
    if spans:
        connection.execute(
            "INSERT INTO forward_spans (channel_id, start, until, owed) "
            "SELECT * FROM unnest(%b, %b, %b, %b)",
            [*readings.span_arrays(spans), IntArray(owed or [0] * len(spans))],
        )


def add_spans_of(connection: Connection, batch: Batch, ids: Sequence[int]) -> None:
    """Spans that cover a batch, leaving out its long gaps."""
    if len(batch):
        rows = batch.rows[np.lexsort((batch.rows["time_s"], batch.rows["channel"]))]
        breaks = (np.diff(rows["channel"]) != 0) | (np.diff(rows["time_s"]) > _GAP_S)
        firsts, lasts = rows[np.append(True, breaks)], rows[np.append(breaks, True)]
        ends = zip(firsts["channel"], firsts["time_s"], lasts["time_s"], strict=True)
        add_spans(connection, [(ids[i], first_s, last_s + 1e-3) for i, first_s, last_s in ends])


def _extents(batch: Batch) -> dict[int, tuple[float, float, int]]:
    """From, until and how many, for each index into the batch's names that has readings."""
    size, channels, times_s = len(batch.names), batch.rows["channel"], batch.rows["time_s"]
    firsts_s, lasts_s = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(firsts_s, channels, times_s)
    np.maximum.at(lasts_s, channels, times_s)
    counts = np.bincount(channels, minlength=size).tolist()
    return {i: (firsts_s[i], lasts_s[i] + 1e-3, n) for i, n in enumerate(counts) if n}


def begin(connection: Connection, station: str) -> tuple[str, int, frozenset[int]]:
    """The origin, the messages sent and the channels offered. A new name starts afresh."""
    connection.execute(
        "INSERT INTO forward_state AS old (station) VALUES (%s) ON CONFLICT (single) DO UPDATE "
        "SET station = excluded.station, messages = 0, offered = '{}' "
        "WHERE old.station <> excluded.station",
        [station],
    )
    row = connection.execute("SELECT origin, messages, offered FROM forward_state").fetchall()[0]
    return row[0], row[1], frozenset(row[2])


def end(connection: Connection) -> None:
    """Forwarding is off, so nothing is known of what the centre will lack."""
    connection.execute("UPDATE forward_state SET offered = '{}' WHERE offered <> '{}'")
    connection.execute("DELETE FROM forward_queue WHERE correction IS NULL")


def offer(connection: Connection, ids: Collection[int], since_s: float) -> None:
    """Have these channels' history sent."""
    if ids:
        add_spans(connection, [(number, since_s, LATEST_S) for number in sorted(ids)])
        connection.execute(
            "UPDATE forward_state SET offered = ARRAY(SELECT DISTINCT unnest(offered || %b))",
            [IntArray(list(ids))],
        )


def withdraw(connection: Connection, ids: Collection[int]) -> None:
    """Stop sending the history of channels that the centre has no room for."""
    if ids:
        numbers = [IntArray(list(ids))]
        connection.execute("DELETE FROM forward_spans WHERE channel_id = ANY(%b)", numbers)
        connection.execute(
            "UPDATE forward_state "
            "SET offered = ARRAY(SELECT unnest(offered) EXCEPT SELECT unnest(%b))",
            numbers,
        )


def oldest(connection: Connection, room: int) -> tuple[list[Entry], bool]:
    """The oldest entries, with about `room` readings, and whether there may be more."""
    rows = connection.execute(
        """SELECT id, readings, batch, correction, before + readings FROM (
               SELECT *, sum(readings) OVER (ORDER BY id) - readings AS before
               FROM (SELECT * FROM forward_queue ORDER BY id LIMIT %s) AS first) AS counted
           WHERE before < %s ORDER BY id""",
        [_ENTRIES, room],
        binary=True,
    ).fetchall()
    entries = [Entry(row[0], row[1], _content(row[2], row[3])) for row in rows]
    return entries, bool(rows) and (len(rows) == _ENTRIES or rows[-1][4] >= room)


def _content(batch: bytes | None, numbers: list[float] | None) -> Batch | Correction | None:
    if numbers:
        era, start_s, end_s, shift_s, next_era = numbers
        return Correction(int(era), start_s, end_s, shift_s, int(next_era))
    with suppress(ValueError):
        return Batch.decode(batch or b"")
    return None


def pages(connection: Connection, room: int) -> tuple[list[Page], bool]:
    """Up to `room` readings of the oldest spans, and whether there may be more."""
    spans = connection.execute(
        "SELECT span.id, name, channel_id, date_part('epoch', start), date_part('epoch', until) "
        "FROM forward_spans AS span JOIN channels ON channels.id = channel_id ORDER BY 1 LIMIT %s",
        [limit := 200],
    ).fetchall()
    found = []
    for span_id, name, number, start_s, end_s in spans:
        rows = readings.page(connection, (number, start_s, end_s), room + 1)
        rest_s = float(rows["time_s"][room]) if len(rows) > room else None
        found.append(Page(span_id, Batch([name], rows[:room]), rest_s))
        if (room := room - len(rows)) <= 0:
            return found, True
    return found, len(spans) == limit


def remove(connection: Connection, entries: Sequence[Entry], sent: Sequence[Page] = ()) -> None:
    if entries:
        ids = [entry.id for entry in entries]
        connection.execute("DELETE FROM forward_queue WHERE id = ANY(%s::bigint[])", [ids])
    for page in sent:
        if page.rest_s is None:
            connection.execute("DELETE FROM forward_spans WHERE id = %s", [page.span_id])
        else:
            connection.execute(
                "UPDATE forward_spans SET start = to_timestamp(%s), owed = owed - %s WHERE id = %s",
                [page.rest_s, len(page.batch), page.span_id],
            )


def note_receipt(connection: Connection, messages: int, now_s: float) -> None:
    # A power cut that undoes this transaction only makes a message go twice: spare the sync.
    connection.execute("SET LOCAL synchronous_commit = off")
    connection.execute(
        "UPDATE forward_state SET messages = %s, confirmed_at = to_timestamp(%s)", [messages, now_s]
    )


def count(connection: Connection, *, overflowed: int = 0, lost: int = 0) -> None:
    if overflowed or lost:
        query = "UPDATE forward_state SET overflowed = overflowed + %s, lost = lost + %s"
        connection.execute(query, [overflowed, lost])


def bound(connection: Connection, max_bytes: int) -> int:
    """Turn the older half of an overfull queue into spans. Gives the number of readings."""
    size = f"coalesce(octet_length(batch), 0) + {_ROW_BYTES}"
    total = connection.execute(f"SELECT sum({size}) FROM forward_queue").fetchall()[0][0] or 0
    if total <= max_bytes:
        return 0
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])
    spans: dict[str, tuple[float, float, int]] = {}
    while total > max_bytes / 2 and (
        rows := connection.execute(
            f"DELETE FROM forward_queue WHERE id = ANY(ARRAY(SELECT id FROM forward_queue "
            f"WHERE correction IS NULL ORDER BY id LIMIT 50)) RETURNING batch, readings, {size}",
            binary=True,
        ).fetchall()
    ):
        for data, held, size_bytes in rows:
            total -= size_bytes
            if not isinstance(batch := _content(data, None), Batch):
                count(connection, lost=held)
                continue
            for index, (start_s, end_s, owed) in _extents(batch).items():
                old = spans.get(name := batch.names[index], (start_s, end_s, 0))
                spans[name] = (min(old[0], start_s), max(old[1], end_s), old[2] + owed)
    ids: dict[str, int] = dict(
        connection.execute("SELECT name, id FROM channels WHERE name = ANY(%s)", [list(spans)])
    )
    counts = [span[2] for span in spans.values()]
    add_spans(connection, [(ids[name], *span[:2]) for name, span in spans.items()], counts)
    for (numbers,) in connection.execute(
        "SELECT correction FROM forward_queue WHERE correction IS NOT NULL ORDER BY id"
    ).fetchall():
        if isinstance(correction := _content(None, numbers), Correction):
            _follow(connection, correction)
    count(connection, overflowed=sum(counts))
    return sum(counts)


def count_expired(connection: Connection, kept_since_s: float) -> int:
    """Count, once, the overflowed readings that retention took before they were sent."""
    rows = connection.execute(
        """WITH left_over AS (
               SELECT id, owed, (
                   SELECT count(*) FROM readings WHERE channel_id = span.channel_id
                   AND time >= span.start AND time < span.until) AS kept
               FROM forward_spans AS span WHERE owed > 0 AND start < to_timestamp(%s))
           UPDATE forward_spans SET owed = kept FROM left_over
           WHERE forward_spans.id = left_over.id AND kept < left_over.owed
           RETURNING left_over.owed - kept""",
        [kept_since_s],
    )
    lost = sum(row[0] for row in rows)
    count(connection, lost=lost)
    return int(lost)
