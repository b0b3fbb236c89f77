import numpy as np
import psycopg
import pytest

from nightflow.ingest import storing
from nightflow.store import dump, flavours, restamp, retention
from nightflow.store.batch import Batch
from tests.service.plant import START_S
from tests.support.basics import eventually
from tests.support.service import running
from tests.upkeep.rig import DAY_S, Site, counts, opened


@pytest.fixture
def site(tmp_path, any_url):
    with opened(tmp_path, any_url) as site:
        yield site


def test_old_readings_go_and_hours_and_days_stay(site, monkeypatch):
    monkeypatch.setattr(retention, "PIECE", 150)
    site.live(45)
    before = site.results()
    assert site.tidy()
    left = site.reading_days()
    # Ten days and a counter's context of 100 readings; a chunk may hold 14 days more.
    assert 35 - 100 / 24 - 14 <= left[0] <= 35 - 100 / 24
    assert len(left) == round((45 - left[0]) * 24) + 1
    frozen = site.rows("SELECT channel, date_part('epoch', frozen_before) FROM channel_list")
    assert dict(frozen) == {"outlet": START_S + 35 * DAY_S, "spare": None}
    assert site.tidy()
    assert list(site.reading_days()) == list(left)
    site.rows("UPDATE channels SET fingerprint = NULL")  # as an upgrade may
    site.compute()
    assert site.results() == before


def test_by_default_everything_is_kept(site):
    site.configure(keep_days=0)
    site.live(45)
    assert site.tidy()
    assert len(site.reading_days()) == 45 * 24 + 1


def test_a_changed_scale_corrects_only_the_days_that_still_have_readings(site):
    site.live(45)
    site.tidy()
    site.configure(scale=2)
    site.compute()
    assert site.supplied_m3() == pytest.approx([2640] * 35 + [5280] * 10)


def test_a_late_reading_alters_no_final_hour(site):
    site.live(45)
    site.tidy()
    before, (times_s, values) = site.results(), counts(45, 1800)
    for day in (3, 31, 34):
        site.store(times_s[[48 * day + 1]], values[[48 * day + 1]] + 7)
        site.compute()
        assert site.results() == before
    site.tidy()
    assert site.reading_days()[0] > 16


def test_a_late_reading_still_mends_a_recent_hour(site):
    times_s, values = counts(45)
    gap = (times_s > START_S + 35 * DAY_S) & (times_s < START_S + 35.5 * DAY_S)
    site.clock.advance(45 * DAY_S + 3600)
    site.store(times_s[~gap], values[~gap])
    site.compute()
    site.tidy()
    uncovered = "SELECT count(*) FROM channel_hours WHERE coverage < 1"
    assert site.rows(uncovered) == [(12,)]
    site.store(times_s[gap], values[gap])
    site.compute()
    assert site.rows(uncovered) == [(0,)]
    assert site.supplied_m3() == pytest.approx([2640] * 45)


def test_readings_whose_hours_are_due_stay(site, monkeypatch):
    monkeypatch.setattr(retention, "PIECE", 150)
    site.live(45)
    site.store(*counts(45), channel="spare")
    site.tidy()
    assert len(site.reading_days("spare")) == 45 * 24 + 1
    assert site.reading_days("outlet")[0] > 16
    site.compute()
    site.tidy()
    assert site.reading_days("spare")[0] > 16


def test_a_reading_that_comes_during_a_deletion_is_not_lost(tmp_path, postgres_url, monkeypatch):
    with opened(tmp_path, postgres_url) as site:
        site.live(30)
        measure = retention.readings.measure

        def just_then(*arguments):
            site.store([START_S + 1800], [1])
            return measure(*arguments)

        monkeypatch.setattr(retention.readings, "measure", just_then)
        site.tidy()
        assert len(site.reading_days()) == 30 * 24 + 2


