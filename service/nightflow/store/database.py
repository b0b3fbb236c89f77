"""The connection pool, and getting the database ready again after any outage."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg_pool import ConnectionPool, PoolTimeout

from nightflow.store.binary import Connection
from nightflow.store.damage import is_damage
from nightflow.store.errors import Unavailable
from nightflow.store.migrate import migrate
from nightflow_drivers import InputError

if TYPE_CHECKING:
    from nightflow.store.embedded import EmbeddedServer

_POOL_SIZE = 8
_POOL_WAIT_S = 10.0
_OUTAGES = (psycopg.OperationalError, psycopg.errors.ReadOnlySqlTransaction)
# A cut cable must become an error within seconds, not the kernel's quarter of an hour.
_DEFAULTS = {
    "application_name": "nightflow",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}
# The server must notice as soon: a worker that lost power would keep its locks for two hours.
_SESSION = """
    SET timezone = 'UTC'; SET jit = off; SET client_encoding = 'UTF8';
    SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = 40000
"""

# Outages are reported once, by the caller.
logging.getLogger("psycopg.pool").setLevel(logging.ERROR)


class Database:
    """PostgreSQL at `url`, or with no URL the embedded server in `data_dir`."""

    def __init__(self, url: str | None, data_dir: Path) -> None:
        self._embedded: EmbeddedServer | None = None
        if url is None:
            from nightflow.store import embedded

            self._embedded = embedded.EmbeddedServer(data_dir)
            url = self._embedded.conninfo
        try:
            self._conninfo = make_conninfo("", **(_DEFAULTS | conninfo_to_dict(url)))
        except psycopg.Error:
            # The library's message would quote the URL, password and all.
            raise InputError("database.url: is not a valid PostgreSQL URL") from None
        self._pool: ConnectionPool[Connection] | None = None
        self._ids: dict[str, dict[str, int]] = {"channels": {}, "zones": {}}
        self._lock = threading.Lock()
        self.error: str | None = "not started"
        self.damage_errors = 0  # that have ended a use of a connection

    def open(self, schema_up_to: int | None = None) -> None:
        """Start, connect and migrate. Call it again whenever `error` is set."""
        with self._lock:
            self._close_pool()
            try:
                if self._embedded:
                    self._embedded.start()
                with psycopg.connect(self._conninfo, autocommit=True) as connection:
                    connection.prepare_threshold = None  # see `_configure`
                    migrate(connection, schema_up_to)
            except _OUTAGES as error:
                raise self._failed(error) from None
            except psycopg.errors.InsufficientPrivilege as error:
                raise InputError(f"database.url: {_first_line(error)}") from None
            except Unavailable as error:
                self.error = str(error)
                raise
            self._ids = {"channels": {}, "zones": {}}
            self._pool = ConnectionPool(
                self._conninfo,
                kwargs={"autocommit": True},
                configure=_configure,
                min_size=1,
                max_size=_POOL_SIZE,
                timeout=_POOL_WAIT_S,
                num_workers=1,
                open=True,
            )
            self.error = None

    @contextmanager
    def peek(self) -> Iterator[Connection]:
        """A connection without `open`, so that nothing is made or migrated."""
        if self._embedded:
            self._embedded.start()
        with psycopg.connect(self._conninfo, autocommit=True) as connection:
            yield connection

    def close(self) -> None:
        with self._lock:
            self.error = "stopped"
            self._close_pool()
            if self._embedded:
                self._embedded.stop()

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement commits. Fails at once during an outage."""
        if self.error or (pool := self._pool) is None:
            raise Unavailable(self.error)
        try:
            with pool.connection() as connection:
                yield connection
        except psycopg.errors.DeadlockDetected:
            raise Unavailable("the database is busy") from None
        except PoolTimeout:
            if pool.get_stats().get("connections_errors"):
                self.error = "the database does not answer"
            raise Unavailable(self.error or "the database is busy") from None
        except psycopg.DatabaseError as error:
            self.damage_errors += is_damage(error)
            if is_damage(error) or not isinstance(error, _OUTAGES):  # one bad sector is no outage
                raise
            if pool is not self._pool:
                raise Unavailable("the database has restarted") from None
            raise self._failed(error) from None

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.connect() as connection, connection.transaction():
            yield connection

    def answers(self) -> bool:
        try:
            with self.connect() as connection:
                connection.execute("SELECT 1")
        except Unavailable:
            return False
        return True

    def channel_ids(self, names: Iterable[str]) -> list[int]:
        """Each name's id; a new name gets one. Call it outside a transaction."""
        return self._resolve("channels", list(names))

    def zone_ids(self, names: Iterable[str]) -> list[int]:
        return self._resolve("zones", list(names))

    def _resolve(self, table: Literal["channels", "zones"], names: list[str]) -> list[int]:
        ids = self._ids[table]
        if missing := sorted({name for name in names if name not in ids}):
            # Known names are left out of the insert, as a conflict would use up an id.
            add = sql.SQL(
                "INSERT INTO {0} (name) SELECT unnest(%s::text[]) EXCEPT SELECT name FROM {0} "
                "ORDER BY 1 ON CONFLICT DO NOTHING"
            )
            find = sql.SQL("SELECT name, id FROM {0} WHERE name = ANY(%s)")
            with self.connect() as connection:
                connection.execute(add.format(sql.Identifier(table)), [missing])
                ids.update(connection.execute(find.format(sql.Identifier(table)), [missing]))
        return [ids[name] for name in names]

    def _failed(self, error: psycopg.Error) -> Unavailable:
        self.error = _first_line(error)
        return Unavailable(self.error)

    def _close_pool(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close(timeout=1)


def _configure(connection: Connection) -> None:
    connection.execute(_SESSION)
    # A pooler such as PgBouncer gives a number of its own, and may change the server's session
    # between two transactions.
    if connection.execute("SELECT pg_backend_pid()").fetchone() != (connection.info.backend_pid,):
        connection.prepare_threshold = None


def _first_line(error: Exception) -> str:
    return " ".join(str(error).partition("\n")[0].split()) or type(error).__name__
