"""Containing damage in the database: a bad page costs only the work that needs it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import psycopg
from psycopg import sql

from nightflow.store.binary import Connection
from nightflow.store.readings import Span, span_arrays

T = TypeVar("T")
# Class XX is corruption. A bad sector is an I/O error, and a garbled row names a missing file.
_UNREADABLE = ("XX", "58030", "58P01")
_BAD_DATA = ("22", "23")
_PAGES = 512  # read at once: 4 MB


def is_damage(error: BaseException) -> bool:
    return isinstance(error, psycopg.Error) and (error.sqlstate or "").startswith(_UNREADABLE)


@contextmanager
def contained(connection: Connection) -> Iterator[list[psycopg.Error]]:
    """Undo the block if stored data fails it, and put the error in the list. Outages pass."""
    errors: list[psycopg.Error] = []
    try:
        with connection.transaction():
            yield errors
    except psycopg.Error as error:
        if connection.closed or not (error.sqlstate or "").startswith(_UNREADABLE + _BAD_DATA):
            raise
        errors.append(error)


def isolate(
    connection: Connection, items: Sequence[T], work: Callable[[Sequence[T]], object]
) -> list[tuple[T, psycopg.Error]]:
    """Do the work for all items at once, or else by halves. Gives those that fail alone."""
    if not items:
        return []
    with contained(connection) as errors:
        work(items)
    if not errors or len(items) == 1:
        return [(items[0], error) for error in errors]
    half = len(items) // 2
    return isolate(connection, items[:half], work) + isolate(connection, items[half:], work)


class Pages(NamedTuple):
    """A run of pages of a table, or of one of its chunks."""

    relation: str  # quoted by the server
    numbers: Sequence[int]

    def select(self, columns: sql.Composable) -> sql.Composed:
        return sql.SQL("SELECT {} FROM ONLY {} WHERE ctid BETWEEN {}::tid AND {}::tid").format(
            columns, sql.SQL(self.relation), f"({self.numbers[0]},0)", f"({self.numbers[-1]},65535)"
        )


def pages(connection: Connection, table: str, *, only: bool = False) -> list[Pages]:
    """A table in pieces, with its chunks unless `only`. Compressed rows are not in them."""
    sizes = connection.execute(
        """SELECT oid::regclass::text, pg_relation_size(oid) / current_setting('block_size')::int
           FROM (SELECT %(table)s::regclass::oid UNION SELECT inhrelid FROM pg_inherits
                 WHERE inhparent = %(table)s::regclass AND NOT %(only)s) AS r(oid)
           ORDER BY oid""",
        {"table": table, "only": only},
    ).fetchall()
    return [
        Pages(relation, range(first, min(first + _PAGES, count)))
        for relation, count in sizes
        for first in range(0, count or 0, _PAGES)
    ]


def read_pages(connection: Connection, piece: Pages, read: Callable[[Pages], object]) -> int:
    """Call `read` on all of a piece that can be read. Gives the number of pages that cannot."""

    def work(numbers: Sequence[int]) -> None:
        connection.execute("SET LOCAL enable_seqscan = off")  # it would read the other pages too
        read(Pages(piece.relation, numbers))

    return len(isolate(connection, piece.numbers, work))


def mark_failed(connection: Connection, spans: Sequence[Span], retry_s: float) -> None:
    if spans:
        connection.execute(
            "INSERT INTO due_channels SELECT DISTINCT *, to_timestamp(%s), true "
            "FROM unnest(%b, %b, %b) ON CONFLICT (channel_id, start, until) "
            "DO UPDATE SET failed = true, not_before = excluded.not_before",
            [retry_s, *span_arrays(spans)],
        )


def failed_work(connection: Connection) -> list[str]:
    """The channels and zones whose work failed at its last try, as `channels.NAME`."""
    # Only `zones.postpone` leaves a zone with a next run and no fingerprint.
    query = """
        SELECT 'channels.' || name FROM channels
        WHERE id IN (SELECT channel_id FROM due_channels WHERE failed)
        UNION SELECT 'zones.' || name FROM zones
        WHERE fingerprint IS NULL AND next_run_at IS NOT NULL ORDER BY 1"""
    return [subject for (subject,) in connection.execute(query)]
