"""Modbus, Sparkplug, MQTT and the metrics under software that shares no code with ours."""

import json
import re
import struct
import subprocess
import threading

import pytest

from nightflow.config import load_config
from nightflow.outputs.tag_list import tag_list
from nightflow_drivers import InputError
from nightflow_drivers.sparkplug import payload as wire
from nightflow_drivers.sparkplug.schema import WirePayload
from tests.scada.hmi import Peer, acknowledgements, leak_alarm, leaking
from tests.scada.rig import LEAK_M3, feed, station, wait_for, zone
from tests.support.basics import eventually, free_port, nightflow, program
from tests.support.databases import over_link
from tests.support.mosquitto import Mosquitto
from tests.support.service import write_config

CALIBRATED = "references = [{ from = 2025-01-01, k_reference = 0.31 }]"
TARGET = "target_night_flow_m3h = 15"
ZONES = leaking("north", f"modbus_base = 100\n{CALIBRATED}\n{TARGET}")
ZONES += leaking("south", "modbus_base = 150")
ENDINGS = {"s": "seconds", "m": "meters", "bits": "flags"}
JSON = '[outputs.mqtt]\nbroker = "b"\n'
SPARKPLUG = '[outputs.sparkplug]\nbroker = "b"\ngroup = "g"\nnode = "n"\n'


def broker_at(port):
    return f'[brokers.b]\nurl = "mqtt://127.0.0.1:{port}"\n'


def leaks(service):
    """Feeds both zones, and gives the ids of their alarms."""
    for name in ("north", "south"):
        feed(service, f"{name} meter")
    return [leak_alarm(service, name)["id"] for name in ("north", "south")]


def reload(service, folder, body, url):
    service.service.reload(load_config(write_config(folder, body, url)))


def test_modbus_serial_reads_and_acknowledges(tmp_path, postgres_url):
    port = free_port()
    body = f'{ZONES}[outputs.modbus]\nlisten = "127.0.0.1:{port}"\n'
    with Peer("modbus_client.js") as hmi, station(tmp_path, body, postgres_url) as service:
        north, south = leaks(service)
        wait_for(service, "modbus")
        hmi.ask("connect", port)
        assert hmi.ask("writeCoil", 100, True) == {"exception": 1}
        reload(service, tmp_path, body + zone("added"), postgres_url)
        assert service.health.links["outputs.modbus"].error is None
        leak = struct.pack(">2H", *hmi.ask("readHoldingRegisters", 102, 2))
        assert struct.unpack(">f", leak)[0] == pytest.approx(LEAK_M3, abs=0.01)
        assert [hmi.ask("readHoldingRegisters", base + 36, 1) for base in (100, 150)] == [[1], [0]]

        reload(service, tmp_path, body + "acknowledge = true", postgres_url)
        wait_for(service, "modbus")
        hmi.ask("connect", port)
        coils = {x.name: x.address for x in tag_list(service.config) if x.type == "coil"}
        assert not any(hmi.ask("readCoils", 100, 60))
        assert hmi.ask("writeCoil", 118, True) == {"exception": 2}
        assert hmi.ask("writeRegister", 133, 0) == {"exception": 1}
        assert hmi.ask("writeCoil", coils["north_acknowledge"], False) == "done"
        for other in ("north_acknowledge_burst", "north_acknowledge_service"):
            assert hmi.ask("writeCoil", coils[other], True) == "done"
        assert acknowledgements(service) == []
        for _ in range(2):
            assert hmi.ask("writeCoil", coils["north_acknowledge_leak_threshold"], True) == "done"
        assert acknowledgements(service) == [(north, "modbus:127.0.0.1")]
        assert [hmi.ask("readHoldingRegisters", base + 33, 1) for base in (100, 150)] == [[0], [1]]
        assert hmi.ask("writeCoils", 150, [False] * 16 + [True]) == "done"
        assert acknowledgements(service)[1:] == [(south, "modbus:127.0.0.1")]


