"""What the intake keeps and refuses when a boot or a database ends badly."""

import threading
from contextlib import closing
from types import SimpleNamespace

from nightflow.config import load_config
from nightflow.ingest import buffer, intake, storing
from nightflow.status.health import Health
from nightflow.store.batch import Batch
from nightflow.store.spool import FILE_NAME, Spool, waiting_readings
from nightflow_drivers import Reading
from tests.service.plant import START_S, STATION
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

YEAR_2000_S = 946_684_800.0


def test_stamps_of_a_boot_that_never_left_the_year_2000_are_dropped(tmp_path, postgres_url):
    path = write_config(tmp_path, STATION + "archive = true", postgres_url)
    data_dir = load_config(path).data_dir
    data_dir.mkdir(exist_ok=True)
    by_gateway, by_device = Reading("outlet", YEAR_2000_S, 1, 1), Reading("outlet", 1.5e9, 2)
    with closing(Spool(data_dir / FILE_NAME, 2**20)) as spool:
        spool.put(Batch.of([by_gateway, by_device], era=7))
    with running(path) as service:
        service.settle()
        with service.database.connect() as connection:
            assert connection.execute("SELECT value FROM readings").fetchall() == [(2,)]
        assert service.intake.spool.dropped == 1


def test_readings_stuck_in_a_hung_database_are_spooled_at_the_stop(tmp_path, monkeypatch):
    config = load_config(write_config(tmp_path, STATION))
    config.data_dir.mkdir(exist_ok=True)
    hung, released, clock = threading.Event(), threading.Event(), ManualClock()
    monkeypatch.setattr(storing, "store", lambda *_: (hung.set(), released.wait()))
    monkeypatch.setattr(buffer, "_CLOSE_S", 0.2)
    sink = intake.Intake(config, SimpleNamespace(error=None), Health(clock), clock, lambda _: None)
    sink.put([Reading("outlet", clock.now_s(), 1)])
    sink.start()
    try:
        assert hung.wait(30)
        sink.close()
        assert waiting_readings(config.data_dir / FILE_NAME) == 1
    finally:
        released.set()


def test_computing_waits_for_a_backlog_but_not_for_ever(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setattr(buffer, "_BACKLOG_OVER_S", 600)
    monkeypatch.setattr("nightflow.compute.worker._LONGEST_DEFERRAL_S", 0.3)
    with running(write_config(tmp_path, STATION, postgres_url)) as service:
        backlog = [Reading("outlet", START_S - 600 * n, 30) for n in range(1, 30)]
        service.intake.put(backlog)
        assert not service.intake.is_receiving_backlog()
        service.intake.put(backlog, lambda: None)
        assert service.intake.is_receiving_backlog()
        eventually(lambda: service.get("channels/outlet/hours")["hours"])
