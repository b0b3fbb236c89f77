"""Hourly series, and the counter repairs behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightflow.arrays import Bools, Floats
from nightflow.language.release_1_0_0 import stored_message
from nightflow.series.calendar import HOUR_S
from nightflow.series.regrid import overlay, regrid
from nightflow.series.types import Hours, Repair
from nightflow.store.binary import (
    Connection,
    FloatArray,
    IntArray,
    TimeArray,
    from_stamps,
)
from nightflow.store.readings import Span, span_arrays
from nightflow.store.zones import code_json

_NUMBERS = (
    "mean",
    "change",
    "coverage",
    "resolution_m3",
    "flags",
    *(f"quarters[{i}]" for i in range(1, 5)),
)
_UNKNOWN = np.array([np.nan, np.nan, 0, np.nan, 0, *[np.nan] * 4])
_COVERAGE, _FLAGS = _NUMBERS.index("coverage"), _NUMBERS.index("flags")


def load(
    connection: Connection, wanted: Sequence[tuple[int, Floats]], *, quarters: bool = True
) -> list[Hours]:
    """Each (channel id, hour edges) as a series; an hour that is not stored is unknown.

    Without `quarters`, those are unknown and the index alone answers.
    """
    tables = _tables(connection, wanted, _NUMBERS if quarters else _NUMBERS[:-4])
    loaded = []
    for (number, edges_s), (table, off_grid_s) in zip(wanted, tables, strict=True):
        series = _hours(edges_s, table)
        # Final hours stay on the clock that they were computed under, whatever the zone's is now.
        for phase_s in np.unique(off_grid_s % HOUR_S) if len(off_grid_s) else ():
            first_s = edges_s[0] - (edges_s[0] - phase_s) % HOUR_S
            old_s = np.arange(first_s, edges_s[-1] + HOUR_S, HOUR_S)
            moved = regrid(_hours(old_s, _tables(connection, [(number, old_s)])[0][0]), edges_s)
            is_empty = np.isnan(series.mean) & np.isfinite(moved.mean)
            series = overlay(series, moved, is_empty | (moved.coverage > series.coverage))
        loaded.append(series)
    return loaded


def _hours(edges_s: Floats, table: Floats) -> Hours:
    return Hours(
        edges_s=edges_s,
        mean=table[:, 0],
        change=table[:, 1],
        coverage=table[:, _COVERAGE],
        flags=table[:, _FLAGS].astype(np.int64),
        quarters=table[:, 5:],
        resolution_m3=table[:, 3],
    )


def _tables(
    connection: Connection, wanted: Sequence[tuple[int, Floats]], names: Sequence[str] = _NUMBERS
) -> list[tuple[Floats, Floats]]:
    """Each series as a table of numbers, and the starts of stored hours that are off its grid."""
    row = np.dtype([("start", ">i8"), ("numbers", ">f8", len(names))])
    packed = " || ".join(f"float8send(coalesce({name}::float8, 'NaN'))" for name in names)
    query = f"""
        SELECT (SELECT string_agg(timestamptz_send(start) || {packed}, '') FROM hours
                WHERE channel_id = s.id AND start >= s.first AND start < s.until)
        FROM unnest(%b, %b, %b) AS s(id, first, until)"""
    spans = [(channel_id, edges_s[0], edges_s[-1]) for channel_id, edges_s in wanted]
    found = connection.execute(query, span_arrays(spans), binary=True)
    datas = [data or b"" for (data,) in found]
    rows = np.frombuffer(b"".join(datas), row)
    all_starts_s, numbers = from_stamps(rows["start"]), rows["numbers"].astype(np.float64)
    unknown = np.tile(_UNKNOWN, (sum(len(edges_s) for _, edges_s in wanted), 1))
    tables, first, place = [], 0, 0
    for (_, edges_s), data in zip(wanted, datas, strict=True):
        own = slice(first, first + len(data) // row.itemsize)
        table, starts_s = unknown[place : place + len(edges_s) - 1], all_starts_s[own]
        first, place = own.stop, place + len(table)
        places = edges_s.searchsorted(starts_s)
        if np.count_nonzero(off_grid := edges_s[places] != starts_s):
            table[places[~off_grid], : len(names)] = numbers[own][~off_grid]
        else:
            table[places, : len(names)] = numbers[own]
        tables.append((table, starts_s[off_grid]))
    return tables


def save(
    connection: Connection, series: Sequence[tuple[int, Hours, float]]
) -> list[tuple[int, float]]:
    """Store what differs in each (channel id, hours, frozen before); give each first change.

    A frozen hour may be filled in, but never altered: its readings are gone.
    """
    if not series:
        return []
    old = _tables(connection, [(channel_id, hours.edges_s) for channel_id, hours, _ in series])
    lengths = [len(table) for table, _ in old]
    before = np.concatenate([table for table, _ in old])
    ids = np.repeat([each[0] for each in series], lengths)
    frozen_s = np.repeat([each[2] for each in series], lengths)
    starts_s = np.concatenate([hours.edges_s[:-1] for _, hours, _ in series])
    names = (*_NUMBERS[:-4], "quarters")
    after = np.column_stack([np.concatenate([getattr(it[1], n) for it in series]) for n in names])
    after[~np.isfinite(after)] = np.nan
    known, was_known = _known(after), _known(before)
    # Windows of different lengths round differently, which is no change.
    same = (np.abs(after - before) <= 1e-9 * np.abs(before)) | (np.isnan(after) & np.isnan(before))
    differs = ~same.all(axis=1) & (known | was_known) & ~(was_known & (starts_s < frozen_s))
    strays = [
        (channel_id, start_s)
        for (channel_id, _, own_frozen_s), (_, strays_s) in zip(series, old, strict=True)
        for start_s in strays_s.tolist()
        if start_s >= own_frozen_s
    ]

    def listed(rows: Bools) -> list[tuple[int, float]]:
        return [*zip(ids[rows].tolist(), starts_s[rows].tolist(), strict=True), *strays]

    deletes = [(number, start_s, start_s) for number, start_s in listed(differs & ~known)]
    if deletes:
        connection.execute(
            "DELETE FROM hours USING unnest(%b, %b, %b) AS s(id, first, until) "
            "WHERE channel_id = s.id AND start = s.first",
            span_arrays(deletes),
        )
    if (written := differs & known).any():
        _upsert(connection, np.column_stack([ids, starts_s, after])[written])
    return list(dict(sorted(listed(differs), reverse=True)).items())


def _known(table: Floats) -> Bools:
    known: Bools = np.isfinite(table[:, :2]).any(axis=1) | (table[:, _FLAGS] != 0)
    return known


def _upsert(connection: Connection, table: NDArray[Any]) -> None:
    connection.execute(
        """INSERT INTO hours
               (channel_id, start, mean, change, coverage, resolution_m3, flags, quarters)
           SELECT id, start, nullif(mean, 'NaN'), nullif(change, 'NaN'), coverage,
               nullif(resolution, 'NaN'), flags, CASE WHEN least(a, b, c, d) <> 'NaN' THEN
               ARRAY[nullif(a, 'NaN'), nullif(b, 'NaN'), nullif(c, 'NaN'), nullif(d, 'NaN')] END
           FROM unnest(%b, %b, %b, %b, %b, %b, %b, %b, %b, %b, %b)
               AS h(id, start, mean, change, coverage, resolution, flags, a, b, c, d)
           ON CONFLICT (channel_id, start) DO UPDATE SET mean = excluded.mean,
               change = excluded.change, coverage = excluded.coverage, flags = excluded.flags,
               resolution_m3 = excluded.resolution_m3, quarters = excluded.quarters""",
        [IntArray(table[:, 0]), TimeArray(table[:, 1]), *map(FloatArray, table[:, 2:].T)],
    )


def extents(connection: Connection, ids: Sequence[int]) -> list[Span]:
    """From the first to the last stored hour's start, of each channel that has any."""
    query = """
        SELECT id, extract(epoch FROM first.start)::float8, extract(epoch FROM last.start)::float8
        FROM unnest(%b) AS id,
        LATERAL (SELECT start FROM hours WHERE channel_id = id ORDER BY start LIMIT 1) AS first,
        LATERAL (SELECT start FROM hours WHERE channel_id = id ORDER BY start DESC LIMIT 1) AS last
    """
    return connection.execute(query, [IntArray(ids)]).fetchall()