def test_an_acknowledgement_that_cannot_be_journalled_is_refused(tmp_path, postgres_url):
    port = free_port()
    body = f'{ZONES}[outputs.modbus]\nlisten = "127.0.0.1:{port}"\nacknowledge = true'
    with (
        Peer("modbus_client.js") as hmi,
        over_link(postgres_url) as (link, url),
        station(tmp_path, body, url) as service,
    ):
        leaks(service)
        wait_for(service, "modbus")
        hmi.ask("connect", port)
        link.cut()
        assert hmi.ask("writeCoil", 100, True) == {"exception": 4}
        assert hmi.ask("readHoldingRegisters", 133, 1)[0] & 1
        link.mend()


def test_coils_are_not_opened_to_everyone(tmp_path):
    body = '[outputs.modbus]\nlisten = "0.0.0.0:5502"\nacknowledge = true'
    with pytest.raises(InputError, match="acknowledge needs allow"):
        load_config(write_config(tmp_path, body))


def test_tahu_reads_and_acknowledges(tmp_path, postgres_url):
    def shown(name):
        found = [m["metrics"] for m in host.said("message") if m["topic"].endswith(f"/n/{name}")]
        return {key: value for metrics in found for key, value in metrics.items()}

    def count(topic):
        return sum(message["topic"] == f"spBv1.0/g/{topic}" for message in host.said("message"))

    def write(name, *metric):
        """Waits for the answer."""
        before = len(host.said("message"))
        host.ask("write", f"spBv1.0/g/DCMD/n/{name}", *metric)
        eventually(lambda: any(metric[0] in m["metrics"] for m in host.said("message")[before:]))

    with Peer("sparkplug_host.js") as host:
        body = ZONES + broker_at(host.ask("port")) + SPARKPLUG
        with station(tmp_path, body, postgres_url) as service:
            north, south = leaks(service)
            eventually(lambda: shown("north").get("alarm_id") and shown("south").get("alarm_id"))
            assert shown("north")["date"] == 20250309
            assert (shown("north")["calibrated"], shown("south")["calibrated"]) == (1, 0)
            # The nights run at 20 m3/h, 5 above the target.
            assert eventually(lambda: shown("north")["recoverable_m3"]) == pytest.approx(5 * 24)
            assert "acknowledge" not in shown("north")
            host.ask("write", "spBv1.0/g/DCMD/n/north", "acknowledge", "Boolean", True, True)

            reload(service, tmp_path, body, postgres_url)
            reload(service, tmp_path, body + "acknowledge = true", postgres_url)
            eventually(lambda: "acknowledge" in shown("south"))
            assert count("NBIRTH/n") == 2
            write("south", "acknowledge_id", "UInt64", north)
            write("south", "acknowledge", "Boolean", False)
            assert acknowledgements(service) == []
            write("north", "acknowledge_id", "UInt64", north)
            assert acknowledgements(service) == [(north, "sparkplug:b")]
            write("south", "acknowledge", "Boolean", True)
            assert acknowledgements(service)[1:] == [(south, "sparkplug:b")]
            eventually(lambda: shown("south")["unacknowledged_bits"] == 0)


def test_a_uint32_stays_where_the_specification_has_it():
    date = wire.Metric("date", 20250309, wire.DataType.UINT32)
    (metric,) = WirePayload.FromString(wire.encode(wire.Payload([date]))).metrics
    assert (metric.datatype, metric.WhichOneof("value")) == (7, "int_value")


def test_receive_maximum_is_obeyed(tmp_path, postgres_url):
    with Peer("strict_broker.js", 10) as broker:
        body = "".join(zone(f"z{n}") for n in range(8)) + broker_at(broker.ask("port")) + JSON
        with station(tmp_path, body, postgres_url) as service:
            eventually(
                lambda: "nightflow/status" in broker.said("topic") or broker.said("exceeded")
            )
            reload(service, tmp_path, body, postgres_url)
            assert broker.said("topic").count("nightflow/status") == 1  # it never went offline
        assert not broker.said("exceeded")
        assert len(set(broker.said("topic"))) == 2 * 8 + 2


