"""The example files, and including a gateway's file at the centre."""

import shutil

import pytest

from nightflow.config import load_config
from nightflow_drivers import InputError
from tests.support.basics import ROOT

CENTRE = """timezone = "UTC"
brokers.b.url = "mqtt://127.0.0.1"
centre = { broker = "b", gateways = ["g/*.toml"] }
"""
GATEWAY = """timezone = "Asia/Kolkata"
database.url = { env = "NOT_SET_AT_THE_CENTRE" }
brokers.b = { url = "mqtts://127.0.0.1", ca_file = "absent.crt" }
forward = { broker = "b", station = "east" }
notify.n = { apprise = { file = "absent" } }
alarms = { leak_percent = 20, head_low_m = 10, off = ["link_down", "burst"], repeat_s = 5 }
[channels]
a = { kind = "counter", unit = "L", column = "A" }
b = { kind = "flow", unit = "L/s", mqtt = { broker = "b", topic = "t" } }
c = { kind = "level", unit = "m" }
[zones.town]
inflow = ["a"]
outflow = ["b"]
tanks = [{ level = "c", area_m2 = 9 }]
exclude = [{ from = 2025-03-01, to = 2025-03-01 }]
modbus_base = 0
[zones.house]
type = "building"
inflow = ["b"]
parent = "town"
alarms = { leak_percent = 40 }
"""


def load(folder, centre=CENTRE, **gateways):
    (folder / "g").mkdir()
    for name, text in gateways.items():
        (folder / f"g/{name}.toml").write_text(text)
    (folder / "centre.toml").write_text(centre)
    return load_config(folder / "centre.toml")


def test_the_examples_load(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "deploy/examples/fleet", tmp_path / "fleet")
    monkeypatch.setenv("NIGHTFLOW_FLEET_PASSWORD", "word")
    monkeypatch.setenv("NIGHTFLOW_DATABASE_URL", "postgresql://127.0.0.1/nightflow")
    (folder / "fleet-ca.crt").touch()
    centre = load_config(folder / "centre.toml")
    assert list(centre.zones) == ["north.town", "south.town"]
    assert centre.channels["north.outlet"].modulus == 65536
    assert centre.silent_after_s("north.outlet") == 50 + 3 * 30 + 120
    assert centre.link("north.outlet") == "stations.north"
    alarms = centre.zones["north.town"].alarms
    assert (alarms.nights, alarms.leak_percent.critical) == (2, 45)

    (folder / "gateways/fleet-ca.crt").touch()
    for name in ("north", "south"):
        gateway = load_config(folder / f"gateways/{name}.toml")
        assert gateway.forward.station == gateway.brokers["fleet"].username == name


def test_a_gateway_is_included_under_its_name_without_its_secrets(tmp_path):
    config = load(tmp_path, any_name=GATEWAY)
    town, house = config.zones["east.town"], config.zones["east.house"]
    assert town.channels == ("east.a", "east.b", "east.c")
    assert (house.parent, town.modbus_base) == ("east.town", None)
    assert config.excluded_s("east.town") == [(1740767400, 1740853800)]  # midnight in Kolkata
    assert (town.alarms.leak_percent.warning, house.alarms.leak_percent.warning) == (20, 40)
    assert town.alarms.off == ("burst",)
    assert not config.notify
    assert config.channels["east.b"].mqtt is None


@pytest.mark.parametrize(
    ("gateways", "cause"),
    [
        ({}, 'centre.toml: centre.gateways: no file matches "g/'),
        ({"a": GATEWAY, "b": GATEWAY}, r'b.toml: forward.station: .*a.toml is "east" too'),
        ({"a": 'timezone = "UTC"'}, "a.toml: forward: is required"),
        ({"a": GATEWAY.replace('"east"', '"e.1"')}, "a.toml: forward.station: should be 1 to 64"),
        ({"a": GATEWAY.replace('"L/s"', '"L/x"')}, "a.toml: channels.b.unit: "),
        ({"a": GATEWAY.replace('["a"]', '["d"]')}, 'a.toml: zones.town.inflow: "d" is not in'),
    ],
)
def test_a_fault_names_the_file_that_has_it(tmp_path, gateways, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, **gateways)


@pytest.mark.parametrize(
    ("centre", "cause"),
    [
        (CENTRE.replace('broker = "b"', 'broker = "c"'), 'centre.broker: "c" is not in'),
        (CENTRE.replace("gateways", "gateway"), 'did you mean "gateways"'),
        (CENTRE.replace("{ b", '{ topic = "a/#", b'), "centre.topic: should be a topic"),
        (CENTRE + 'forward = { broker = "b", station = "s" }', "a centre cannot forward"),
        (CENTRE + "zones = 3", "zones: should be a table"),
    ],
)
def test_a_centres_own_faults(tmp_path, centre, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, centre, a=GATEWAY)
