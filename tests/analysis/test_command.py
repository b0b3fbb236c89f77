"""`nightflow analyse`, as a user runs it."""

import gzip
import json
import os
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.analysis.town import START, flow_m3h, hourly, leaking
from tests.support.basics import nightflow, shared_file

ROME = ("--timezone", "Europe/Rome")
TOWN = """
timezone = "Europe/Rome"
currency = "EUR"
channels.a = { kind = "flow", unit = "m3/h" }
channels.b = { kind = "flow", unit = "m3/h" }
channels.c = { kind = "flow", unit = "m3/h" }
zones.small = { inflow = ["a"], population = 100, tariff_per_m3 = 2 }
zones.large = { inflow = ["b"], population = 9000, tariff_per_m3 = 0.5 }
zones.house = { inflow = ["c"], type = "building", parent = "large" }
"""


@pytest.fixture
def town(tmp_path):
    columns = {"a": leaking(10), "b": leaking(20), "c": leaking(1, use_m3h=5, k=0.24)}
    (tmp_path / "town.csv").write_bytes(hourly(columns))
    (tmp_path / "town.toml").write_text(TOWN)
    return tmp_path / "town.csv", "--config", tmp_path / "town.toml"


def zones(*arguments):
    done = nightflow("analyse", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return {zone["zone"]: zone for zone in json.loads(done.stdout)["zones"]}


def test_ranks_buildings_and_methods_over_a_period(town):
    found = zones(*town, "--compare", "--rank-by", "cost", "--from", "2024-01-16")
    assert {name: zone["priority"]["rank"] for name, zone in found.items()} == {
        "small": 1,
        "large": 2,
        "house": None,
    }
    large = found["large"]
    assert [day["date"] for day in large["days"]] == ["2024-01-16", "2024-01-17"]
    assert large["priority"]["cost"] == pytest.approx(large["priority"]["loss_m3"] / 2)
    assert [building["zone"] for building in large["split"]["buildings"]] == ["house"]
    methods = {figure["method"]: figure for figure in large["compare"]}
    assert (methods["10"]["leak_m3"], methods["10"]["days"]) == (pytest.approx(480), 2)
    assert methods["1"]["leak_m3"] == pytest.approx(24 * (120 - 6))
    assert methods["9"]["missing"] == ["pressure"]


def test_the_table_puts_the_worst_zone_first(town):
    text = nightflow("analyse", *town, "--compare", env={**os.environ, "COLUMNS": "120"}).stdout
    rows = [line.split() for line in text.splitlines()[4:7]]
    assert [row[0] for row in rows] == ["large", "small", "house"]
    assert all(row[4].endswith("*") for row in rows)  # a lowest flow is no calibration
    for part in ("* Uncalibrated", "EUR/d", "street network", "needs pressure", "No events."):
        assert part in text


def test_a_narrow_ascii_terminal_and_a_strange_name(tmp_path):
    path = tmp_path / "one.csv"
    path.write_bytes(hourly({"[red]Юг\x1b]0;x and a very long name, m³/h": leaking(10)}))
    env = {**os.environ, "COLUMNS": "40", "PYTHONIOENCODING": "ascii"}
    text = nightflow("analyse", path, *ROME, env=env).stdout
    assert max(map(len, text.splitlines())) <= 40
    assert "[red]??" in text
    assert "\x1b" not in text
    assert any(line.split()[:1] == ["2024-01-16"] and " 240 " in line for line in text.splitlines())


def test_an_event_is_raised_only_by_the_data_there_is(tmp_path):
    random, onset = np.random.default_rng(1), START + timedelta(days=60, hours=10)
    columns = {"q": lambda time: flow_m3h(time, 10 + 150 * (time >= onset)) + random.normal(0, 1)}
    path = tmp_path / "burst.csv"
    path.write_bytes(hourly(columns, 60 * 24 + 15))
    event = zones(path, *ROME, "--unit", "m3/h")["q"]["events"][-1]
    assert (event["kind"], event["size_m3h"]) == ("burst", pytest.approx(150, rel=0.2))
    assert onset < datetime.fromisoformat(event["raised_at"]) <= onset + timedelta(hours=5)
    assert event["started_at"].endswith("+01:00")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--unit", "L/s"), "line 2: the time has no offset from UTC; give its time zone with"),
        (("--timezone", "Rome"), '--timezone: "Rome" is not a time zone; did you mean'),
        ((*ROME, "--unit", "L/s", "--rank-by", "km"), "needs zones with mains_km"),
        ((*ROME, "--unit", "L/s", "--to", "2020-01-01"), "the file has 2024-01-15 to 2024-01-17"),
        (("--date-order", "us"), "not one of dmy, mdy, ymd"),
    ],
)
def test_bad_input_exits_2(town, arguments, message):
    done = nightflow("analyse", town[0], "--json", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_real_household_counters_from_a_compressed_long_file(tmp_path):
    path = tmp_path / "daiad.csv.gz"
    path.write_bytes(gzip.compress(shared_file("data/daiad_counters.csv").read_bytes(), 1))
    found = zones(path, "--timezone", "Europe/Madrid", "--unit", "L")
    used_m3 = [sum(day["supplied_m3"] or 0 for day in zone["days"]) for zone in found.values()]
    assert used_m3 == pytest.approx([81.416, 69.633, 106.659, 163.758, 176.068, 48.662], rel=0.005)


def test_a_long_file_gives_the_same_on_one_core_as_on_all(tmp_path):
    columns = {f"zone {n}": leaking(n) for n in range(42)}
    (file := tmp_path / "long.csv").write_bytes(hourly(columns, hours=100 * 24))
    call = ("analyse", file, *ROME, "--unit", "m3/h", "--json")
    one_core = {min(os.sched_getaffinity(0))}
    alone = nightflow(*call, preexec_fn=lambda: os.sched_setaffinity(0, one_core))
    assert json.loads(alone.stdout)["zones"][41]["days"][0]["leak_m3"] == pytest.approx(41 * 24)
    assert nightflow(*call).stdout == alone.stdout
