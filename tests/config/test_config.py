from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightflow.config import load_config, parse_config
from nightflow_drivers import InputError
from tests.support.clock import seconds

BASE = """timezone = "Europe/Samara"
[channels.outlet]
kind = "counter"
unit = "L"
[zones."Север"]
inflow = ["outlet"]
"""


def uncommented_starter():
    text = files("nightflow.config").joinpath("starter.toml").read_text("utf-8")
    lines = [
        line.removeprefix("# ") if " = " in line or "[" in line else line
        for line in text.split("\n")
    ]
    return [line for line in lines if "env =" not in line]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"L"', '"m3/hr"', 'channels.outlet.unit: "m3/hr" is not a unit; did you mean "m3/h"?'),
        ("unit =", "unti =", 'channels.outlet.unti: is not a known key; did you mean "unit"?'),
        ("Samara", "Samarra", 'timezone: "Europe/Samarra" is not a time zone; did you mean'),
        ('timezone = "Europe/Samara"', "", "timezone: is required"),
        ('["outlet"]', '["outlat"]', 'inflow: "outlat" is not in [channels]; did you mean'),
        ('["outlet"]', '"outlet"', "zones.Север.inflow: should be a list"),
        (
            '"counter"\nunit = "L"',
            '"level"\nunit = "m"',
            '"outlet" is a level channel, not counter',
        ),
        ('"L"', '"L"\nscale = 0,5', "line 5, column 10); write numbers with a decimal point"),
        ('"L"', "“L”", "use straight quotes"),
        ('"L"', '"L"\nscale = nan', "channels.outlet.scale: should be a finite number"),
        ('"L"', '"L"\nmodbus = { bus = "x", address = 0, type = "u16" }', '"x" is not in [buses]'),
        ("[channels", 'http.listen = "8000"\n[channels', 'http.listen: "8000" is not HOST:PORT'),
        ("[channels", 'database.url = { env = "UNSET_" }\n[channels', "UNSET_ is not set"),
        ('["outlet"]', '["outlet"]\nparent = "x"', 'parent: "x" is not in [zones]'),
    ],
)
def test_a_mistake_is_named_by_file_key_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"^station\.toml: ") as refusal:
        parse_config(BASE.replace(old, new), "station.toml", tmp_path)
    assert message in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_it_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "station.toml"
    path.write_bytes((BASE + "# Насосная станция\n").replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == parse_config(BASE, "", tmp_path)


def test_paths_and_secrets_start_at_the_file_and_secrets_never_show(tmp_path):
    (tmp_path / "url").write_text("postgresql://me:hunter2@127.0.0.1/db\n")
    config = parse_config('database.url = { file = "url" }\n' + BASE, "", tmp_path)
    assert config.data_dir == tmp_path / "state"
    assert config.database.url.get_secret_value().endswith("hunter2@127.0.0.1/db")
    with pytest.raises(InputError) as refusal:
        parse_config('database.url = "mysql://me:hunter2@db"\n' + BASE, "", tmp_path)
    assert "hunter2" not in f"{config!r}{refusal.value}"


def test_an_excluded_date_is_the_whole_local_day(tmp_path):
    text = BASE + "exclude = [{ from = 2025-03-01, to = 2025-03-01 }]"
    assert parse_config(text, "", tmp_path).excluded_s("Север") == [
        (seconds("2025-03-01T00:00+04:00"), seconds("2025-03-02T00:00+04:00"))
    ]


def test_every_commented_line_of_the_starter_is_valid(tmp_path):
    config = parse_config("\n".join(uncommented_starter()), "", tmp_path)
    assert config.channels["discharge"].mqtt and config.outputs.modbus
    assert config.channels["outlet"].modulus == 2**32


VALUES = ['""', '"x"', "-1", "0", "1e400", "9" * 30, "true", "[]", "[[1]]", "{}", "{ a = 1 }"]
VALUES += ["2025-01-01", "0001-01-01T00:00:00", "01:00:00", '"\\u0000"', '"../.."', '"tcp://["']


@given(st.data())
def test_no_value_ends_in_a_traceback(tmp_path_factory, data):
    lines = uncommented_starter()
    settable = [number for number, line in enumerate(lines) if " = " in line]
    for number in data.draw(st.lists(st.sampled_from(settable), min_size=1, max_size=3)):
        lines[number] = (
            f"{lines[number].partition(' = ')[0]} = {data.draw(st.sampled_from(VALUES))}"
        )
    try:
        assert parse_config("\n".join(lines), "f.toml", tmp_path_factory.getbasetemp()).channels
    except InputError as refusal:
        assert str(refusal).startswith("f.toml: ")
