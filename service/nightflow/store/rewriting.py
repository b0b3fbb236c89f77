"""Rewriting the table of readings: without its damaged pages, or into less room."""

from collections.abc import Callable
from contextlib import suppress

import psycopg
from psycopg import sql

from nightflow.store import damage, flavours, retention
from nightflow.store.binary import Connection

_ALL = sql.SQL("*")
_ROWS_A_PAGE = 150  # a little under what fits


def mend(connection: Connection) -> int:
    """Drop the pages that cannot be read, and say how many. With none, rebuild the index."""
    lost = 0
    pieces = damage.pages(connection, "readings")
    for relation in {it.relation for it in pieces if damage.count_unreadable(connection, it)}:
        with connection.transaction():
            retention.freeze_all(connection)
            connection.execute("LOCK TABLE readings")
            lost += _rewrite(connection, relation)
    if not lost:
        connection.execute("REINDEX TABLE readings")
    return lost


def _rewrite(connection: Connection, relation: str) -> int:
    def save(piece: damage.Pages) -> None:
        connection.execute(sql.SQL("INSERT INTO saved ") + piece.select(_ALL), prepare=False)

    connection.execute("CREATE TEMPORARY TABLE saved (LIKE readings) ON COMMIT DROP")
    pieces = [it for it in damage.pages(connection, "readings") if it.relation == relation]
    lost = sum(damage.read_pages(connection, piece, save) for piece in pieces)
    connection.execute(sql.SQL("TRUNCATE {}").format(sql.SQL(relation)))
    connection.execute(
        "INSERT INTO readings SELECT * FROM saved ON CONFLICT DO NOTHING", prepare=False
    )
    return lost


def shrink(connection: Connection, before_step: Callable[[], object]) -> None:
    """Give the room of deleted readings back to the disk. VACUUM FULL would need a second copy.

    The last pages' rows move into the gaps, and VACUUM cuts off the empty end.
    """
    connection.execute("VACUUM readings")
    if flavours.flavour(connection) != "postgresql":
        return  # whole chunks were dropped
    connection.execute("VACUUM readings")  # only now can the index use its emptied pages again
    needed = connection.execute("SELECT count(*) FROM readings").fetchall()[0][0] / _ROWS_A_PAGE
    move = (
        "WITH moved AS (DELETE FROM readings WHERE ctid BETWEEN %s::tid AND %s::tid RETURNING *) "
        "INSERT INTO readings SELECT * FROM moved"
    )
    for _, numbers in reversed(damage.pages(connection, "readings")):
        if numbers[-1] > needed:
            before_step()
            first = max(numbers[0], int(needed) + 1)
            connection.execute(move, [f"({first},0)", f"({numbers[-1]},65535)"], prepare=False)
    connection.execute("VACUUM readings")
    before_step()
    with suppress(psycopg.errors.DiskFull):
        connection.execute("REINDEX TABLE readings")
