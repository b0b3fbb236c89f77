"""Bringing a database to this release's schema."""

from pathlib import Path

from nightflow.store import flavours
from nightflow.store.binary import Connection
from nightflow_drivers import InputError

_LOCK = 0x6E66_0001  # an advisory lock that only migration takes


def migrations() -> dict[int, Path]:
    """The numbered SQL files, from the wheel or from a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package.parents[1] / "migrations"
    if package.parent.name != "service" or not folder.is_dir():
        folder = package.parent / "nightflow_migrations"
    return {int(path.name[:4]): path for path in sorted(folder.glob("[0-9]*.sql"))}


def schema_version(connection: Connection) -> int:
    rows = connection.execute("SELECT coalesce(max(version), 0) FROM schema_migrations").fetchall()
    return int(rows[0][0])


def migrate(connection: Connection, up_to: int | None = None) -> None:
    """Apply what is missing, all or nothing. Processes that start together queue on a lock."""
    known = migrations()
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])
        connection.execute(
            "CREATE TABLE IF NOT EXISTS schema_migrations ("
            "version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
        )
        if (found := schema_version(connection)) > max(known):
            raise InputError(
                f"database: its schema is version {found}, newer than this release's "
                f"{max(known)}; upgrade nightflow"
            )
        applied = {row[0] for row in connection.execute("SELECT version FROM schema_migrations")}
        for version, path in known.items():
            if version not in applied and (up_to is None or version <= up_to):
                connection.execute(path.read_bytes())
                connection.execute("INSERT INTO schema_migrations VALUES (%s)", [version])
        flavours.adapt(connection)
