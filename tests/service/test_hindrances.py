"""A running service goes on when something beside it is in the way."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from nightflow.config import load_config
from nightflow.store import channels
from nightflow_drivers import InputError
from tests.service.plant import START_S, STATION
from tests.support.basics import eventually, free_port
from tests.support.service import running, write_config


def test_snapshots_go_on_while_a_long_import_holds_a_failing_channel(tmp_path, postgres_url):
    with running(write_config(tmp_path, STATION, postgres_url)) as service:
        service.push("outlet", [START_S], [1])
        with ThreadPoolExecutor() as pool, psycopg.connect(postgres_url) as importer:
            importer.execute("SELECT FROM channel_states FOR UPDATE")
            service.health.fault("outlet", "no answer")
            pool.submit(service.refresh).result(timeout=10)
            assert service.snapshots.channels["outlet"].error == "no answer"
        with service.database.connect() as connection:
            eventually(lambda: [s.errors for s in channels.states(connection).values()] == [1])


def test_a_reload_that_cannot_make_the_drivers_folder_keeps_the_old_file(tmp_path, postgres_url):
    added = f"""
[brokers.site]
url = "mqtt://127.0.0.1:{free_port()}"
[channels.more]
kind = "flow"
unit = "m3/h"
mqtt = {{ broker = "site", topic = "more" }}
"""
    with running(write_config(tmp_path, STATION, postgres_url)) as service:
        old = service.config
        (old.data_dir / "drivers").touch()
        new = load_config(write_config(tmp_path, STATION + added, postgres_url))
        with pytest.raises(InputError, match="data_dir: cannot make"):
            service.service.reload(new)
        assert service.config is old
        eventually(service.answers)
