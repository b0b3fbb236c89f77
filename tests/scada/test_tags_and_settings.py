import csv
import io
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from nightflow.config import load_config
from nightflow.outputs import scada, tags
from nightflow.outputs.tag_list import tag_list
from nightflow_drivers import InputError
from tests.scada.rig import LEAK_M3, alarm, feed, go_silent, showing, station, zone
from tests.support.basics import ROOT, nightflow
from tests.support.service import write_config

BROKER = '[brokers.b]\nurl = "mqtt://127.0.0.1"\n'


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (
            zone("a", "modbus_base = 39") + zone("b", "modbus_base = 0"),
            'zones.a.modbus_base: 39 overlaps the block of "b", 0 to 39',
        ),
        (zone("a", "modbus_base = 5") + zone("b", "modbus_base = 5"), "5 overlaps"),
        (zone("a", "modbus_base = 65497"), "should be at most 65496"),
        ('[outputs.modbus]\nallow = ["hmi"]', '"hmi" is not an address or network'),
        ('[outputs.modbus]\nlisten = "127.0.0.1:0"', "needs a port"),
        ('[outputs.opcua]\nlisten = "0.0.0.0:4840"', "set username and password"),
        ('[outputs.opcua]\nusername = "a"\npassword = ""', "neither may be empty"),
        ('[outputs.opcua]\npassword = "x"', "go together"),
        ("[outputs.opcua]\nclient_certs = []", "only with username"),
        ('[outputs.mqtt]\nbroker = "c"', 'outputs.mqtt.broker: "c" is not in [brokers]'),
        (BROKER + '[outputs.mqtt]\nbroker = "b"\nprefix = "a/#"', "without +, #"),
        (BROKER + '[outputs.sparkplug]\nbroker = "b"\nnode = "a/b"', "without /, + or #"),
    ],
)
def test_mistakes_are_named(tmp_path, body, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        load_config(write_config(tmp_path, body))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(scada, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"nightflow\[opcua\]"):
        scada.check(load_config(write_config(tmp_path, "[outputs.opcua]")))


def test_a_thousand_zones_fit(tmp_path):
    body = "".join(zone(f"z{n}", f"modbus_base = {50 * n}") for n in range(1000))
    lines = tag_list(load_config(write_config(tmp_path, body + "[outputs.modbus]")))
    assert len({line.address for line in lines}) == len(lines) == 25_000


def test_the_tag_list(tmp_path):
    body = zone("a b", "modbus_base = 100") + zone("A_b", "modbus_base = 65496") + zone("=1+1")
    config = write_config(tmp_path, body + '[outputs.modbus]\norder = "CDAB"\n[outputs.opcua]')
    done = nightflow("tags", "--config", config)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    leak = next(row for row in rows if row["tag"] == "leak_m3")
    place = [leak[key] for key in ("address", "item", "type", "unit")]
    assert place == ["102", "400103", "float32 CDAB", "m3"]
    assert len({(row["name"].lower(), row["protocol"]) for row in rows}) == len(rows)
    assert all(re.fullmatch(r"[a-zA-Z]\w+", row["name"]) for row in rows)
    assert {row["zone"] for row in rows} == {"a b", "A_b", "'=1+1", ""}
    assert "lack of a modbus_base: =1+1" in done.stderr
    refused = nightflow("tags", "--config", config, "--protocol", "mqtt")
    assert (refused.returncode, "no [outputs.mqtt] is" in refused.stderr) == (2, True)


def test_metrics(tmp_path, postgres_url):
    name = 'say "hi" \\ there'

    def samples():
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        return {(s.name, s.labels.get("zone")): s.value for f in families for s in f.samples}

    with station(tmp_path, zone(name, channel="m") + zone("new"), postgres_url) as service:
        feed(service, "m")
        with showing(service, alarm(name)):
            found = samples()
        assert found["nightflow_zone_leak_m3", name] == pytest.approx(LEAK_M3, abs=0.01)
        assert ("nightflow_zone_leak_m3", "new") not in found
        assert found["nightflow_alarm_active", name] == found["nightflow_database_up", None] == 1
        assert (found["nightflow_zone_quality", name], found["nightflow_zone_flow_m3h", name]) == (
            1,
            20,
        )
        go_silent(service)
        assert samples()["nightflow_zone_quality", name] == 2
        assert ("nightflow_zone_flow_m3h", name) not in samples()


def test_the_manual_has_the_layout():
    """The manual is the released layout, so this also fails if a tag moves."""
    text = (ROOT / "docs/scada.md").read_text(encoding="utf-8")
    for tag in (*tags.ZONE_TAGS, tags.HEARTBEAT, tags.SERVICE_ALARMS):
        offset = "–" if tag.offset is None else f"+{tag.offset}"
        assert f"| {offset} | `{tag.name}` | {tag.type} |" in text
    for kind, bit in tags.ALARM_BITS.items():
        assert f"| {bit} | `{kind}` |" in text
