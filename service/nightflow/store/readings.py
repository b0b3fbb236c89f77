"""Raw readings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray

from nightflow.arrays import Floats, Ints
from nightflow.store import queue
from nightflow.store.batch import ROW, Batch, by_gateway
from nightflow.store.binary import (
    Connection,
    FloatArray,
    IntArray,
    TimeArray,
    copy_data,
    from_stamps,
    to_stamps,
)

Span = tuple[int, float, float]
"""A channel's id, and times from (included) and until (not included)."""

Stamped = tuple[Floats, Floats, Ints]

_WORTH_COPYING = 500
_PACKED_ROW = np.dtype([("time", ">i8"), ("value", ">f8"), ("stamp", ">i2")])
_PACKED = "string_agg(timestamptz_send(time) || float8send(value) || int2send(stamp), '')"
# A reading stamped further ahead would pass for the present for hours. It counts as stamped this
# long before its arrival, so that it gives way to the next.
AHEAD_S = 10.0
_ARRIVED = f"""(
    SELECT CASE WHEN time > arrival + slack THEN arrival - slack ELSE time END
    FROM coalesce(to_timestamp(%s::float8), now()) AS arrival,
        make_interval(secs => {AHEAD_S}) AS slack)"""


def write(
    connection: Connection, batch: Batch, ids: Sequence[int], now_s: float | None = None
) -> None:
    """Store readings and mark their spans as due, inside the caller's transaction.

    `ids` are those of `batch.names`. The first value at a channel and time stands.
    `now_s` is when they arrived; by default, now on the database's clock.
    """
    if len(batch):
        _write(connection, _in_order(batch, ids), now_s, lock=True)


@contextmanager
def committed(
    connection: Connection, batch: Batch, ids: Sequence[int], now_s: float | None = None
) -> Iterator[None]:
    """As `write`, in a transaction of its own that the body shares, and with less to log.

    Locking a due span at every poll would add half to the log. So a worker may take a span just
    before the commit, and the spans are marked again after it. That seldom writes anything.
    """
    rows = _in_order(batch, ids)
    with connection.transaction():
        if len(rows):
            _write(connection, rows, now_s, lock=False)
        yield
    if len(rows):
        queue.mark_readings(connection, rows["channel"], rows["time_s"], lock=False)


def _in_order(batch: Batch, ids: Sequence[int]) -> NDArray[Any]:
    """The rows by channel id and time, with no repeats."""
    rows = batch.rows.copy()
    rows["channel"] = np.asarray(ids)[rows["channel"]]
    rows = rows[np.lexsort((rows["time_s"], rows["channel"]))]
    first = np.ones(len(rows), bool)
    first[1:] = (np.diff(rows["channel"]) != 0) | (np.diff(to_stamps(rows["time_s"])) != 0)
    return rows[first]


def _write(connection: Connection, rows: NDArray[Any], now_s: float | None, *, lock: bool) -> None:
    # Devices send a reading again, while the gateway's own stamps are new.
    copies = len(rows) >= _WORTH_COPYING or (len(rows) > 1 and by_gateway(rows["stamp"]).all())
    if not copies or not _copy(connection, rows):
        _insert_new(connection, rows)
    queue.mark_readings(connection, rows["channel"], rows["time_s"], lock=lock)
    ends = np.isnan(rows["value"])
    if not ends.all():
        _note_last(connection, _last_of_each(rows[~ends]), now_s)
    if ends.any():
        _note_ends(connection, _last_of_each(rows[ends]), now_s)


def _last_of_each(rows: NDArray[Any]) -> NDArray[Any]:
    last: NDArray[Any] = rows[np.append(np.diff(rows["channel"]) != 0, True)]
    return last


