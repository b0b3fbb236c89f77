"""Versions, TLS, credentials, and what the user is told when they are wrong."""

import socket
import threading
from zoneinfo import ZoneInfo

import pytest
from paho.mqtt.client import Client

from nightflow_drivers.mqtt.client import Connector, LinkError
from nightflow_drivers.mqtt.probe import listen_once
from nightflow_drivers.mqtt.settings import Broker
from tests.mqtt.peers import Relay
from tests.mqtt.rig import Rig, sources
from tests.support.basics import eventually, free_port
from tests.support.mosquitto import Mosquitto

BARE = {"topic": "m"}


def reads(rig):
    with rig.running(meter=BARE) as store:
        rig.publish("m", *range(30))
        return store.until(29) == list(range(30))


def refusal(**keys):
    with pytest.raises(LinkError) as caught:
        Connector(Broker(**keys), "test", Client).connect(threading.Event())
    return str(caught.value)


def probe(broker, wait_s, **channels):
    timezones = dict.fromkeys(channels, ZoneInfo("UTC"))
    return listen_once(broker, sources(channels), timezones, wait_s)


@pytest.mark.parametrize(
    ("answer", "versions"), [(None, [5]), (b"\x20\x02\x00\x01", [5, 4]), (b"", [5, 4])]
)
def test_version_5_is_tried_first(rig, answer, versions):
    with Relay(rig.broker.port, refuse_5=answer) as relay:
        rig.options["url"] = relay.url
        assert reads(rig)
    assert relay.versions == versions
    assert rig.store.links == [None]


def test_a_broker_that_is_down_at_the_start_is_ridden_out(rig):
    rig.broker.stop()
    with rig.running(wait=False, meter=BARE) as store:
        first = eventually(lambda: store.links)[0]
        rig.broker.start()
        eventually(lambda: None in store.links)
        rig.publish("m", 1)
        store.until(1)
    assert first == f"cannot reach 127.0.0.1:{rig.broker.port}: Connection refused"
    assert first.coded["code"] == "link.unreachable"


def test_a_silent_link_is_noticed(rig):
    with Relay(rig.broker.port) as relay:
        rig.options.update(url=relay.url, keepalive_s=1)
        with rig.running(meter=BARE) as store:
            relay.lose_from_broker = True
            assert eventually(lambda: store.links[1:])[0] is not None


def test_a_link_that_brings_messages_is_alive_though_no_ping_is_answered(rig):
    with Relay(rig.broker.port) as relay:
        rig.options.update(url=relay.url, keepalive_s=2)
        with rig.running(meter=BARE) as store, rig.broker.client() as device:
            relay.lose_pongs = True
            eventually(lambda: device.publish("m", 1) and len(relay.lost) >= 4)
    assert store.links == [None]


def test_stopping_does_not_wait_for_a_peer_that_never_answers(rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        rig.options["url"] = f"mqtts://127.0.0.1:{server.getsockname()[1]}"
        with rig.running(wait=False, meter=BARE):
            peer = server.accept()[0]
        with peer:
            assert "mqtt-connect" in [thread.name for thread in threading.enumerate()]


def test_a_broker_that_grants_only_qos_0(tmp_path):
    with Mosquitto(tmp_path, extra=["max_qos 0"]) as broker:
        rig = Rig(tmp_path, broker)
        with rig.running(meter=BARE) as store:
            rig.publish("m", 1, 2, qos=0)
            assert store.until(2) == [1, 2]


def test_credentials(tmp_path):
    with Mosquitto(tmp_path, users={"meter": "p@ss/word"}) as broker:
        rig = Rig(tmp_path, broker)
        rig.options["url"] = broker.url.replace("//", "//meter:p%40ss%2Fword@")
        assert reads(rig)
        for protocol in ("auto", "3.1.1"):
            text = refusal(url=broker.url, username="meter", password="hunter2", protocol=protocol)
            assert text == f"127.0.0.1:{broker.port} refused the connection: not authorized"


def test_tls_with_a_client_certificate(tmp_path):
    with Mosquitto(tmp_path, client_certificates=True) as broker:
        rig = Rig(tmp_path, broker)
        files = {"ca_file": broker.ca_file, "cert_file": broker.cert_file}
        rig.options.update(files, key_file=broker.key_file)
        assert reads(rig)
        assert "certificate is not trusted" in refusal(url=broker.url)
        assert "certificate" in refusal(url=broker.url, ca_file=broker.ca_file)
        assert "client.crt" in refusal(url=broker.url, **files)
        assert "mqtts://" in refusal(url=broker.url.replace("mqtts", "mqtt"))
        rig.options["url"] = broker.url.replace("127.0.0.1", "localhost")
        assert "mismatch" in refusal(**rig.options)
        rig.options["verify_hostname"] = False
        rig.store.rows.clear()
        assert reads(rig)


def test_websocket(tmp_path):
    port = free_port()
    extra = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    with Mosquitto(tmp_path, extra=extra) as broker:
        rig = Rig(tmp_path, broker)
        rig.options["url"] = f"ws://127.0.0.1:{port}"
        assert reads(rig)


def test_the_configured_client_id_wins(rig):
    rig.options["client_id"] = "station-7"
    assert reads(rig)
    assert "as station-7 " in rig.broker.log


def test_probe_shows_values_and_reasons_and_leaves_the_service_alone(rig):
    rig.publish("m", "12.5", retain=True)
    rig.publish("j", {"v": 1}, retain=True)
    rig.options["client_id"] = "station-7"
    broker = Broker(url=rig.broker.url, client_id="station-7")
    with rig.running(meter=BARE) as store:
        assert probe(broker, 60, meter=BARE)["meter"].value == 12.5
        found = probe(broker, 1.5, typo={"topic": "j", "value": "w"}, silent={"topic": "s"})
        assert store.links == [None]
    assert found == {
        "typo": "the payload has no value at w",
        "silent": "no message for it on s within 1.5 s",
    }


def test_probe_says_at_once_that_the_broker_is_down(rig):
    rig.broker.stop()
    assert "Connection refused" in probe(Broker(url=rig.broker.url), 3600, meter=BARE)["meter"]