def test_a_meter_that_is_seldom_read_keeps_its_context(site):
    site.store(START_S + DAY_S * np.arange(-80, 45), np.arange(125) * 24, channel="spare")
    site.live(45)
    before = site.results()
    site.tidy()
    assert set(range(-65, 45)) <= set(site.reading_days("spare"))
    assert site.reading_days("spare")[0] == -65
    assert site.reading_days("outlet")[0] > 16
    site.rows("UPDATE channels SET fingerprint = NULL")
    site.compute()
    assert site.results() == before


def test_an_unconfirmed_jump_ahead_makes_nothing_old(site):
    site.configure(keep_days=50)
    site.live(45)
    site.clock.is_synchronised = False
    site.clock.step(3650 * DAY_S)
    site.store([site.clock.now_s() - DAY_S], [0], channel="spare")
    site.tidy()
    assert len(site.reading_days()) == 45 * 24 + 1
    site.clock.is_synchronised = True
    site.tidy()
    assert site.reading_days()[0] > 30


def test_a_gateway_that_never_sees_a_time_server_still_makes_room(site):
    site.clock.is_synchronised = False
    site.live(45)
    site.tidy()
    assert 16 < site.reading_days()[0] < 31


def test_it_gives_way_to_another_worker_and_to_a_backup(site):
    site.live(45)
    for holder in (retention.try_lock, dump.snapshot):
        with psycopg.connect(site.url, autocommit=True) as other, holder(other):
            assert not site.tidy()
    assert len(site.reading_days()) == 45 * 24 + 1
    assert site.tidy()


def test_a_lock_that_lasts_is_no_outage(tmp_path, postgres_url):
    with opened(tmp_path, postgres_url) as site, psycopg.connect(postgres_url) as worker:
        site.live(20)
        worker.execute("SELECT FROM channels FOR NO KEY UPDATE")
        assert not site.tidy()
        assert site.database.error is None


def test_old_readings_are_compressed_where_allowed_and_can_still_be_corrected(site):
    site.configure(keep_days=0)
    site.clock.advance(60 * DAY_S)
    times_s, values = counts(3, every_s=2)  # more than TimescaleDB decompresses by default
    with site.database.connect() as connection:
        flavour = flavours.flavour(connection)
    if flavour != "timescaledb-community":
        times_s, values = times_s[::1800], values[::1800]
    site.store(times_s, values)

    def compress():
        assert site.tidy()
        if flavour != "postgresql":
            query = "SELECT DISTINCT is_compressed FROM timescaledb_information.chunks "
            query += "WHERE hypertable_name = 'readings'"
            assert site.rows(query) == [(flavour == "timescaledb-community",)]

    compress()
    repeat_and_late = Batch.of_series("outlet", times_s[5] + np.arange(2), [-1, values[5]])
    storing.store(site.config, site.database, repeat_and_late)
    assert site.rows("SELECT count(*), min(value) FROM readings") == [(len(times_s) + 1, 0)]
    site.rows("DELETE FROM readings WHERE time = to_timestamp(%s)", times_s[5] + 1)
    compress()
    assert site.store(times_s, 2 * values, replace=True).differing == len(values) - 1
    site.rows("UPDATE readings SET era = 7")
    compress()
    with site.database.transaction() as connection:
        correction = restamp.Correction(7, times_s[0], times_s[-1], DAY_S, 0)
        restamp.apply(connection, correction, site.clock.now_s())
    compress()
    site.compute()
    assert site.reading_days()[[0, -1]].tolist() == [1, 4]
    assert site.supplied_m3()[:3] == pytest.approx([5280] * 3)


def test_the_service_does_it_by_its_clock(tmp_path, postgres_url):
    site = Site(tmp_path, postgres_url)
    site.clock.advance(30 * DAY_S)
    with running(site.path, site.clock) as service:
        site.database = service.database
        service.push("outlet", *counts(30))
        service.settle()
        assert site.reading_days()[0] == 0
        eventually(lambda: site.clock.advance(300) or site.reading_days()[0] > 15)
        assert service.get("zones/north/days", to="2025-03-03")["days"][0]["supplied_m3"] == 2640
