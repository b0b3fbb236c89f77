"""The present values on show."""

import time

import pytest

from nightflow.status.builder import stored_zones
from tests.service.plant import START_S, STATION
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running, write_config


def flow_m3h(service):
    service.settle()
    return service.get("zones/north")["flow_m3h"]["value"]


def test_a_reading_from_a_clock_that_is_ahead_gives_way_to_the_next(tmp_path, postgres_url):
    config, clock = write_config(tmp_path, STATION, postgres_url), ManualClock()
    clock.advance(time.time() - START_S)  # the database judges by its own clock
    with running(config, clock) as service:
        service.push("outlet", [clock.now_s() + 4 * 3600], [40])
        service.push("outlet", [clock.now_s()], [5])
        service.push("outlet", [clock.now_s() - 60], [7])
        assert flow_m3h(service) == 5
    with running(config, clock) as service:
        assert flow_m3h(service) == 5


def test_a_flow_that_the_meter_cannot_pass_is_unknown(tmp_path, postgres_url):
    body = STATION.replace("[zones", "max_flow_m3h = 60\n[zones")
    with running(write_config(tmp_path, body, postgres_url)) as service:
        service.push("outlet", [START_S - 20], [70])
        assert flow_m3h(service) == 70
        service.push("outlet", [START_S - 10], [65535])
        assert flow_m3h(service) is None


def test_a_command_builds_the_snapshots_that_the_service_shows(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setattr("nightflow.compute.rates._AT_ONCE", 2)
    body = "".join(
        f'[channels.m{n}]\nkind = "counter"\nunit = "m3"\n[zones.z{n}]\ninflow = ["m{n}"]\n'
        for n in range(5)
    )
    with running(write_config(tmp_path, body, postgres_url)) as service:
        for n in range(5):
            service.push(
                f"m{n}", [START_S - 240 + 60 * i for i in range(4)], [(n + 1) * i for i in range(4)]
            )
        service.settle()
        stored = stored_zones(service.database, service.service.active.catalog, service.clock)
        assert [zone.flow_m3h.value for zone in stored.values()] == pytest.approx(
            [60, 120, 180, 240, 300]
        )
        service.clock.advance(10)
        eventually(lambda: service.refresh() or service.snapshots.zones == stored)
