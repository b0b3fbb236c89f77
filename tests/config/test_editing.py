"""Editing the configuration file for the page: what is kept, hidden and refused."""

import os
import tomllib
from contextlib import nullcontext

import pytest

from nightflow.outputs.setup.file import ConfigFile, Controls, Stale
from nightflow.outputs.setup.keys import Change
from nightflow.outputs.setup.sheet import read_zones
from nightflow_drivers import InputError

TEXT = """# Station 7
timezone = "UTC"  # the night's clock

[brokers.town]
url = "mqtt://127.0.0.1:1883"
username = "meters"
password = "hunter2"  # until May: hunter1

[channels.outlet]
kind = "counter"
unit = "L"  # by the plate
mqtt = { broker = "town", topic = "a" }

[zones.north]
inflow = ["outlet"]
alarms = { leak_percent = 30, nights = 2 }

# The old town
[zones.south]
inflow = ["outlet"]

[zones.south.alarms]
nights = 3
# The end
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "station.toml").write_text(TEXT)
    path.chmod(0o640)
    return ConfigFile(path, Controls(lambda _: None, lambda _: None, nullcontext))


def draft(file, table, name, values=None, action="edit"):
    change = Change(table=table, name=name, action=action, values=values or {})
    return file.draft(file.version(file.read()), [change])


def undo(file):
    file.save(file.draft(file.version(file.read()), None))


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_an_edit_changes_its_own_line_and_can_be_undone(file, line_end):
    file.path.write_bytes(before := TEXT.replace("\n", line_end).encode())
    file.save(made := draft(file, "channels", "outlet", {"unit": "m3"}))
    assert made.difference == ["  [channels.outlet]", '- unit = "L"', '+ unit = "m3"']
    assert file.read() == before.replace(b'"L"', b'"m3"')
    assert {each.stat().st_mode & 0o777 for each in file.path.parent.iterdir()} == {0o640}
    undo(file)
    assert file.read() == before


@pytest.mark.parametrize("zone", ["north", "south"])
def test_a_removal_keeps_the_comments_around_it(file, zone):
    text = draft(file, "zones", zone, action="remove").new.decode()
    assert set(tomllib.loads(text)["zones"]) == {"north", "south"} - {zone}
    assert text.count("#") == TEXT.count("#")


@pytest.mark.parametrize(
    "zones",
    [
        'zones = { a = { inflow = ["m"] } }',
        'zones.a.inflow = ["m"]\nzones.a.alarms.nights = 2',
        '[zones]\na = { inflow = ["m"] }',
        '[zones.a]\ninflow = ["m"]\n[http]\n[zones.a.alarms]\nnights = 2',
    ],
)
def test_each_way_to_write_a_table_is_edited(file, zones):
    file.path.write_text(f'timezone = "UTC"\n{zones}\n[channels.m]\nkind = "flow"\nunit = "L/s"')
    name, limit = 'b."c"]', {"warning": 1, "critical": 2.5}
    file.save(draft(file, "zones", "a", {"alarms.leak_m3": limit, "label": "A"}))
    file.save(made := draft(file, "zones", name, {"inflow": ["m"]}, "add"))
    assert made.config.zones["a"].alarms.leak_m3.critical == 2.5
    assert list(draft(file, "zones", "a", action="remove").config.zones) == [name]


def test_secrets_and_comments_stay_out_of_the_difference(file):
    made = draft(file, "brokers", "town", {"url": "mqtt://u:p@127.0.0.2", "password": "hunter3"})
    assert made.difference[1:] == [f"{s} {k} = •••" for k in ("url", "password") for s in "-+"]


@pytest.mark.parametrize(
    ("table", "name", "values", "cause"),
    [
        ("brokers", "town", {"url": "mqtt://127.0.0.2"}, "not sent to a new address"),
        ("brokers", "town", {"password": {"env": "HOME"}}, "does not take"),
        ("brokers", "town", {"password": {"file": "station.toml"}}, "does not take"),
        ("brokers", "town", {"password.file": "station.toml"}, "only in the file"),
        ("brokers", "town", {"ca_file": "station.toml"}, "only in the file"),
        ("brokers", "town", {"url": "mqtt://u:hunter3@:x", "password": "hunter3"}, "host or port"),
        ("", "", {"data_dir": "other"}, "only in the file"),
        ("http", "", {"listen": "127.0.0.1:1"}, "only in the file"),
        ("channels", "outlet", {"modbus": {"profile": "station.toml"}}, "does not take"),
        ("channels", "outlet", {"modbus.profile": "station.toml"}, "only in the file"),
        ("buses", "new", {"url": "rtu:///dev/ttyS0/../../srv/notes"}, "name a serial port"),
        ("notify", "new", {"apprise": "tgram://1:a/2?template=notes"}, "only in the file"),
        ("zones", "north", {"inflow": ["outlt"]}, 'did you mean "outlet"'),
        ("zones", "east", {"label": "E"}, "not in the file"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(file, table, name, values, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        draft(file, table, name, values)
    assert "hunter" not in str(refusal.value)


def test_an_edit_by_hand_is_never_overwritten(file):
    file.save(draft(file, "zones", "north", {"label": "N"}))
    version, made = file.version(file.read()), draft(file, "zones", "north", {"label": "M"})
    file.path.write_bytes(by_hand := file.read() + b"# mine\n")
    with pytest.raises(Stale):
        file.save(made)
    with pytest.raises(Stale):
        file.draft(version, [])
    with pytest.raises(InputError, match="not made on this page"):
        undo(file)
    assert file.read() == by_hand


def test_a_refused_reload_puts_the_file_and_the_way_back_as_they_were(file):
    def refuse(_):
        raise InputError("the port is taken")

    file.save(first := draft(file, "zones", "north", {"label": "N"}))
    refusing = ConfigFile(file.path, Controls(lambda _: None, refuse, nullcontext))
    with pytest.raises(InputError, match="port is taken"):
        refusing.save(draft(refusing, "zones", "north", {"label": "M"}))
    assert file.read() == first.new
    undo(file)
    assert file.path.read_text() == TEXT


def test_a_file_that_cannot_be_written_is_named_and_left_whole(file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    made = draft(file, "zones", "north", {"label": "N"})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="cannot be written: No space"):
        file.save(made)
    monkeypatch.setattr(os, "access", lambda *_: False)  # modes do not bind root
    with pytest.raises(InputError, match=r"may not write .*station\.toml"):
        file.save(made)
    assert [each.read_text() for each in file.path.parent.iterdir()] == [TEXT]


def test_a_row_gives_a_zone_and_its_meter():
    sheet = "Ours\nZone;Mains km;kind;unit;bus;address;inflow\nЮг;1,5;Flow;L/s;b;4;\nb;;;;;;x, y"
    sheet += "\nTotal;1,5"
    assert [(c.path, c.values) for c in read_zones(sheet.encode(), "z.csv")] == [
        (
            ("channels", "Юг"),
            {"kind": "flow", "unit": "L/s", "modbus.bus": "b", "modbus.address": 4},
        ),
        (("zones", "Юг"), {"mains_km": 1.5, "inflow": ["Юг"]}),
        (("zones", "b"), {"inflow": ["x", "y"]}),
    ]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("zone,populaton\na,1", 'line 1: .*did you mean "population"'),
        ("zone,population\na,1\nb,many", 'line 3: population: "many"'),
        ("zone;population\na;1.200", "line 2: population"),
        ("zone,population\na,1\na,2", 'line 3: "a" is given twice'),
        ("zone,population\na,1\n,2", "line 3: the zone has no name"),
        ("zone,population\n", "no row names"),
    ],
)
def test_a_bad_sheet_is_refused_with_its_line(sheet, cause):
    with pytest.raises(InputError, match=cause):
        read_zones(sheet.encode(), "z.csv")
