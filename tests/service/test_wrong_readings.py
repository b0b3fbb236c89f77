"""Pushed readings with wrong times, and setting them aside."""

import json

import pytest
from typer.testing import CliRunner

from nightflow.cli import set_aside
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

BODY = """
[channels.outlet]
kind = "counter"
unit = "m3"
[zones.north]
inflow = ["outlet"]
"""
PATH = "/api/v1/channels/outlet/set-aside"


@pytest.fixture
def config(tmp_path, postgres_url):
    return write_config(tmp_path, BODY, postgres_url)


def kinds(service):
    return {alarm["kind"] for alarm in service.get("alarms")["alarms"] if alarm["active"]}


def supplied_m3(service):
    service.settle()
    return sum(hour["volume_m3"] or 0 for hour in service.get("channels/outlet/hours")["hours"])


def push_two_days(service):
    now_s = service.clock.now_s()
    service.push("outlet", [now_s - 3600 * n for n in range(49)], range(5480, 4999, -10))


def test_silence_counts_from_arrival(config):
    clock = ManualClock()
    with running(config, clock) as service:
        service.push("outlet", [clock.now_s() + 9 * 3600], [40])
        clock.advance(3.5 * 3600)
        service.settle()
        assert service.get("channels")["channels"][0]["quality"] == "stale"
        eventually(
            lambda: clock.advance(60) or {"channel_silent", "service_fault"} <= kinds(service)
        )
    with running(config, clock) as service:
        service.settle()
        assert service.get("channels")["channels"][0]["quality"] == "stale"


def test_a_stray_stamp_invents_nothing_and_leaves_no_days_once_set_aside(config):
    with running(config) as service:
        push_two_days(service)
        service.push("outlet", [service.clock.now_s() - 400 * 86400], [0])
        assert supplied_m3(service) == pytest.approx(480)
        assert service.http.post(PATH, json={"from": "2024-01-28"}).status_code == 201
        service.settle()
        assert service.get("zones/north/days")["days"][0]["date"] == "2025-03-01"
        assert service.get("channels/outlet/repairs")["repairs"] == []


def test_readings_are_set_aside_and_used_again_by_route_and_by_command(config):
    def command(*arguments):
        return CliRunner().invoke(set_aside.command, [*arguments, "--config", str(config)])

    with running(config) as service:
        push_two_days(service)
        service.push("outlet", [service.clock.now_s() - 3 * 86400], [4000])
        assert supplied_m3(service) == pytest.approx(1480)
        body = {"from": "2025-02-28T00:00:00", "reason": "another meter's"}
        first, again = (service.http.post(PATH, json=body).json() for _ in range(2))
        assert service.get("channels/outlet/set-aside")["set_aside"] == [first] == [again]
        assert supplied_m3(service) == pytest.approx(480)
        assert len(service.get("channels/outlet/readings")["readings"]) == 50
        assert "another meter's" in json.dumps(service.get("alarms/journal"))
        assert service.http.delete(f"{PATH}/{first['id']}").status_code == 204
        assert supplied_m3(service) == pytest.approx(1480)
        assert service.http.delete(f"{PATH}/{first['id']}").status_code == 404
        refused = service.http.post(PATH, json={"from": "2020-01-01"})
        assert "has no stored reading" in refused.json()["detail"]

        added = command("add", "outlet", "--from", "2025-02-28")
        assert added.exit_code == 0, added.output
        assert supplied_m3(service) == pytest.approx(480)
        assert command("remove", "outlet", added.stdout.split()[-1]).exit_code == 0
        assert supplied_m3(service) == pytest.approx(1480)
