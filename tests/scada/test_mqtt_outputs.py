import json

import pytest

from nightflow.config import load_config
from nightflow.outputs import tags
from nightflow.outputs.tag_list import tag_list
from nightflow_drivers.sparkplug import payload as wire
from tests.scada.rig import LEAK_M3, alarm, feed, go_silent, showing, station, wait_for, zone
from tests.support.basics import eventually
from tests.support.mosquitto import Mosquitto
from tests.support.service import Process, write_config

JSON = '[outputs.mqtt]\nbroker = "b"\nprefix = "water/1"\n'
SPARKPLUG = '[outputs.sparkplug]\nbroker = "b"\ngroup = "g"\nnode = "n"\n'
REBIRTH = wire.encode(wire.Payload([wire.Metric(wire.REBIRTH, True, wire.DataType.BOOLEAN)]))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, persistence=False) as broker:
        broker.table = f'[brokers.b]\nurl = "{broker.url}"\n'
        yield broker


def latest(messages, topic):
    found = [m.payload for m in list(messages) if m.topic == f"water/1/{topic}"]
    return json.loads(found[-1] or "null") if found else {}


def decoded(messages, verb):
    found = [wire.decode(m.payload) for m in list(messages) if m.topic.split("/")[2] == verb]
    return [{metric.name: metric for metric in payload.metrics} for payload in found]


def test_retained_topics(tmp_path, postgres_url, broker):
    kept = zone("north") + broker.table + JSON
    with station(tmp_path, zone("a/+#") + kept, postgres_url) as service, showing(service) as show:
        wait_for(service, "mqtt")
        feed(service, "north meter")
        broker.restart(kill=True)  # it forgets what was retained
        with broker.listen("water/#") as seen:
            eventually(lambda: latest(seen, "status") == {"online": True})
            state = eventually(lambda: latest(seen, "zones/north/state"))
            assert state.pop("time") == "2025-03-10T00:30:00+00:00"
            assert state == service.get("zones/north")
            assert eventually(lambda: latest(seen, "zones/a%2F%2B%23/state"))["leak_m3"] is None
            for line in tag_list(service.config):
                document = latest(seen, line.address.removeprefix("water/1/"))
                assert line.item.partition(".")[0] in document

            # A live value waits for its interval, and an alarm does not.
            service.push("north meter", [service.clock.now_s()], [25])
            service.settle()
            assert latest(seen, "zones/north/state")["flow_m3h"]["value"] == 20
            service.clock.advance(10)
            eventually(lambda: latest(seen, "zones/north/state")["flow_m3h"]["value"] == 25)
            show(alarm())
            for topic in ("alarms", "zones/north/alarms"):
                assert eventually(lambda t=topic: latest(seen, t)["alarms"])[0]["kind"] == "burst"

            service.service.reload(load_config(write_config(tmp_path, kept, postgres_url)))
            eventually(lambda: latest(seen, "zones/a%2F%2B%23/state") is None)
            wait_for(service, "mqtt")
    with broker.listen("water/#") as seen:
        eventually(lambda: len(seen) >= 4)
        assert all(message.retain for message in seen) and len(seen) == 4
        assert latest(seen, "status") == {"online": False}


def test_a_refused_topic_is_reported(tmp_path, postgres_url):
    (tmp_path / "acl").write_text("topic water/1/status\n")
    with Mosquitto(tmp_path, extra=[f"acl_file {tmp_path / 'acl'}"]) as broker:
        body = zone("north") + f'[brokers.b]\nurl = "{broker.url}"\n' + JSON
        with station(tmp_path, body, postgres_url) as service:
            link = eventually(lambda: service.health.links.get("outputs.mqtt"))
            assert "may publish under water/1/" in link.error


