"""Each zone's findings."""

from collections.abc import Sequence
from dataclasses import replace

from nightflow.language.release_1_0_0 import stored_message
from nightflow.method.types import Finding
from nightflow.store.binary import Connection, FloatArray, IntArray
from nightflow.store.readings import span_arrays
from nightflow.store.zones import code_json


def save(connection: Connection, runs: Sequence[tuple[int, float, list[Finding]]]) -> None:
    """Each (zone id, start, findings) replaces those raised after its start, and ends older ones.

    A finding that is as stored is not written again.
    """
    rows = [(zone_id, finding) for zone_id, _, found in runs for finding in found]
    ids, raised, started = span_arrays([(i, f.raised_at_s, f.started_at_s) for i, f in rows])
    kinds = [finding.kind for _, finding in rows]
    connection.execute(
        """DELETE FROM findings USING unnest(%b, %b) AS z(id, since)
           WHERE zone_id = z.id AND raised_at > to_timestamp(z.since)
           AND (zone_id, raised_at, kind) NOT IN (SELECT * FROM unnest(%b, %b, %s::text[]))""",
        [
            IntArray([run[0] for run in runs]),
            FloatArray([run[1] for run in runs]),
            ids,
            raised,
            kinds,
        ],
    )
    if not rows:
        return
    connection.execute(
        """INSERT INTO findings
           SELECT id, raised, kind, started, to_timestamp(ended), subject, evidence, code::jsonb
           FROM unnest(%b, %b, %s::text[], %b, %s::float8[], %s::text[], %s::text[], %s::text[])
               AS new(id, raised, kind, started, ended, subject, evidence, code)
           EXCEPT SELECT * FROM findings WHERE zone_id = ANY(%b)
           ON CONFLICT (zone_id, raised_at, kind) DO UPDATE SET started_at = excluded.started_at,
               ended_at = excluded.ended_at, subject = excluded.subject,
               evidence = excluded.evidence, evidence_code = excluded.evidence_code""",
        [
            *(ids, raised, kinds, started),
            [f.ended_at_s and float(f.ended_at_s) for _, f in rows],
            [f.subject for _, f in rows],
            [str(f.evidence) for _, f in rows],
            [code_json(f.evidence) for _, f in rows],
            ids,
        ],
    )


def during(
    connection: Connection, zone_id: int, start_s: float, end_s: float, limit: int, offset: int = 0
) -> list[Finding]:
    """Those that lasted through some of this time, in the order in which they were raised."""
    rows = connection.execute(
        """SELECT kind, date_part('epoch', raised_at), date_part('epoch', started_at),
               date_part('epoch', ended_at), evidence, subject, evidence_code
           FROM findings WHERE zone_id = %s AND started_at < to_timestamp(%s)
               AND (ended_at IS NULL OR ended_at > to_timestamp(%s))
           ORDER BY raised_at, kind LIMIT %s OFFSET %s""",
        [zone_id, end_s, start_s, limit, offset],
    )
    return [replace(Finding(*row[:6]), evidence=stored_message(row[4], row[6])) for row in rows]