def _copy(connection: Connection, rows: NDArray[Any]) -> bool:
    """Half the time and half the log of an insert, but one repeat undoes it: then False."""
    data = copy_data(
        (">i8", to_stamps(rows["time_s"])),
        (">f8", rows["value"]),
        (">i4", rows["channel"]),
        (">i2", rows["stamp"]),
        (">i2", rows["era"]),
    )
    statement = "COPY readings (time, value, channel_id, stamp, era) FROM STDIN (FORMAT binary)"
    try:
        with connection.transaction(), connection.cursor().copy(statement) as copy:
            copy.write(data)
    except psycopg.errors.UniqueViolation:
        return False
    return True


def _insert_new(connection: Connection, rows: NDArray[Any]) -> None:
    connection.execute(
        "INSERT INTO readings (time, value, channel_id, stamp, era) "
        "SELECT * FROM unnest(%b, %b, %b, %b, %b) ON CONFLICT DO NOTHING",
        [
            TimeArray(rows["time_s"]),
            FloatArray(rows["value"]),
            *(IntArray(rows[column]) for column in ("channel", "stamp", "era")),
        ],
    )


def _note_last(connection: Connection, rows: NDArray[Any], now_s: float | None) -> None:
    connection.execute(
        "INSERT INTO channel_states AS old (channel_id, last_time, last_value) "
        f"SELECT id, {_ARRIVED}, value FROM unnest(%b, %b, %b) AS new(id, time, value) "
        "ON CONFLICT (channel_id) DO UPDATE "
        "SET last_time = excluded.last_time, last_value = excluded.last_value "
        "WHERE old.last_time IS NULL OR old.last_time < excluded.last_time "
        # The clock has stepped back since.
        "OR old.last_time > now() + interval '10 seconds'",
        [now_s, IntArray(rows["channel"]), TimeArray(rows["time_s"]), FloatArray(rows["value"])],
    )


def _note_ends(connection: Connection, rows: NDArray[Any], now_s: float | None) -> None:
    connection.execute(
        "INSERT INTO channel_states AS old (channel_id, ended_at) "
        f"SELECT id, {_ARRIVED} FROM unnest(%b, %b) AS new(id, time) "
        "ON CONFLICT (channel_id) DO UPDATE "
        "SET ended_at = greatest(old.ended_at, excluded.ended_at)",
        [now_s, IntArray(rows["channel"]), TimeArray(rows["time_s"])],
    )


def span_arrays(spans: Sequence[Span]) -> list[object]:
    """Spans as the three parameters of `unnest(%b, %b, %b)`."""
    table = np.array(spans, np.float64).reshape(-1, 3)
    return [IntArray(table[:, 0]), TimeArray(table[:, 1]), TimeArray(table[:, 2])]


def series(connection: Connection, spans: Sequence[Span]) -> Iterator[tuple[Floats, Floats]]:
    """Times and values of each span, in no set order within one.

    They are streamed: finish the iteration before using the connection again.
    """
    return ((times_s, values) for times_s, values, _ in stamped_series(connection, spans))


def stamped_series(connection: Connection, spans: Sequence[Span]) -> Iterator[Stamped]:
    """As `series`, with the readings' stamps."""
    # The filter: after the table's file was cut, its index leads to other channels' rows.
    query = f"""
        SELECT (SELECT {_PACKED} FILTER (WHERE channel_id = s.id) FROM readings
                WHERE channel_id = s.id AND time >= s.start AND time < s.until)
        FROM unnest(%b, %b, %b) AS s(id, start, until)"""
    with connection.cursor() as cursor:
        for (data,) in cursor.stream(query, span_arrays(spans), binary=True):
            yield _unpack(data)


def newest(connection: Connection, spans: Sequence[Span], limit: int) -> list[Stamped]:
    """The last `limit` times, values and stamps of each span."""
    query = f"""
        SELECT (SELECT {_PACKED} FROM (
                    SELECT time, value, stamp FROM readings
                    WHERE channel_id = s.id AND time >= s.start AND time < s.until
                    ORDER BY time DESC LIMIT %s) AS last)
        FROM unnest(%b, %b, %b) AS s(id, start, until)"""
    rows = connection.execute(query, [limit, *span_arrays(spans)], binary=True)
    return [_unpack(data) for (data,) in rows]


