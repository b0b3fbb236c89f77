"""No change of the configuration destroys a record."""

import numpy as np
import pytest

from nightflow.compute import retention
from nightflow.config import load_config
from nightflow.upkeep import changes
from nightflow_drivers import InputError
from tests.alarms.rig import after_days, brief, leak
from tests.service.plant import START_S, STATION, hourly
from tests.support.service import running, write_config
from tests.upkeep.rig import DAY_S, opened

SECOND = '[channels.second]\nkind = "flow"\nunit = "m3/h"\n'
BOTH = STATION.replace('["outlet"]', '["outlet", "second"]') + SECOND
RENAMED = STATION.replace("outlet", "second")


@pytest.fixture
def site(tmp_path, postgres_url):
    with opened(tmp_path, postgres_url) as site:
        configure(site, STATION)
        site.clock.advance(20 * DAY_S + 3600)
        site.store(*hourly(20))
        site.compute()
        yield site


def configure(site, body, **options):
    site.config = load_config(write_config(site.folder, body, site.url, **options))
    return "\n".join(changes.foresee(site.config))


def flows(start_s, days, mean_m3h):
    times_s, flows_m3h = hourly(days, 0, start_s)
    return times_s, flows_m3h * mean_m3h / 100


def live(site, days, **flows_m3h):
    start_s = site.clock.now_s() // DAY_S * DAY_S
    site.clock.advance(days * DAY_S)
    for channel, flow_m3h in flows_m3h.items():
        site.store(*flows(start_s, days, flow_m3h), channel)
    site.compute()


def supplied(site):
    return [m3 and round(m3) for m3 in site.supplied_m3()]


def test_a_zone_gains_and_loses_a_meter(site):
    assert not configure(site, STATION)
    told = configure(site, BOTH)
    assert "zones.north: the meters change" in told
    assert "zones.north: a meter has no readings yet" in told
    site.compute()
    assert supplied(site) == [2640] * 20
    live(site, 10, outlet=100, second=50)
    assert supplied(site) == [2640] * 20 + [3600] * 10
    configure(site, STATION)
    site.compute()
    live(site, 2, outlet=100)
    assert supplied(site) == [2640] * 20 + [3600] * 10 + [2400] * 2
    changes.recompute(site.config, "north")
    site.compute()
    assert supplied(site) == [2640] * 20 + [2400] * 12


def test_an_added_meter_counts_from_its_imported_history_until_that_is_undone(site):
    configure(site, BOTH)
    site.compute()
    site.store(*flows(START_S + 15 * DAY_S, 5, 10), "second")
    site.compute()
    assert supplied(site) == [2640] * 15 + [2880] * 5
    configure(site, STATION)
    site.compute()
    assert supplied(site) == [2640] * 20


def test_a_silent_new_meter_is_not_taken_for_zero(site):
    configure(site, BOTH)
    site.compute()
    live(site, 2, outlet=100)
    assert supplied(site) == [2640] * 20 + [None] * 2


def test_the_alarm_stands_through_a_change_and_its_undoing(tmp_path, postgres_url):
    limit = "[alarms]\nleak_percent = 30\n"
    with running(write_config(tmp_path, STATION + limit, postgres_url), after_days(3)) as service:
        leak(service)
        for body in (BOTH, STATION):
            service.service.reload(load_config(write_config(tmp_path, body + limit, postgres_url)))
            standing = brief(service, kind="leak_threshold", active=True)
            assert standing == [("leak_threshold", "north", "unacknowledged")]


@pytest.mark.parametrize("days_between", [0, 2])
def test_a_channel_is_renamed_with_its_history(site, days_between):
    assert "channels.outlet: stored, but not in this file" in configure(site, RENAMED)
    if days_between:
        site.compute()
        live(site, days_between, second=100)
        assert supplied(site) == [2640] * 20 + [2400] * days_between
    with pytest.raises(InputError, match='no channel "outlt" is stored'):
        changes.rename(site.config, "outlt", "second")
    changes.rename(site.config, "outlet", "second")
    site.database.open()
    site.compute()
    assert supplied(site) == [2640] * 20 + [2400] * days_between
    assert len(site.reading_days("second")) == 24 * (20 + days_between)


def test_final_hours_follow_the_time_zone_and_come_back(tmp_path, database_url):
    def days():
        query = "SELECT supplied_m3, night_flow_m3h FROM zone_days ORDER BY date"
        return np.array(site.rows(query), float)

    def move(timezone):
        told = configure(site, STATION, timezone=timezone, top="database.keep_readings_days = 7")
        site.compute()
        return told

    with opened(tmp_path, database_url) as site:
        site.clock.advance(40 * DAY_S + 3600)
        times_s = START_S + 300 * np.arange(40 * 288)
        site.store(times_s, 100 + 50 * np.sin(times_s / 9000))
        move("Asia/Kolkata")
        from_readings = days()
        move("Asia/Karachi")
        before = days()
        assert retention.tidy(site.database, site.config, site.clock)
        assert site.reading_days()[0] > 10
        assert "keep the old settings" in move("Asia/Kolkata")
        assert np.isfinite(days()[:, 0]).sum() >= 37
        np.testing.assert_allclose(days()[1:], from_readings[1:], rtol=1e-6)
        move("Asia/Karachi")
        np.testing.assert_allclose(days(), before)
