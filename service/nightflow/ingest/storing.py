"""Writing readings to the database, and to a gateway's queue for its centre."""

from collections.abc import Sequence

from nightflow.config import Config
from nightflow.store import forward, readings, restamp
from nightflow.store.batch import Batch
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow.store.restamp import Correction


def store(config: Config, database: Database, batch: Batch, now_s: float | None = None) -> None:
    """Commit a batch."""
    ids = database.channel_ids(batch.names)
    with database.connect() as connection, readings.committed(connection, batch, ids, now_s):
        if config.forward:
            forward.add_batch(connection, batch)


def write(config: Config, connection: Connection, batch: Batch, ids: Sequence[int]) -> None:
    """Store a batch inside the caller's transaction.

    A centre gets its spans as they then stand here, so values that were replaced follow.
    """
    readings.write(connection, batch, ids)
    if config.forward:
        forward.add_spans_of(connection, batch, ids)


def correct(config: Config, database: Database, correction: Correction, now_s: float) -> None:
    """Move the readings that a wrong clock stamped."""
    with database.transaction() as connection:
        restamp.apply(connection, correction, now_s)
        if config.forward:
            forward.add_correction(connection, correction)
