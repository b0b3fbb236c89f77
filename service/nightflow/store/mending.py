"""Mending the database: indexes are built anew, tables lose their bad pages, results follow."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from psycopg import sql

from nightflow.store import damage, retention
from nightflow.store.binary import Connection
from nightflow.store.examining import Harm

NOTE = "database.damaged"  # in the data folder; it is an alarm until it is removed
_QUEUES = ("due_channels", "due_zones")
DERIVED = ("hours", "days", "repairs", "channel_states", *_QUEUES)
_INDEXES = """
    SELECT CASE WHEN conname IS NULL THEN format('DROP INDEX %%s', indexrelid::regclass)
            ELSE format('ALTER TABLE %%s DROP CONSTRAINT %%I', indrelid::regclass, conname) END,
        CASE WHEN conname IS NULL THEN pg_get_indexdef(indexrelid)
            ELSE format('ALTER TABLE %%s ADD CONSTRAINT %%I %%s',
                        indrelid::regclass, conname, pg_get_constraintdef(c.oid)) END
    FROM pg_index LEFT JOIN pg_constraint AS c ON conindid = indexrelid AND conrelid = indrelid
    WHERE indrelid = %s::regclass"""


def chosen(found: Sequence[Harm], *, drop_readings: bool) -> list[Harm]:
    """Those to mend. Other unreadable pages stay: nothing could bring their rows back."""
    shut = {harm.table for harm in found if harm.is_shut}
    tables = {*DERIVED, *(["readings"] if drop_readings or "readings" in shut else [])}
    return [harm for harm in found if not harm.pages or harm.table in tables]


def mend(connection: Connection, found: Sequence[Harm], data_dir: Path) -> dict[str, int]:
    """All or nothing. Gives the tables that have lost rows, each with the pages dropped."""
    tables = sorted({harm.table for harm in found})
    _note(data_dir / NOTE, tables)  # first, so that no kill leaves a loss untold
    lost = {harm.table: 0 for harm in found if harm.lacks_rows}
    with connection.transaction():
        connection.execute("SET LOCAL lock_timeout = '30s'")  # all else queues behind this
        locked = dict.fromkeys(["channels", "readings", "due_channels", *tables])
        listed = sql.SQL(", ").join(map(sql.Identifier, locked))
        connection.execute(sql.SQL("LOCK TABLE {}").format(listed))
        for table in tables:
            if pages := _mend_table(connection, table, [it for it in found if it.table == table]):
                lost[table] = pages
        if "readings" in lost:
            retention.freeze_all(connection)
        recompute_all(connection)
    return lost


def recompute_all(connection: Connection) -> None:
    """Queue all that is derived. These statements suit every release's schema."""
    connection.execute(
        """UPDATE channels SET fingerprint = NULL;
           UPDATE due_channels SET not_before = '-infinity';
           INSERT INTO due_channels (channel_id, start, until)
           SELECT id, 'epoch', 'epoch' FROM channels ON CONFLICT DO NOTHING;
           INSERT INTO due_zones (zone_id, start) SELECT id, 'epoch' FROM zones"""
    )


def noted_tables(data_dir: Path) -> list[str] | None:
    """None if there is no note."""
    with suppress(OSError):
        return sorted(set((data_dir / NOTE).read_text(errors="replace").split()))
    return None


def _note(path: Path, tables: Sequence[str]) -> None:
    with path.open("a") as file:
        new = set(tables) - set(noted_tables(path.parent) or ())
        file.writelines(f"{table}\n" for table in sorted(new))
        file.flush()
        os.fsync(file.fileno())


def _mend_table(connection: Connection, table: str, found: Sequence[Harm]) -> int:
    if table in _QUEUES:  # all is queued again
        connection.execute(sql.SQL("TRUNCATE {}").format(sql.Identifier(table)))
        return sum(harm.pages for harm in found)
    unreadable, may_rewrite = [], table in ("readings", *DERIVED)
    for harm in found:
        # A cut may leave half a page, which PostgreSQL fills up with whatever was in its memory.
        needs_file = harm.pages or (harm.lacks_rows and may_rewrite)
        with damage.contained(connection) as errors:
            if not needs_file:
                connection.execute(sql.SQL("REINDEX TABLE {}").format(sql.SQL(harm.relation)))
        if errors and not may_rewrite:
            raise errors[0]
        if errors or needs_file:
            unreadable.append(harm)
    # A shut table cannot be read with its index, nor the index be built on unreadable pages.
    is_shut = any(harm.is_shut for harm in unreadable)
    indexes = connection.execute(_INDEXES, [table]).fetchall() if is_shut else []
    for drop, _ in indexes:
        connection.execute(drop)
    lost = sum(_rewrite(connection, table, harm.relation) for harm in unreadable)
    for _, make in indexes:
        connection.execute(make)
    return lost


def _rewrite(connection: Connection, table: str, relation: str) -> int:
    def run(statement: str) -> None:
        query = sql.SQL(statement).format(table=sql.Identifier(table), part=sql.SQL(relation))
        connection.execute(query, prepare=False)

    def save(piece: damage.Pages) -> None:
        query = sql.SQL("INSERT INTO saved ") + piece.select(sql.SQL("*"))
        connection.execute(query, prepare=False)

    run("SELECT FROM ONLY {part} LIMIT 0")  # if this fails, every page would pass for lost
    run("CREATE TEMPORARY TABLE saved (LIKE {table})")
    pieces = damage.pages(connection, relation, only=True)
    lost = sum(damage.read_pages(connection, piece, save) for piece in pieces)
    run("TRUNCATE {part}")
    run("INSERT INTO {table} SELECT * FROM saved ON CONFLICT DO NOTHING")
    run("DROP TABLE saved")
    return lost