def _unpack(data: bytes | None) -> Stamped:
    rows = np.frombuffer(data or b"", _PACKED_ROW)
    times_s, values = from_stamps(rows["time"]), rows["value"].astype(np.float64)
    return times_s, values, rows["stamp"].astype(np.int64)


def page(connection: Connection, span: Span, limit: int) -> NDArray[Any]:
    """The first `limit` readings of a span, in order, as rows of a batch."""
    query = """
        SELECT string_agg(timestamptz_send(time) || float8send(value)
                          || int2send(stamp) || int2send(era), '' ORDER BY time)
            FILTER (WHERE channel_id = %s)
        FROM (SELECT * FROM readings
              WHERE channel_id = %s AND time >= to_timestamp(%s) AND time < to_timestamp(%s)
              ORDER BY time LIMIT %s) AS first"""
    data = connection.execute(query, [span[0], *span, limit], binary=True).fetchall()[0][0]
    found = np.frombuffer(data or b"", [*_PACKED_ROW.descr, ("era", ">i2")])
    rows = np.zeros(len(found), ROW)
    rows["time_s"] = from_stamps(found["time"])
    rows["value"], rows["stamp"], rows["era"] = found["value"], found["stamp"], found["era"]
    return rows


def measure(connection: Connection, spans: Sequence[Span], limit: int) -> list[tuple[int, float]]:
    """How many readings each span has, up to `limit`, and the time of the last one counted."""
    query = """
        SELECT counted.* FROM unnest(%b, %b, %b) AS s(id, start, until), LATERAL (
            SELECT count(*), extract(epoch FROM coalesce(max(time), s.start))::float8 FROM (
                SELECT time FROM readings
                WHERE channel_id = s.id AND time >= s.start AND time < s.until
                ORDER BY time LIMIT %s) AS first) AS counted"""
    return connection.execute(query, [*span_arrays(spans), limit]).fetchall()


def widen(
    connection: Connection, spans: Sequence[Span], readings: Sequence[int], seconds: Sequence[float]
) -> list[Span]:
    """Each span with that many readings, and at least that many seconds, more on each side."""
    query = """
        SELECT s.id,
            least(extract(epoch FROM s.start) - s.seconds, (
                SELECT extract(epoch FROM min(time)) FROM (
                    SELECT time FROM readings WHERE channel_id = s.id AND time < s.start
                    ORDER BY time DESC LIMIT s.readings) AS before))::float8,
            greatest(extract(epoch FROM s.until) + s.seconds, (
                SELECT extract(epoch FROM max(time)) + 0.001 FROM (
                    SELECT time FROM readings WHERE channel_id = s.id AND time >= s.until
                    ORDER BY time LIMIT s.readings) AS after))::float8
        FROM unnest(%b, %b, %b, %b, %b) AS s(id, start, until, readings, seconds)"""
    parameters = [*span_arrays(spans), IntArray(readings), FloatArray(seconds)]
    return connection.execute(query, parameters).fetchall()


def extents(connection: Connection, ids: Sequence[int]) -> list[Span]:
    """From the first to the last reading of each channel that has any."""
    query = """
        SELECT id, extract(epoch FROM first.time)::float8, extract(epoch FROM last.time)::float8
        FROM unnest(%b) AS id,
        LATERAL (SELECT time FROM readings WHERE channel_id = id ORDER BY time LIMIT 1) AS first,
        LATERAL (SELECT time FROM readings WHERE channel_id = id ORDER BY time DESC LIMIT 1) AS last
    """
    return connection.execute(query, [IntArray(ids)]).fetchall()


def delete(connection: Connection, channel_id: int, times_s: Floats) -> None:
    """Make room for corrected values at these times."""
    query = "DELETE FROM readings WHERE channel_id = %s AND time = ANY(%b)"
    connection.execute(query, [channel_id, TimeArray(times_s)])
    connection.execute(
        "UPDATE channel_states SET last_time = NULL WHERE channel_id = %s AND last_time = ANY(%b)",
        [channel_id, TimeArray(times_s)],
    )