def test_a_brokers_other_limits_are_obeyed(tmp_path, postgres_url):
    limits = ["max_qos 0", "retain_available false", "max_packet_size 400"]
    with Mosquitto(tmp_path, extra=limits) as broker, Peer("mqtt_reader.js", broker.url) as reader:
        reader.ask("subscribe", "nightflow/#")
        with station(tmp_path, zone("a") + broker_at(broker.port) + JSON, postgres_url) as service:
            eventually(lambda: ["nightflow/status", '{"online":true}'] in reader.said("message"))
            assert ["nightflow/zones/a/state", ""] in reader.said("message")
            links = service.health.links
            eventually(lambda: "outputs.mqtt" in links and "400" in links["outputs.mqtt"].error)
            assert links["outputs.mqtt"].error.startswith("nightflow/zones/a/state needs packets")


def test_a_reload_restarts_only_the_drivers_that_changed(tmp_path, postgres_url):
    def body(topic):
        channel = f'kind = "flow"\nunit = "m3/h"\nmqtt = {{ broker = "b", topic = "{topic}" }}\n'
        return f"{broker_at(broker.port)}[channels.m]\n{channel}"

    def driver():
        return next(thread for thread in threading.enumerate() if thread.name == "brokers.b")

    with Mosquitto(tmp_path) as broker, station(tmp_path, body("a"), postgres_url) as service:
        link = eventually(lambda: service.health.links.get("brokers.b"))
        first = driver()
        service.health.fault("m", "not a number")
        reload(service, tmp_path, body("a") + zone("added"), postgres_url)
        assert driver() is first
        assert (service.health.links["brokers.b"], list(service.health.faults)) == (link, ["m"])
        reload(service, tmp_path, body("other"), postgres_url)
        assert driver() is not first
        assert not service.health.faults


def test_promtool_objects_only_to_names_that_have_a_conventional_twin(tmp_path, postgres_url):
    call = [program("promtool"), "check", "metrics"]
    body = ZONES + zone("east", 'pressure = "p"') + '[channels.p]\nkind = "pressure"\nunit = "m"\n'
    with station(tmp_path, body, postgres_url) as service:
        service.push("p", [service.clock.now_s()], [40])
        leaks(service)
        text = service.http.get("/metrics").text
    done = subprocess.run(call, input=text, capture_output=True, text=True, check=False)
    old = {line.split()[0] for line in (done.stdout + done.stderr).splitlines()}
    assert len(old) == 7, old
    for name in old:
        stem, _, unit = name.rpartition("_")
        twin = f"{stem}_{ENDINGS[unit]}"
        samples = [re.findall(rf"^{each}(\{{.*)", text, re.M) for each in (name, twin)]
        assert samples[0] == samples[1] != []
    assert 'nightflow_zone_calibrated{zone="north"} 1.0' in text
    assert 'nightflow_zone_recoverable_m3{zone="north"} 120.0' in text


def test_the_tag_list_for_fuxa(tmp_path):
    outputs = '[outputs.modbus]\nacknowledge = true\norder = "DCBA"\n[outputs.opcua]'
    config = write_config(tmp_path, ZONES + outputs)
    modbus, opcua = json.loads(nightflow("tags", "--config", config, "--format", "fuxa").stdout)
    assert (modbus["type"], modbus["property"]["address"]) == ("ModbusTCP", "127.0.0.1:5502")
    assert (opcua["type"], opcua["property"]["address"]) == ("OPCUA", "opc.tcp://127.0.0.1:4840")
    for name, place in {
        "leak_m3": ["400000", "103", "Float32LE"],
        "quality": ["400000", "129", "UInt16"],
        "acknowledge": ["000000", "117", "Bool"],
    }.items():
        tag = modbus["tags"][f"t_modbus_north_{name}"]
        assert [tag["memaddress"], tag["address"], tag["type"]] == place
    assert opcua["tags"]["t_opcua_north_leak_m3"]["address"] == "ns=2;s=zones/north/leak_m3"
    assert len(modbus["tags"] | opcua["tags"]) == len(tag_list(load_config(config)))
