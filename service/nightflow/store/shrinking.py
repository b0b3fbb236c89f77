"""Making the table of readings take less room."""

from collections.abc import Callable
from contextlib import suppress

import psycopg

from nightflow.store import damage, flavours
from nightflow.store.binary import Connection

_ROWS_A_PAGE = 150  # a little under what fits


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
