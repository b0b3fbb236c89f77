"""The work queue: what must be recomputed, and which worker is doing it.

Work is claimed in the order of its ids, because neighbours' rows share pages.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.store.binary import Connection, IntArray, TimeArray

# A time over two hours ahead was set by a clock that has since stepped back.
_IS_DUE = "({0} <= to_timestamp(%(now)s) OR {0} > to_timestamp(%(now)s) + interval '2 hours')"
_CHANNEL_IS_DUE, _ZONE_IS_DUE = _IS_DUE.format("not_before"), _IS_DUE.format("next_run_at")


class Change(NamedTuple):
    start_s: float
    only_hours: bool  # and no setting or record


def mark_readings(
    connection: Connection, ids: ArrayLike, times_s: ArrayLike, *, lock: bool = True
) -> None:
    """Mark readings, sorted by channel and time, as changed.

    Spans are whole hours, so a steady poll adds one row an hour and not one a reading.
    """
    ids, hours = np.asarray(ids), np.floor(np.asarray(times_s) / HOUR_S) * HOUR_S
    breaks = (np.diff(ids) != 0) | (np.diff(hours) > 7 * DAY_S)
    first, last = np.append(True, breaks), np.append(breaks, True)
    # The update never happens, but it locks the row: no worker can take that span
    # before these readings are committed.
    action = "UPDATE SET start = excluded.start WHERE false" if lock else "NOTHING"
    connection.execute(
        "INSERT INTO due_channels (channel_id, start, until) SELECT * FROM unnest(%b, %b, %b) "
        f"ON CONFLICT (channel_id, start, until) DO {action}",
        [IntArray(ids[first]), TimeArray(hours[first]), TimeArray(hours[last] + HOUR_S)],
    )


def mark_channels(
    connection: Connection, spans: Sequence[tuple[int, float, float]], not_before_s: ArrayLike = 0.0
) -> None:
    """Mark spans (channel id, from, until) for now or for later."""
    if not spans:
        return
    ids, starts_s, ends_s = np.array(spans).T
    waits_s = np.broadcast_to(np.asarray(not_before_s), len(spans))
    connection.execute(
        "INSERT INTO due_channels AS old SELECT id, start, until, min(not_before) "
        "FROM unnest(%b, %b, %b, %b) AS s(id, start, until, not_before) "
        "GROUP BY 1, 2, 3 ORDER BY 1, 2, 3 ON CONFLICT (channel_id, start, until) "
        "DO UPDATE SET not_before = least(old.not_before, excluded.not_before)",
        [IntArray(ids), TimeArray(starts_s), TimeArray(ends_s), TimeArray(waits_s)],
    )


def _lock_due(
    connection: Connection, table: str, due_query: str, ids: IntArray, now_s: float, limit: int
) -> list[int]:
    """Lock the first of these ids that the query gives and no other worker holds."""
    # No join: the statistics often date from an empty queue, and the plan is then quadratic.
    rows = connection.execute(
        f"""SELECT id FROM {table}
            WHERE id = ANY(ARRAY(({due_query}) INTERSECT SELECT unnest(%(ids)b)))
            ORDER BY id LIMIT %(limit)s FOR NO KEY UPDATE SKIP LOCKED""",
        {"ids": ids, "now": now_s, "limit": limit},
    )
    return [row[0] for row in rows]


def claim_channels(
    connection: Connection, ids: IntArray, now_s: float, limit: int
) -> list[tuple[int, float, float]]:
    """Take the due spans of up to `limit` of these channels, until the transaction ends."""
    query = f"SELECT channel_id FROM due_channels WHERE {_CHANNEL_IS_DUE}"
    if not (claimed := _lock_due(connection, "channels", query, ids, now_s, limit)):
        return []
    return connection.execute(
        f"""DELETE FROM due_channels WHERE ctid = ANY(ARRAY(
                SELECT ctid FROM due_channels
                WHERE channel_id = ANY(%(ids)b) AND {_CHANNEL_IS_DUE} FOR UPDATE SKIP LOCKED))
            RETURNING channel_id, extract(epoch FROM start)::float8,
                extract(epoch FROM until)::float8""",
        {"ids": IntArray(claimed), "now": now_s},
    ).fetchall()


def mark_zones(
    connection: Connection,
    ids: Sequence[int],
    starts_s: Sequence[float],
    *,
    with_neighbours: bool = True,
    only_hours: bool = False,
) -> None:
    """Mark zones as changed from these times on, for themselves and for their neighbours."""
    if ids:
        query = "INSERT INTO due_zones SELECT *, %s, %s FROM unnest(%b, %b)"
        connection.execute(query, [with_neighbours, only_hours, IntArray(ids), TimeArray(starts_s)])


def claim_zones(
    connection: Connection,
    ids: IntArray,
    neighbours: Mapping[int, Sequence[int]],
    now_s: float,
    limit: int,
) -> dict[int, Change]:
    """Take up to `limit` zones that changed or whose hour has come, each with its first change.

    A change is passed on to the zone's neighbours, and no further.
    """
    query = f"SELECT zone_id FROM due_zones UNION ALL SELECT id FROM zones WHERE {_ZONE_IS_DUE}"
    claimed = _lock_due(connection, "zones", query, ids, now_s, limit)
    changes = dict.fromkeys(claimed, Change(now_s, only_hours=True))
    if not claimed:
        return changes
    others: dict[int, Change] = {}
    for zone_id, start_s, with_neighbours, only_hours in connection.execute(
        "DELETE FROM due_zones WHERE zone_id = ANY(%b) "
        "RETURNING zone_id, extract(epoch FROM start)::float8, with_neighbours, only_hours",
        [IntArray(list(changes))],
    ):
        for number in (zone_id, *(neighbours.get(zone_id, ()) if with_neighbours else ())):
            due = changes if number in changes else others
            known = due.get(number, Change(inf, only_hours=True))
            due[number] = Change(min(known.start_s, start_s), known.only_hours and only_hours)
    for kind in (True, False):
        own_s = {i: change.start_s for i, change in others.items() if change.only_hours == kind}
        mark_zones(connection, [*own_s], [*own_s.values()], with_neighbours=False, only_hours=kind)
    return changes


def has_work(connection: Connection, now_s: float) -> bool:
    """Whether anything at all is due: a cheap question for an idle worker."""
    query = f"""
        SELECT EXISTS (SELECT FROM due_channels WHERE {_CHANNEL_IS_DUE})
            OR EXISTS (SELECT FROM due_zones)
            OR EXISTS (SELECT FROM zones WHERE {_ZONE_IS_DUE})"""
    return bool(connection.execute(query, {"now": now_s}).fetchall()[0][0])
