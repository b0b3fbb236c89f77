"""Each zone's results: days, events, summary and the checkpoint of its calculation."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from nightflow.arrays import State
from nightflow.language.release_1_0_0 import stored_message
from nightflow.method.types import Day, Event, Finding, with_codes
from nightflow.store.binary import Connection, FloatArray, IntArray, TimeArray
from nightflow.store.readings import span_arrays
from nightflow.store.restated import Restated
from nightflow_drivers.messages import code_of


class ZoneRow(NamedTuple):
    fingerprint: str | None
    state_day: date | None
    state: bytes | None
    summary: Any


@dataclass(frozen=True)
class ZoneUpdate:
    """A run's outcome. It replaces everything from `first` on, or all if that is None."""

    zone_id: int
    timezone: str
    fingerprint: str
    first: date | None
    first_s: float
    days: list[Day]
    events: list[Event]
    findings: list[Finding]
    state_day: date | None
    state: bytes | None  # None: as stored
    summary: Mapping[str, Any]
    next_run_s: float | None
    outlook: bytes | None


def encode_state(state: State, *, compress: bool = True) -> bytes:
    layout = [(name, array.dtype.str, array.shape) for name, array in state.items()]
    parts = [json.dumps(layout).encode(), b"\n", *(array.tobytes() for array in state.values())]
    return zlib.compress(b"".join(parts), int(compress))


def decode_state(data: bytes) -> State:
    layout, _, body = zlib.decompress(data).partition(b"\n")
    state, offset, numbers = {}, 0, bytearray(body)
    for name, kind, shape in json.loads(layout):
        state[name] = np.ndarray(shape, kind, numbers, offset).copy()
        offset += state[name].nbytes
    return state


def load(connection: Connection, ids: Sequence[int]) -> dict[int, ZoneRow]:
    rows = connection.execute(
        "SELECT id, fingerprint, state_day, state, summary::text FROM zones WHERE id = ANY(%b)",
        [IntArray(ids)],
        binary=True,
    )
    return {r[0]: ZoneRow(r[1], r[2], r[3], r[4] and from_json(r[4])) for r in rows}


def fingerprints(connection: Connection) -> dict[int, str | None]:
    return dict(connection.execute("SELECT id, fingerprint FROM zones").fetchall())


def save(connection: Connection, updates: Sequence[ZoneUpdate], now_s: float) -> None:
    changed = _save_days(connection, updates)
    _save_events(connection, updates)
    connection.execute(
        """UPDATE zones SET timezone = new.timezone, fingerprint = new.fingerprint,
               state_day = new.state_day, state = coalesce(new.state, zones.state),
               summary = new.summary::jsonb, revision = revision + 1, ran_at = to_timestamp(%s),
               next_run_at = to_timestamp(new.next_run),
               restated_from = CASE WHEN zones.id <> ALL(%b) THEN restated_from END
           FROM unnest(%b, %b::text[], %b::text[], %s::date[], %b::bytea[], %b::text[],
               %s::float8[]) AS new(id, timezone, fingerprint, state_day, state, summary, next_run)
           WHERE zones.id = new.id""",
        [
            now_s,
            IntArray(changed),
            IntArray([u.zone_id for u in updates]),
            [u.timezone for u in updates],
            [u.fingerprint for u in updates],
            [u.state_day for u in updates],
            [u.state for u in updates],
            [to_json(u.summary, inf_nan_mode="null").decode() for u in updates],
            [u.next_run_s for u in updates],
        ],
    )


def last_runs(connection: Connection, ids: Sequence[int]) -> dict[int, tuple[str | None, float]]:
    """The fingerprint and the time of each zone's last run, if it has had one."""
    rows = connection.execute(
        "SELECT id, fingerprint, date_part('epoch', ran_at) FROM zones "
        "WHERE id = ANY(%b) AND ran_at IS NOT NULL",
        [IntArray(ids)],
        binary=True,
    )
    return {zone_id: (fingerprint, ran_s) for zone_id, fingerprint, ran_s in rows}


