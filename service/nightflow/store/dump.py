"""Every table and sequence of the schema, out of a database and into another."""

import math
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from graphlib import TopologicalSorter
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import IO

from psycopg import sql

from nightflow.series.calendar import DAY_S
from nightflow.store import damage, flavours, retention
from nightflow.store.binary import Connection
from nightflow.store.migrate import migrations

_NAMED = re.compile(
    r"\b(?:CREATE (?:UNLOGGED )?(?:TABLE|VIEW|SEQUENCE)|RENAME TO)\s+(?:IF NOT EXISTS\s+)?(\w+)"
)
_KINDS = {"v": "VIEW", "r": "TABLE", "S": "SEQUENCE"}
# A service that has only been started has names, queues and alarms, but none of these.
_RECORD = ("readings", "hours", "records", "customer_bills", "exclusions", "exchanges")
_CHANNELS = 4  # of a chunk at once: 25 MB at a reading each 10 s
_BLOCK_BYTES = 2**18
_COPY_BYTES = 2**22
_PORTABLE = "SET LOCAL datestyle = ISO; SET LOCAL extra_float_digits = 3"
_PATIENT = "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0"


@contextmanager
def snapshot(connection: Connection) -> Iterator[None]:
    """A transaction that sees one moment, and holds up no writer."""
    with retention.paused_snapshot(connection):
        connection.execute(f"{_PORTABLE}; {_PATIENT}")
        yield


def _relations(connection: Connection, kind: str) -> list[str]:
    """Those that the migrations made, oldest first. Users may keep their own beside them."""
    names = [n for path in migrations().values() for n in _NAMED.findall(path.read_text("utf-8"))]
    rows = connection.execute(
        "SELECT relname FROM pg_class WHERE relkind::text = %s AND relname = ANY(%s) "
        "AND relnamespace = to_regnamespace(quote_ident(current_schema)) ORDER BY oid",
        [kind, names],
    )
    return [name for (name,) in rows]


def tables(connection: Connection) -> dict[str, list[str]]:
    """Each table's stored columns. A table comes after those that it refers to."""
    query = """
        SELECT name,
            ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = name::regclass
                  AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum),
            ARRAY(SELECT relname::text FROM pg_constraint JOIN pg_class ON pg_class.oid = confrelid
                  WHERE conrelid = name::regclass AND confrelid <> conrelid)
        FROM unnest(%s::text[]) AS name"""
    rows = connection.execute(query, [_relations(connection, "r")]).fetchall()
    columns = {name: names for name, names, _ in rows}
    order = TopologicalSorter({name: parents for name, _, parents in rows}).static_order()
    return {name: columns[name] for name in order}


def sequences(connection: Connection) -> dict[str, tuple[int, bool]]:
    """Each sequence's last value, and whether that has been used."""
    owned = connection.execute(
        "SELECT relname FROM pg_class JOIN pg_depend ON objid = pg_class.oid WHERE relkind = 'S' "
        "AND classid = 'pg_class'::regclass AND refobjid = ANY(%s::text[]::regclass[])",
        [_relations(connection, "r")],
    )
    query = sql.SQL("SELECT last_value, is_called FROM {}")
    return {
        name: connection.execute(query.format(sql.Identifier(name))).fetchall()[0]
        for name in sorted({*(name for (name,) in owned), *_relations(connection, "S")})
    }


def set_sequences(connection: Connection, values: Mapping[str, tuple[int, bool]]) -> None:
    for name, (value, used) in values.items():
        connection.execute("SELECT setval(%s::regclass, %s, %s)", [name, value, used])


def copy_out(
    connection: Connection, table: str, columns: Sequence[str], file: IO[bytes]
) -> tuple[int, int]:
    """Write a table in COPY's text format. Gives its rows, and the pieces that cannot be read."""
    if table == "readings" and flavours.compresses(connection):
        return _copy_chunks(connection, columns, file)
    rows: list[int] = []

    def copy(piece: damage.Pages) -> None:
        rows.append(_copy_whole(connection, piece.select(_listed(columns)), file))

    lost = sum(damage.read_pages(connection, it, copy) for it in damage.pages(connection, table))
    return sum(rows), lost


