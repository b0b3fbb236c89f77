"""Sources that send only changes, through the whole service. Sparkplug is Eclipse Tahu's client."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from nightflow.config import load_config
from nightflow.upkeep import doctor
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.restore import restore
from tests.fleet.rig import Fleet, rows
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.mosquitto import Mosquitto
from tests.support.peers import node
from tests.support.service import running, write_config

KINDS = {"flow": "m3/h", "pressure": "m", "level": "m", "counter": "m3"}
VALUES = {"flow": 4.0, "pressure": 40.0, "level": 2.5, "counter": 900.0}
ZONE = '[zones.north]\ninflow = ["flow"]\npressure = "pressure"\n'
BAD = {"value": None, "properties": {"Quality": {"type": "Int32", "value": 0}}}


def channels(broker, mqtt, keys=""):
    return f'[brokers.local]\nurl = "{broker.url}"\n' + "".join(
        f'[channels.{kind}]\nkind = "{kind}"\nunit = "{unit}"\n{keys}\n'
        f'mqtt = {{ broker = "local", {mqtt.format(kind)} }}\n'
        for kind, unit in KINDS.items()
    )


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
def clock():
    return ManualClock("2025-03-03T22:00:00+00:00")


@pytest.fixture
def sparkplug(tmp_path, postgres_url, broker):
    body = channels(broker, 'topic = "spBv1.0/water/+/station", value = "{}"', "hold_s = 21600")
    return write_config(tmp_path, body + ZONE, postgres_url)


@contextmanager
def connected(config, clock):
    with running(config, clock) as service:
        eventually(lambda: service.health.links.get("brokers.local", [1])[0] is None)
        yield service


class EdgeNode:
    def __init__(self, broker, clock):
        self.clock, pipe = clock, subprocess.PIPE
        call = node("edge_node.js", broker.url)
        self.process = subprocess.Popen(call, stdin=pipe, stdout=pipe, text=True)
        assert "ready\n" in self.process.stdout

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()  # the broker sends its will
        self.process.communicate()

    def send(self, method, values, options=None):
        metrics = [
            {"name": name, "type": "Double"} | (v if isinstance(v, dict) else {"value": v})
            for name, v in values.items()
        ]
        payload = {"timestamp": round(self.clock.now_s() * 1000), "metrics": metrics}
        print(json.dumps([f"publishNode{method}", payload, options]), file=self.process.stdin)
        self.process.stdin.flush()


def qualities(service):
    service.refresh()
    return {each["channel"]: each["quality"] for each in service.get("channels")["channels"]}


def until_all(service, quality):
    eventually(lambda: set(qualities(service).values()) == {quality})


def wait(service, minutes):
    for _ in range(minutes // 5):
        service.clock.advance(300)
        service.intake.repeat_holds()


def coverages(service, channel):
    """Of each hour from 22:00 to 06:00."""

    def is_stored():
        service.settle()
        last = service.get(f"channels/{channel}/readings")["readings"][-1:]
        return last and "06:05" <= last[0]["time"][11:] < "07"

    eventually(is_stored)
    service.settle()
    hours = service.get(f"channels/{channel}/hours")["hours"]
    found = {hour["start"][11:13]: hour["coverage"] for hour in hours}
    return [round(found.get(f"{hour % 24:02}", 0), 1) for hour in range(22, 30)]


def test_a_steady_night_holds_and_a_death_is_stale_at_once(sparkplug, broker, clock):
    with connected(sparkplug, clock) as service:
        with EdgeNode(broker, clock) as edge:
            edge.send("Birth", VALUES, {"compress": True, "algorithm": "GZIP"})
            until_all(service, "good")
            wait(service, 8 * 60 + 10)
            assert {name: coverages(service, name) for name in KINDS} == {n: [1] * 8 for n in KINDS}
            assert set(qualities(service).values()) == {"good"}
            assert service.get("alarms")["alarms"] == []
        until_all(service, "stale")
        zone = service.get("zones/north")
        assert (zone["flow_m3h"]["quality"], zone["head_m"]["quality"]) == ("stale", "stale")
        assert zone["flow_m3h"]["value"] == 4


def test_bad_quality_ends_the_hold(sparkplug, broker, clock):
    with connected(sparkplug, clock) as service, EdgeNode(broker, clock) as edge:
        edge.send("Birth", VALUES)
        until_all(service, "good")
        wait(service, 70)
        edge.send("Data", {"flow": BAD}, {"compress": True})
        eventually(lambda: qualities(service)["flow"] == "stale")
        wait(service, 340)
        edge.send("Data", {"flow": 4.0})
        until_all(service, "good")
        wait(service, 80)
        assert coverages(service, "flow") == [1, 0.2, 0, 0, 0, 0, 0.2, 1]
        assert coverages(service, "level") == [1] * 8
        readings = service.get("channels/flow/readings", from_="2025-03-03T23:10")["readings"]
        assert None in [each["value"] for each in readings[:2]]


@pytest.mark.parametrize("killed", [False, True])
def test_nothing_holds_while_nightflow_is_down(sparkplug, broker, clock, killed):
    with EdgeNode(broker, clock) as edge:
        with connected(sparkplug, clock) as service:
            edge.send("Birth", VALUES)
            until_all(service, "good")
            wait(service, 60)
            if killed:  # it gets no chance to store the end
                service.intake.end_holds = lambda channels: None
        clock.advance(6 * 3600)
        with connected(sparkplug, clock) as service:
            until_all(service, "stale")
            edge.send("Birth", VALUES)
            until_all(service, "good")
            wait(service, 70)
            for name in KINDS:
                assert coverages(service, name) == [1, 0.1 * killed, 0, 0, 0, 0, 0, 1], name


def test_a_centre_and_a_replayed_backup_have_the_gateway_s_hours(tmp_path, postgres_server, broker):
    body = channels(broker, 'topic = "spBv1.0/water/+/station", value = "{}"')
    with Fleet(tmp_path, postgres_server) as fleet:
        config = fleet.file(body=body)
        with fleet.centre() as centre:
            clock = centre.clock
            clock.advance_to("2025-03-10T22:00:00+00:00")
            with connected(config, clock) as service, EdgeNode(broker, clock) as edge:
                for values, minutes in (
                    (VALUES, 120),
                    (dict.fromkeys(KINDS, BAD), 180),
                    (VALUES, 190),
                ):
                    edge.send("Birth", values)
                    until_all(service, "good" if values is VALUES else "stale")
                    wait(service, minutes)
                for name in ("flow", "counter"):
                    assert coverages(service, name) == [1, 1, 0, 0, 0, 1, 1, 1]
                    assert coverages(centre, f"north.{name}") == [1, 1, 0, 0, 0, 1, 1, 1]
        back_up(load_config(config), tmp_path / "backup.zip", clock)
        config = fleet.file("spare", body, forward=None)
        restore(load_config(config), tmp_path / "backup.zip")
        rows(fleet.url("spare"), "DELETE FROM hours; UPDATE channels SET fingerprint = NULL")
        with running(config, clock) as spare:
            assert coverages(spare, "counter") == [1, 1, 0, 0, 0, 1, 1, 1]


def test_wiren_board_holds_from_its_retained_values_until_an_error_or_a_lost_link(
    tmp_path, postgres_url, broker, clock
):
    body = channels(broker, 'topic = "/devices/wb/controls/{}"')
    for name, value in VALUES.items():
        broker.publish(f"/devices/wb/controls/{name}", value, retain=True)
    with connected(write_config(tmp_path, body, postgres_url), clock) as service:
        until_all(service, "good")
        wait(service, 120)
        broker.publish("/devices/wb/controls/flow/meta/error", "r", retain=True)
        eventually(lambda: qualities(service)["flow"] == "stale")
        wait(service, 180)
        broker.publish("/devices/wb/controls/flow/meta/error", "", retain=True)
        until_all(service, "good")  # the unchanged value is not sent again
        wait(service, 190)
        assert coverages(service, "flow") == [1, 1, 0, 0, 0, 1, 1, 1]
        assert coverages(service, "counter") == [1] * 8
        broker.stop()
        until_all(service, "stale")
        broker.start()


def test_on_change_over_mqtt_passes_over_others_changes_and_ends_at_the_will(
    tmp_path, postgres_url, broker, clock
):
    mqtt = 'topic = "plc", value = "{}", status_topic = "plc/status"'
    config = write_config(tmp_path, channels(broker, mqtt, "on_change = true"), postgres_url)
    with connected(config, clock) as service:
        broker.publish("plc", json.dumps(VALUES))
        until_all(service, "good")
        wait(service, 240)
        broker.publish("plc", '{"flow": null}')
        eventually(lambda: qualities(service)["flow"] == "stale")
        wait(service, 250)
        assert coverages(service, "level") == [1] * 8
        broker.publish("plc/status", "Offline")
        until_all(service, "stale")


def test_pushed_changes_hold_once_the_suggested_key_is_set(tmp_path, postgres_url, clock):
    body = '[channels.flow]\nkind = "flow"\nunit = "m3/h"\n'
    start_s = clock.now_s() - 4 * 86400
    times_s = [start_s + 600 * n for n in range(3 * 144) if n % 144 < 90]
    config = write_config(tmp_path, body, postgres_url)
    with running(config, clock) as service:
        service.push("flow", times_s, [5 + n % 2 for n in range(len(times_s))])
    assert any("on_change" in each.message for each in doctor.examine(load_config(config), clock))
    with running(write_config(tmp_path, body + "on_change = true", postgres_url), clock) as service:
        end = {"channel": "flow", "time": "2025-03-02T20:00:00Z", "value": None}
        assert service.http.post("/api/v1/readings", json=[end]).status_code == 200
        service.settle()
        hours = service.get("channels/flow/hours")["hours"]
        assert [hour["coverage"] for hour in hours] == [1] * 70
        assert qualities(service) == {"flow": "stale"}