def amend_summaries(
    connection: Connection, updates: Sequence[tuple[int, Mapping[str, Any], float]], now_s: float
) -> None:
    """Each (zone id, some keys of its summary, its next run)."""
    connection.execute(
        """UPDATE zones SET summary = summary || new.changes::jsonb, revision = revision + 1,
               ran_at = to_timestamp(%s), next_run_at = new.next_run
           FROM unnest(%b, %b::text[], %b) AS new(id, changes, next_run) WHERE zones.id = new.id""",
        [
            now_s,
            IntArray([update[0] for update in updates]),
            [to_json(update[1], inf_nan_mode="null").decode() for update in updates],
            TimeArray([update[2] for update in updates]),
        ],
    )


def postpone(connection: Connection, zone_id: int, until_s: float) -> None:
    """Have a zone recomputed whole at a later time."""
    query = "UPDATE zones SET fingerprint = NULL, next_run_at = to_timestamp(%s) WHERE id = %s"
    connection.execute(query, [until_s, zone_id])


def _save_days(connection: Connection, updates: Sequence[ZoneUpdate]) -> list[int]:
    """The zones of which a day has changed."""
    # Days run without a break, so those to drop lie before the first or after the last.
    dropped = connection.execute(
        """DELETE FROM days WHERE ctid = ANY(ARRAY(
               SELECT gone.ctid
               FROM unnest(%b, %s::date[], %s::date[], %s::date[]) AS z(id, since, first, last),
               LATERAL (SELECT ctid FROM days WHERE zone_id = z.id AND date >= z.since
                   AND (date BETWEEN z.first AND z.last) IS NOT TRUE OFFSET 0) AS gone))
           RETURNING zone_id""",
        [
            IntArray([u.zone_id for u in updates]),
            [u.first or date.min for u in updates],
            [u.days[0]["date"] if u.days else None for u in updates],
            [u.days[-1]["date"] if u.days else None for u in updates],
        ],
    )
    # An unchanged day is not even locked, which would write to its page.
    written = connection.execute(
        """INSERT INTO days SELECT id, (day ->> 'date')::date, day
           FROM unnest(%b, %b::text[]) AS z(id, list), jsonb_array_elements(list::jsonb) AS day
           WHERE day IS DISTINCT FROM (
               SELECT result FROM days WHERE zone_id = id AND date = (day ->> 'date')::date)
           ON CONFLICT (zone_id, date) DO UPDATE SET result = excluded.result RETURNING zone_id""",
        [
            IntArray([u.zone_id for u in updates]),
            [to_json(u.days, inf_nan_mode="null").decode() for u in updates],
        ],
    )
    return list({zone_id for (zone_id,) in (*dropped, *written)})


def _save_events(connection: Connection, updates: Sequence[ZoneUpdate]) -> None:
    # An event raised at midnight belongs to the day that ended then.
    connection.execute(
        "DELETE FROM events USING unnest(%b, %b) AS z(id, since) "
        "WHERE zone_id = z.id AND raised_at > to_timestamp(z.since)",
        [IntArray([u.zone_id for u in updates]), FloatArray([u.first_s for u in updates])],
    )
    if events := [(u.zone_id, event) for u in updates for event in u.events]:
        connection.execute(
            "INSERT INTO events (zone_id, raised_at, started_at, size_m3h, kind, evidence, "
            "evidence_code) SELECT * FROM unnest(%b, %b, %b, %b, %s::text[], %s::text[], "
            "%s::text[]::jsonb[]) ON CONFLICT DO NOTHING",
            [
                *span_arrays([(i, e.raised_at_s, e.started_at_s) for i, e in events]),
                FloatArray([e.size_m3h for _, e in events]),
                [e.kind for _, e in events],
                [str(e.evidence) for _, e in events],
                [code_json(e.evidence) for _, e in events],
            ],
        )