def _copy_chunks(
    connection: Connection, columns: Sequence[str], file: IO[bytes]
) -> tuple[int, int]:
    """Only a query of the hypertable reaches compressed rows. A loss is a channel's day."""
    rows: list[int] = []
    query = sql.SQL(
        "SELECT {} FROM readings WHERE channel_id = ANY({}::int[]) "
        "AND time >= to_timestamp({}) AND time < to_timestamp({})"
    )

    def copy(ids: Sequence[int], days: Sequence[tuple[float, float]]) -> None:
        connection.execute("SET LOCAL enable_seqscan = off")  # it would read the other days too
        piece = query.format(_listed(columns), list(ids), days[0][0], days[-1][1])
        rows.append(_copy_whole(connection, piece, file))

    ids = [number for (number,) in connection.execute("SELECT id FROM channels ORDER BY id")]
    lost = 0
    for start_s, end_s in flavours.chunks(connection, math.inf):
        days = list(pairwise([*range(int(start_s), int(end_s), int(DAY_S)), end_s]))
        for first in range(0, len(ids), _CHANNELS):
            some = ids[first : first + _CHANNELS]
            for number, _ in damage.isolate(connection, some, partial(copy, days=days)):
                lost += len(damage.isolate(connection, days, partial(copy, [number])))
    return sum(rows), lost


def _copy_whole(connection: Connection, query: sql.Composed, file: IO[bytes]) -> int:
    """Nothing is written until all has been read."""
    with SpooledTemporaryFile(8 * _COPY_BYTES) as held:
        rows = _copy_query(connection, query, held)
        held.seek(0)
        shutil.copyfileobj(held, file)
    return rows


def _copy_query(connection: Connection, query: sql.Composed, file: IO[bytes]) -> int:
    block, rows = bytearray(), 0
    with connection.cursor().copy(sql.SQL("COPY ({}) TO STDOUT").format(query)) as copy:
        for row in copy:
            block += row
            rows += 1
            if len(block) >= _BLOCK_BYTES:
                file.write(block)
                block.clear()
    file.write(block)
    return rows


def copy_in(connection: Connection, table: str, columns: Sequence[str], file: IO[bytes]) -> int:
    query = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(table), _listed(columns))
    rows = 0
    with connection.cursor() as cursor:
        # Within one COPY, libpq would buffer without limit for a server that is slower.
        while block := file.read(_COPY_BYTES) + file.readline():
            with cursor.copy(query) as copy:
                copy.write(block)
            rows += cursor.rowcount
    return rows


def lock_all(connection: Connection) -> None:
    connection.execute(_PATIENT)
    connection.execute(sql.SQL("LOCK TABLE {}").format(_listed(_relations(connection, "r"))))


def has_data(connection: Connection) -> bool:
    query = sql.SQL("SELECT 1 FROM {} LIMIT 1")
    names = [name for name in _relations(connection, "r") if name in _RECORD]
    return any(connection.execute(query.format(sql.Identifier(n))).fetchone() for n in names)


def other_clients(connection: Connection, older_than_s: float) -> int:
    """How many connections other nightflow processes have to this database."""
    query = """
        SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
        AND application_name = current_setting('application_name') AND pid <> pg_backend_pid()
        AND coalesce(backend_start < clock_timestamp() - make_interval(secs => %s), true)"""
    with connection.transaction():
        # Under an assumed role, this process's own connections would show no start.
        connection.execute("SET LOCAL ROLE NONE")
        return int(connection.execute(query, [older_than_s]).fetchall()[0][0])


def empty(connection: Connection) -> None:
    connection.execute(sql.SQL("TRUNCATE {}").format(_listed(_relations(connection, "r"))))


def drop_schema(connection: Connection) -> None:
    """Undo every migration. It fails if something of the user's depends on them."""
    for kind, word in _KINDS.items():
        names = list(tables(connection)) if kind == "r" else _relations(connection, kind)
        for name in reversed(names):
            connection.execute(sql.SQL("DROP {} {}").format(sql.SQL(word), sql.Identifier(name)))
    connection.execute("DELETE FROM schema_migrations")


def _listed(names: Sequence[str]) -> sql.Composed:
    return sql.SQL(", ").join(map(sql.Identifier, names))
