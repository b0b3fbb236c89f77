from contextlib import closing

import pytest

from nightflow.store import readings
from nightflow.store.batch import Batch
from nightflow.store.database import Database
from nightflow_drivers import Reading, Stamp

HOUR_S = 1_750_000_000 // 3600 * 3600


@pytest.fixture
def database(database_url, tmp_path):
    with closing(Database(database_url, tmp_path)) as database:
        database.open()
        yield database


def poll(database, after_s, value, meanwhile=lambda: None):
    batch = Batch.of([Reading(name, HOUR_S + after_s, value, Stamp.GATEWAY) for name in "ab"])
    ids = database.channel_ids(batch.names)
    with database.connect() as connection, readings.committed(connection, batch, ids):
        meanwhile()


def ask(database, query):
    with database.connect() as connection:
        return connection.execute(query).fetchall()


def test_a_span_taken_just_before_a_polls_commit_is_due_again(database):
    poll(database, 10, 1)
    taken = []
    take = """DELETE FROM due_channels WHERE ctid = ANY(ARRAY(
        SELECT ctid FROM due_channels FOR UPDATE SKIP LOCKED)) RETURNING channel_id, start"""
    poll(database, 20, 2, lambda: taken.extend(ask(database, take)))
    assert len(taken) == 2
    assert sorted(ask(database, "SELECT channel_id, start FROM due_channels")) == sorted(taken)


def test_a_poll_stored_twice_keeps_its_first_values(database):
    poll(database, 10, 1)
    poll(database, 10, 2)
    assert ask(database, "SELECT value FROM readings") == [(1,), (1,)]
