"""Removing old readings, so that no hour is ever recomputed from readings that have gone.

A channel's hours before its horizon become final. The readings that later hours depend on
stay, however old they are, and so does all that a span in the work queue depends on.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import psycopg

from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.types import Context
from nightflow.store import flavours, readings
from nightflow.store.binary import Connection, IntArray, TimeArray

_LOCK = 0x6E66_0010
BYTES_A_READING = 90  # with its index entry, uncompressed, and a little to spare
PIECE = 20_000  # readings deleted, or carried over a dropped chunk, in one transaction
_SPANS = """unnest(%b, %b, %b) AS s(id, start, until), LATERAL (
    SELECT * FROM readings WHERE channel_id = s.id AND time >= s.start AND time < s.until
    LIMIT %s) AS found"""


class Cut(NamedTuple):
    keep_from_s: float
    frozen_before_s: float


@contextmanager
def try_lock(connection: Connection) -> Iterator[bool]:
    """A transaction, and whether it got the retention lock. Other work has priority.

    Raises `psycopg.errors.LockNotAvailable` if it would have to wait long.
    """
    with connection.transaction():
        connection.execute("SET LOCAL lock_timeout = '2s'")
        yield connection.execute("SELECT pg_try_advisory_xact_lock(%s)", [_LOCK]).fetchall()[0][0]


@contextmanager
def paused_snapshot(connection: Connection) -> Iterator[None]:
    """Read one moment, with retention and compression stopped: a snapshot keeps no dropped chunk.

    The lock must come before the snapshot, and so from an earlier transaction. Chaining the two
    keeps one session behind a pooler.
    """
    with connection.transaction():
        connection.execute("SELECT pg_advisory_lock_shared(%s)", [_LOCK])
        connection.execute("COMMIT AND CHAIN")
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        handover = "SELECT pg_advisory_xact_lock_shared(%s), pg_advisory_unlock_shared(%s)"
        connection.execute(handover, [_LOCK, _LOCK])
        yield


def horizons(connection: Connection, now_s: float, days: int, confirmed: bool) -> dict[int, float]:
    """For each channel, the UTC midnight `days` ago.

    Under a clock that nothing has confirmed only days that have readings count, so a jump
    ahead, seen or unseen, makes nothing old.
    """
    today_s = now_s // DAY_S * DAY_S
    if confirmed:
        ids = connection.execute("SELECT id FROM channels")
        return {number: today_s - days * DAY_S for (number,) in ids}
    query = """
        WITH RECURSIVE back(id, day, counted) AS (
            SELECT id, to_timestamp(%(today)s), 0 FROM channels
            UNION ALL
            SELECT id, date_trunc('day', time, 'UTC'), counted + 1 FROM back, LATERAL (
                SELECT time FROM readings WHERE channel_id = id AND time < day
                ORDER BY time DESC LIMIT 1) AS previous
            WHERE counted < %(days)s)
        SELECT id, date_part('epoch', day) FROM back WHERE counted = %(days)s"""
    return dict(connection.execute(query, {"today": today_s, "days": days}).fetchall())


def daily_bytes(connection: Connection, least: float) -> list[tuple[float, float]]:
    """Each UTC day that has readings, and the room that they take; none while files are small.

    A plain table's files do not shrink, so the readings are counted.
    """
    is_plain = flavours.flavour(connection) == "postgresql"
    query = f"SELECT {'pg_total_relation_size' if is_plain else 'hypertable_size'}('readings')"
    if (files := connection.execute(query).fetchall()[0][0]) < least:
        return []
    counts = connection.execute(
        "SELECT date_part('epoch', day), count FROM (SELECT date_trunc('day', time, 'UTC') AS day, "
        "count(*) FROM readings GROUP BY 1) AS days ORDER BY 1"
    ).fetchall()
    each = min(BYTES_A_READING, files / max(sum(count for _, count in counts), 1))
    return [(day_s, count * each) for day_s, count in counts]


def freeze_all(connection: Connection) -> None:
    """After unknown readings were lost: no stored hour may be computed again without them."""
    connection.execute(
        "UPDATE channels SET frozen_before = greatest(frozen_before, "
        # A last hour that is not whole still waits for its readings.
        "(SELECT max(start) + '1 h' FROM hours WHERE channel_id = id AND coverage > 0.999))"
    )


def cuts(connection: Connection, horizons_s: Mapping[int, float], reach: Context) -> dict[int, Cut]:
    due = connection.execute(
        "SELECT channel_id, date_part('epoch', min(start)) FROM due_channels "
        "WHERE channel_id = ANY(%b) GROUP BY 1",
        [IntArray(list(horizons_s))],
    ).fetchall()
    frozen_s = dict(horizons_s)
    for number, altered_s in _reach_back(connection, dict(due), reach).items():
        frozen_s[number] = min(frozen_s[number], altered_s - HOUR_S)
    kept_s = _reach_back(connection, frozen_s, reach)
    return {number: Cut(kept_s[number], frozen_s[number]) for number in frozen_s}


def expired(
    connection: Connection, found: Mapping[int, Cut], start_s: float, end_s: float
) -> list[int]:
    """The channels that have readings to lose between two times."""
    spans = [(number, start_s, min(end_s, cut.keep_from_s)) for number, cut in found.items()]
    rows = connection.execute(f"SELECT s.id FROM {_SPANS}", [*readings.span_arrays(spans), 1])
    return [number for (number,) in rows]


def delete_piece(
    connection: Connection, number: int, horizon_s: float, reach: Context, end_s: float
) -> int:
    """Delete some of a channel's oldest readings before `end_s`, and say how many."""
    deleted = 0
    with connection.transaction():
        _lock_channels(connection, [number])
        cut = cuts(connection, {number: horizon_s}, reach)[number]
        until_s = min(cut.keep_from_s, end_s)
        ((count, last_s),) = readings.measure(connection, [(number, 0, until_s)], PIECE + 1)
        gone = connection.execute(
            "DELETE FROM readings WHERE channel_id = %s AND time < to_timestamp(%s)",
            [number, last_s if count > PIECE else until_s],
            prepare=False,
        ).rowcount
        # A late reading may have come since the cut was found. Its span came with it.
        again = cuts(connection, {number: horizon_s}, reach)[number]
        if not gone or again.frozen_before_s < cut.frozen_before_s:
            raise psycopg.Rollback
        _freeze(connection, {number: cut})
        deleted = gone
    return deleted


