"""Moving readings that a wrong clock stamped."""

from typing import NamedTuple

from nightflow.series.calendar import HOUR_S
from nightflow.store import channels, queue
from nightflow.store.binary import Connection

STEP_S = 10.0  # a smaller change of the clock is not worth moving readings for


class Correction(NamedTuple):
    """The readings of one clock period, stamped between two times, were off by `shift_s`.

    `era` is the period's number, as in the column of that name.
    """

    era: int
    start_s: float
    end_s: float
    shift_s: float
    next_era: int  # their new period: the corrected clock may be wrong too


def apply(connection: Connection, correction: Correction, now_s: float) -> None:
    """Move those readings, inside the caller's transaction. Doing it twice changes nothing."""
    era, start_s, end_s, shift_s, next_era = correction
    connection.execute(
        "CREATE TEMPORARY TABLE moved (LIKE readings) ON COMMIT DROP",
    )
    connection.execute(
        "WITH gone AS (DELETE FROM readings WHERE channel_id IN (SELECT id FROM channels) "
        "AND era = %s AND time BETWEEN to_timestamp(%s) AND to_timestamp(%s) RETURNING *) "
        "INSERT INTO moved SELECT * FROM gone",
        [era, start_s, end_s],
        prepare=False,
    )
    connection.execute(
        "INSERT INTO readings (time, value, channel_id, stamp, era) "
        "SELECT time + make_interval(secs => %s), value, channel_id, stamp, %s FROM moved "
        "ON CONFLICT DO NOTHING",
        [shift_s, next_era],
        prepare=False,
    )
    spans = connection.execute(
        "SELECT channel_id, date_part('epoch', min(time)), date_part('epoch', max(time)) + 1 "
        "FROM moved GROUP BY 1",
        prepare=False,
    ).fetchall()
    connection.execute("DROP TABLE moved")
    ids = [span[0] for span in spans]
    queue.mark_channels(connection, [*spans, *((i, a + shift_s, b + shift_s) for i, a, b in spans)])
    # After a step back, results stand in hours that have not yet ended.
    connection.execute(
        "DELETE FROM hours WHERE channel_id = ANY(%s) AND start > to_timestamp(%s)",
        [ids, now_s - HOUR_S],
    )
    connection.execute(
        "DELETE FROM repairs WHERE channel_id = ANY(%s) AND start > to_timestamp(%s)", [ids, now_s]
    )
    connection.execute(
        "UPDATE channel_states SET last_time = NULL WHERE channel_id = ANY(%s)", [ids]
    )
    channels.rebuild_states(connection)