def days(connection: Connection, zone_id: int, first: date, last: date, limit: int) -> list[Day]:
    query = """
        SELECT '[' || string_agg(result::text, ',' ORDER BY date) || ']' FROM (
            SELECT date, result FROM days WHERE zone_id = %s AND date BETWEEN %s AND %s
            ORDER BY date LIMIT %s) AS page"""
    text = connection.execute(query, [zone_id, first, last, limit]).fetchall()[0][0]
    found = from_json(text or "[]")
    restated = Restated(connection, ((zone_id, day["date"]) for day in found))
    return [restated.fill(zone_id, with_codes(day)) for day in found]


def events(
    connection: Connection,
    zone_id: int,
    start_s: float,
    end_s: float,
    limit: int,
    *,
    begun: bool = False,
) -> list[Event]:
    """Those raised in this time. With `begun`, also those that had begun and were raised later."""
    rows = connection.execute(
        "SELECT kind, date_part('epoch', raised_at), date_part('epoch', started_at), size_m3h, "
        "evidence, evidence_code FROM events WHERE zone_id = %s AND raised_at >= to_timestamp(%s) "
        "AND (raised_at < to_timestamp(%s) OR %s AND started_at + '1 s' < to_timestamp(%s)) "
        "ORDER BY raised_at, kind LIMIT %s",
        [zone_id, start_s, end_s, begun, end_s, limit],
    )
    return [stored_event(*row) for row in rows]


def all_events(connection: Connection, ids: Sequence[int]) -> dict[int, list[Event]]:
    found: dict[int, list[Event]] = {zone_id: [] for zone_id in ids}
    for zone_id, *row in connection.execute(
        "SELECT zone_id, kind, date_part('epoch', raised_at), date_part('epoch', started_at), "
        "size_m3h, evidence, evidence_code FROM events WHERE zone_id = ANY(%b) "
        "ORDER BY raised_at, kind",
        [IntArray(ids)],
    ):
        found[zone_id].append(stored_event(*row))
    return found


def stored_event(*row: Any) -> Event:
    """From the columns of an `Event`, followed by the code of its evidence."""
    return Event(row[0], row[1], row[2], row[3], stored_message(row[4], row[5]))


def code_json(text: str | None) -> str | None:
    return to_json(code_of(text)).decode() if text else None


def revisions(connection: Connection) -> dict[int, int]:
    return dict(connection.execute("SELECT id, revision FROM zones", binary=True).fetchall())


def summaries(connection: Connection, ids: Sequence[int]) -> list[tuple[int, int, Any]]:
    """Each zone's id, revision and summary, with its day and its trend restated."""
    query = "SELECT id, revision, summary::text FROM zones WHERE id = ANY(%b)"
    rows = connection.execute(query, [IntArray(ids)])
    found = [(zone_id, revision, text and _summary(text)) for zone_id, revision, text in rows]
    known = {zone_id: summary for zone_id, _, summary in found if summary}
    dates = [(i, point[0]) for i, summary in known.items() for point in summary["trend"]]
    dates += [(i, summary["day"]["date"]) for i, summary in known.items() if summary["day"]]
    restated = Restated(connection, dates)
    for zone_id, summary in known.items():
        if summary["day"]:
            restated.fill(zone_id, summary["day"])
        for point in summary["trend"]:
            if (loss_m3 := restated.on(zone_id, point[0])[0]) is not None:
                point[1] = loss_m3
    return found


def _summary(text: str) -> Any:
    """With its sentences as messages. In one of release 1.0.0, they have no codes."""
    summary = from_json(text)
    night = summary.get("last_night")
    for day in filter(None, (summary["day"], summary["rolling"], night and night["day"])):
        with_codes(day)
    if newest := summary["newest"]:
        newest[2] = stored_message(newest[2], summary.get("newest_code"))
    for found in (*summary["events"], *summary.get("findings", ())):
        found["evidence"] = stored_message(found["evidence"], found.pop("evidence_code", None))
    return summary