def drop_chunk(
    connection: Connection,
    horizons_s: Mapping[int, float],
    reach: Context,
    start_s: float,
    end_s: float,
) -> bool:
    """Drop a chunk, and put back the few readings in it that must stay. False if they are many."""
    ids = [number for (number,) in connection.execute("SELECT id FROM channels")]
    _lock_channels(connection, ids)
    connection.execute("LOCK TABLE ONLY readings IN SHARE ROW EXCLUSIVE MODE")
    # A channel that has come since the horizons were found loses nothing.
    ids = [number for (number,) in connection.execute("SELECT id FROM channels")]
    found = cuts(connection, {number: horizons_s.get(number, 0) for number in ids}, reach)
    spans = [(number, max(start_s, cut.keep_from_s), end_s) for number, cut in found.items()]
    connection.execute("CREATE TEMPORARY TABLE staying (LIKE readings) ON COMMIT DROP")
    staying = connection.execute(
        f"INSERT INTO staying SELECT found.* FROM {_SPANS} LIMIT %s",
        [*readings.span_arrays(spans), PIECE + 1, PIECE + 1],
        prepare=False,
    ).rowcount
    if staying > PIECE:
        return False
    _freeze(connection, {n: found[n] for n in expired(connection, found, start_s, end_s)})
    flavours.drop_chunk(connection, start_s, end_s)
    connection.execute("INSERT INTO readings SELECT * FROM staying", prepare=False)
    return True


def _reach_back(
    connection: Connection, times_s: Mapping[int, float], reach: Context
) -> dict[int, float]:
    count = len(times_s)
    spans = [(number, time_s, time_s) for number, time_s in times_s.items()]
    wide = readings.widen(connection, spans, [reach.readings] * count, [reach.seconds] * count)
    return {number: start_s for number, start_s, _ in wide}


def _lock_channels(connection: Connection, ids: Sequence[int]) -> None:
    """As a worker does that computes their hours, so that none does meanwhile."""
    query = "SELECT FROM channels WHERE id = ANY(%b) ORDER BY id FOR NO KEY UPDATE"
    connection.execute(query, [IntArray(ids)])


def _freeze(connection: Connection, found: Mapping[int, Cut]) -> None:
    connection.execute(
        "UPDATE channels SET frozen_before = new.before FROM unnest(%b, %b) AS new(id, before) "
        "WHERE channels.id = new.id AND (frozen_before < new.before) IS NOT FALSE",
        [IntArray(list(found)), TimeArray([cut.frozen_before_s for cut in found.values()])],
    )