def extent_within(connection: Connection, span: Span) -> tuple[float, float] | None:
    """The starts of the first and the last stored hour in a span."""
    first_s, last_s = connection.execute(
        "SELECT date_part('epoch', min(start)), date_part('epoch', max(start)) FROM hours "
        "WHERE channel_id = %s AND start >= to_timestamp(%s) AND start < to_timestamp(%s)",
        span,
    ).fetchall()[0]
    return None if first_s is None else (first_s, last_s)


def replace_repairs(
    connection: Connection, spans: Sequence[Span], repairs: Sequence[tuple[int, Repair]]
) -> None:
    """Make these the repairs that start inside the spans."""
    connection.execute(
        "DELETE FROM repairs USING unnest(%b, %b, %b) AS s(id, first, last) "
        "WHERE channel_id = s.id AND start >= s.first AND start < s.last",
        span_arrays(spans),
    )
    if repairs:
        connection.execute(
            "INSERT INTO repairs "
            "SELECT * FROM unnest(%b, %b, %b, %s::text[], %s::text[], %s::text[]::jsonb[])",
            [
                *span_arrays([(channel_id, r.start_s, r.end_s) for channel_id, r in repairs]),
                [repair.kind for _, repair in repairs],
                [str(repair.detail) for _, repair in repairs],
                [code_json(repair.detail) for _, repair in repairs],
            ],
        )


def repairs(connection: Connection, span: Span, limit: int) -> list[Repair]:
    """The newest repairs that start in a span."""
    rows = connection.execute(
        "SELECT extract(epoch FROM start)::float8, extract(epoch FROM until)::float8, kind, "
        "detail, detail_code FROM repairs WHERE channel_id = %s AND start >= to_timestamp(%s) "
        "AND start < to_timestamp(%s) ORDER BY start DESC LIMIT %s",
        [*span, limit],
    )
    return [Repair(row[0], row[1], row[2], stored_message(*row[3:])) for row in rows]


def repair_counts(connection: Connection, ids: Sequence[int], since_s: float) -> dict[int, int]:
    query = (
        "SELECT channel_id, count(*) FROM repairs "
        "WHERE channel_id = ANY(%b) AND until >= to_timestamp(%s) GROUP BY 1"
    )
    return dict(connection.execute(query, [IntArray(ids), since_s]).fetchall())
