"""The database as it stands, for commands that must not upgrade it."""

from collections.abc import Iterator
from contextlib import contextmanager

from nightflow.compute.stored import database_of
from nightflow.config import Config
from nightflow.store.binary import Connection
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError


def is_unmade(config: Config) -> bool:
    """Whether the database is the embedded one, and has never been started."""
    try:
        return config.database.url is None and not (config.data_dir / "postgres/data").exists()
    except PermissionError:
        raise InputError(f"data_dir: this user may not open {config.data_dir}") from None


@contextmanager
def connect_unmigrated(config: Config) -> Iterator[Connection]:
    database = database_of(config)
    try:
        database.open(schema_up_to=1)
        with database.connect() as connection:
            yield connection
    except Unavailable as error:
        raise InputError(f"database: {error}") from None
    finally:
        database.close()
