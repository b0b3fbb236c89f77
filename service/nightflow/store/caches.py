"""What one computation leaves for the next. Losing it costs only time."""

from collections.abc import Mapping, Sequence
from typing import Literal

from nightflow.store import damage
from nightflow.store.binary import Connection, IntArray

# Give a kind a new name when its layout changes.
Kind = Literal["outlook", "pulses", "history"]


def load(connection: Connection, kind: Kind, ids: Sequence[int]) -> dict[int, bytes]:
    if ids:
        query = "SELECT id, data FROM caches WHERE kind = %s AND id = ANY(%b)"
        with damage.contained(connection):
            return dict(connection.execute(query, [kind, IntArray(ids)], binary=True).fetchall())
        connection.execute("TRUNCATE caches")
    return {}


def save(connection: Connection, kind: Kind, entries: Mapping[int, bytes | None]) -> None:
    """None removes an entry."""
    if not entries:
        return
    with damage.contained(connection):
        if gone := [number for number, data in entries.items() if data is None]:
            query = "DELETE FROM caches WHERE kind = %s AND id = ANY(%b)"
            connection.execute(query, [kind, IntArray(gone)])
        if kept := {number: data for number, data in entries.items() if data is not None}:
            connection.execute(
                "INSERT INTO caches SELECT %s, * FROM unnest(%b, %b::bytea[]) "
                "ON CONFLICT (kind, id) DO UPDATE SET data = excluded.data",
                [kind, IntArray(list(kept)), list(kept.values())],
            )
        return
    connection.execute("TRUNCATE caches")
