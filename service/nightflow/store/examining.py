"""Finding damage in the database: pages that cannot be read, and indexes that disagree.

PostgreSQL takes a table whose file was cut short for a smaller one. Only its index knows better,
and then leads to whatever rows come to lie there.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import psycopg
from psycopg import sql

from nightflow.store import damage
from nightflow.store.binary import Connection

_ROWS = 500_000  # of an index, between two chances to stop
_CACHED_PAGES = 8192  # 64 MB
_SMALL_PAGES, _AT_ONCE = 512, 20
_RELATIONS = """
    SELECT name, r.oid::regclass::text,
        coalesce(pg_relation_size(r.oid), 0) / current_setting('block_size')::int,
        ARRAY(SELECT (SELECT string_agg(pg_get_indexdef(indexrelid, n, false), ', ' ORDER BY n)
                      FROM generate_series(1, indnkeyatts) AS n)
              FROM pg_index WHERE indrelid = r.oid AND indisvalid AND indpred IS NULL)
    FROM unnest(%s::text[]) WITH ORDINALITY AS t(name, place),
        LATERAL (SELECT name::regclass::oid UNION
                 SELECT inhrelid FROM pg_inherits WHERE inhparent = name::regclass) AS r(oid)
    ORDER BY place, r.oid"""
_WALK = sql.SQL("SELECT FROM ONLY {} ORDER BY {}")
_AGREE = sql.SQL(
    "(SELECT count(*) FROM ONLY {} WHERE ctid >= '(0,0)') "
    "= (SELECT count(*) FROM ({} OFFSET 0) AS walk)"
)
_BY_INDEX = "; ".join(f"SET LOCAL enable_{way} = off" for way in ("seqscan", "bitmapscan", "sort"))


class Harm(NamedTuple):
    """What is wrong with a table, or with one of its chunks. With no more said, an index is."""

    table: str
    relation: str
    pages: int = 0  # that cannot be read
    lacks_rows: bool = False  # which its index lists
    is_shut: bool = False  # by an index without which no query of it can even be planned


class _Relation(NamedTuple):
    table: str
    name: str  # quoted by the server
    pages: int
    keys: list[str]  # of each index

    def walks(self) -> list[sql.Composed]:
        return [_WALK.format(sql.SQL(self.name), sql.SQL(keys)) for keys in self.keys]


def harms(
    connection: Connection, tables: Sequence[str], should_stop: Callable[[], bool] = lambda: False
) -> Iterator[Harm]:
    relations = [_Relation(*row) for row in connection.execute(_RELATIONS, [list(tables)])]
    small = [it for it in relations if it.pages <= _SMALL_PAGES and it.keys]
    sound = {it.name for it in _sound(connection, small)}
    for relation in relations:
        if relation.name not in sound and not should_stop():
            with suppress(psycopg.errors.UndefinedTable):  # retention has dropped the chunk
                if (harm := _examine(connection, relation, should_stop)) and not should_stop():
                    yield harm


def _sound(connection: Connection, relations: list[_Relation]) -> list[_Relation]:
    """Most tables are small and sound, and one query says so of many."""
    sound: list[_Relation] = []

    def agree(some: Sequence[_Relation]) -> None:
        tests = [
            sql.SQL(" AND ").join(_AGREE.format(sql.SQL(it.name), walk) for walk in it.walks())
            for it in some
        ]
        connection.execute(_BY_INDEX)
        query = sql.SQL("SELECT {}").format(sql.SQL(", ").join(tests))
        sound.extend(compress(some, connection.execute(query, prepare=False).fetchall()[0]))

    for first in range(0, len(relations), _AT_ONCE):
        with suppress(psycopg.errors.UndefinedTable):
            damage.isolate(connection, relations[first : first + _AT_ONCE], agree)
    return sound


def _examine(
    connection: Connection, relation: _Relation, should_stop: Callable[[], bool]
) -> Harm | None:
    harm, name = Harm(relation.table, relation.name), sql.SQL(relation.name)
    with damage.contained(connection) as errors:
        connection.execute(sql.SQL("SELECT FROM ONLY {} LIMIT 0").format(name), prepare=False)
    if errors:
        return harm._replace(is_shut=True)
    if relation.pages > _CACHED_PAGES:
        # Or the walk of the index would fetch each new page once for every channel on it.
        with suppress(psycopg.InternalError, psycopg.errors.IoError):
            connection.execute(sql.SQL("VACUUM (TRUNCATE false) {}").format(name))
    with connection.transaction():
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        connection.execute(sql.SQL("LOCK TABLE ONLY {} IN ACCESS SHARE MODE").format(name))
        rows, pages = _count_rows(connection, harm.relation, should_stop)
        if pages:
            return harm._replace(pages=pages)
        for walk in relation.walks():
            with damage.contained(connection) as errors:
                listed = _count_entries(connection, walk, should_stop)
            if errors:
                query = "SELECT pg_relation_filepath(%s)"
                file = connection.execute(query, [harm.relation]).fetchall()[0][0]
                return harm._replace(lacks_rows=file in str(errors[0]))
            if listed != rows:
                return harm._replace(lacks_rows=listed > rows)
    return None


def _count_rows(
    connection: Connection, relation: str, should_stop: Callable[[], bool]
) -> tuple[int, int]:
    """The rows on the pages that can be read, and the number of the other pages."""
    rows = lost = 0

    def count(piece: damage.Pages) -> None:
        nonlocal rows
        rows += connection.execute(piece.select(sql.SQL("count(*)"))).fetchall()[0][0]

    for piece in damage.pages(connection, relation, only=True):
        if not should_stop():
            lost += damage.read_pages(connection, piece, count)
    return rows, lost


def _count_entries(
    connection: Connection, walk: sql.Composed, should_stop: Callable[[], bool]
) -> int:
    connection.execute(_BY_INDEX)
    connection.execute(sql.SQL("DECLARE walk NO SCROLL CURSOR FOR ") + walk, prepare=False)
    count, moved = 0, _ROWS
    while moved == _ROWS and not should_stop():
        moved = connection.execute(f"MOVE {_ROWS} IN walk", prepare=False).rowcount
        count += moved
    connection.execute("CLOSE walk", prepare=False)
    return count


def unreadable_pages(found: Sequence[Harm]) -> dict[str, int]:
    tables = dict.fromkeys(harm.table for harm in found if harm.pages)
    return {table: sum(it.pages for it in found if it.table == table) for table in tables}