def test_births_data_rebirth_and_death(tmp_path, postgres_url, broker):
    body = "".join(zone(f"z{n}") for n in range(260)) + zone("north") + broker.table + SPARKPLUG
    with broker.listen("spBv1.0/g/#") as seen:
        with station(tmp_path, body, postgres_url) as service, showing(service):
            wait_for(service, "sparkplug")
            born = eventually(lambda: decoded(seen, "DBIRTH")[260:])[0]
            assert list(born) == [tag.name for tag in tags.ZONE_TAGS]
            leak = born["leak_m3"]
            assert (leak.value, leak.datatype) == (None, wire.DataType.DOUBLE)
            assert (leak.properties["Quality"], leak.properties["engUnit"]) == (wire.BAD, "m3")

            def leaks(quality):
                found = (data["leak_m3"] for data in decoded(seen, "DDATA") if "leak_m3" in data)
                return [m.value for m in found if m.properties["Quality"] == quality]

            feed(service, "north meter")
            assert eventually(lambda: leaks(wire.GOOD))[-1] == pytest.approx(LEAK_M3, abs=0.01)
            go_silent(service)
            assert eventually(lambda: leaks(wire.STALE))[-1] == leaks(wire.GOOD)[-1]
            broker.publish("spBv1.0/g/NCMD/n", b"\xff not protobuf", REBIRTH)
            eventually(lambda: len(decoded(seen, "DBIRTH")) == 2 * 261)
        death = eventually(lambda: decoded(seen, "NDEATH"))[0]
    births = decoded(seen, "NBIRTH")
    assert [(b["bdSeq"].value, b[wire.REBIRTH].value) for b in births] == [(0, False)] * 2
    assert [(name, metric.value) for name, metric in death.items()] == [("bdSeq", 0)]
    due = None
    for message in seen:
        verb, seq = message.topic.split("/")[2], None
        if verb not in ("NCMD", "NDEATH"):
            seq, due = wire.decode(message.payload).seq, 0 if verb == "NBIRTH" else (due + 1) % 256
            assert (seq, message.qos, message.retain) == (due, 0, False)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_the_primary_host_is_waited_for(tmp_path, postgres_url, broker, protocol):
    def host(online, time_ms):
        state = json.dumps({"online": online, "timestamp": time_ms})
        broker.publish("spBv1.0/STATE/scada", state, retain=True)

    body = (
        f'{zone("north")}{broker.table}protocol = "{protocol}"\n{SPARKPLUG}primary_host = "scada"'
    )
    with broker.listen("spBv1.0/g/#") as seen, station(tmp_path, body, postgres_url) as service:
        link = eventually(lambda: service.health.links.get("outputs.sparkplug"))
        assert "waiting for the primary host" in link.error and not seen
        host(True, 2000)
        eventually(lambda: decoded(seen, "DBIRTH"))
        host(False, 1000)  # the will of an earlier session
        broker.publish("spBv1.0/g/NCMD/n", REBIRTH)
        eventually(lambda: len(decoded(seen, "NBIRTH")) == 2)
        assert not decoded(seen, "NDEATH")
        host(False, 2000)
        eventually(lambda: decoded(seen, "NDEATH"))
        host(True, 3000)
        assert eventually(lambda: decoded(seen, "NBIRTH")[2:])[0]["bdSeq"].value == 1


def test_the_wills_speak_for_a_killed_service(tmp_path, postgres_url, broker):
    body = zone("north") + broker.table + JSON + SPARKPLUG
    with (
        broker.listen("water/#") as states,
        broker.listen("spBv1.0/g/#") as seen,
        Process(tmp_path, body, postgres_url) as process,
    ):
        (tmp_path / "state").mkdir()
        (tmp_path / "state/sparkplug-bdseq").write_text("41")
        process.start()
        eventually(lambda: latest(states, "status") == {"online": True} and decoded(seen, "NBIRTH"))
        process.stop(9)
        eventually(lambda: latest(states, "status") == {"online": False})
        for verb in ("NDEATH", "NBIRTH"):
            assert eventually(lambda v=verb: decoded(seen, v))[0]["bdSeq"].value == 42
