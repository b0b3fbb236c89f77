"""`nightflow.analyse`, as a notebook uses it."""

import dataclasses
import json
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

import nightflow
from tests.analysis.town import flow_m3h
from tests.files.saving import moments
from tests.support import basics

ROME = {"timezone": "Europe/Rome", "unit": "m3/h"}
# Ten weeks across the autumn change of the clocks, with a leak from the 50th day.
TIMES = list(moments(datetime(2024, 9, 1, 22, tzinfo=UTC), 70 * 24 + 1))
NOISE = np.random.default_rng(1).normal(0, 0.5, len(TIMES))
FLOWS = np.array([flow_m3h(t, 10 + 15 * (i > 1200)) for i, t in enumerate(TIMES)]) + NOISE
FLOWS[300:310] = np.nan
NAIVE = [time.replace(tzinfo=None) for time in TIMES]


@pytest.fixture(scope="module")
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("python") / "flows.csv"
    rows = (f"{time.isoformat()},{flow}\n" for time, flow in zip(TIMES, FLOWS, strict=True))
    path.write_text("time,north\n" + "".join(rows))
    return path


@pytest.fixture(scope="module")
def expected(file):
    return nightflow.analyse(file, **ROME)


def as_json(records):
    plain = [dataclasses.asdict(record) for record in records]
    return json.loads(json.dumps(plain, default=lambda moment: moment.isoformat()))


def assert_same_as_command(result, *arguments):
    done = basics.nightflow("analyse", *arguments, "--json")
    zones = json.loads(done.stdout)["zones"]
    assert [zone["zone"] for zone in zones] == list(result.zones)
    for zone, ours in zip(zones, result.zones.values(), strict=True):
        for part in ("days", "events", "findings", "repairs"):
            # Codes serve translation, and are no part of the Python API.
            theirs = [{k: v for k, v in one.items() if "code" not in k} for one in zone[part]]
            assert as_json(getattr(ours, part)) == theirs


def test_a_file_gives_the_commands_json_with_types(file, expected):
    assert_same_as_command(expected, file, "--timezone", "Europe/Rome", "--unit", "m3/h")
    north = expected.zones["north"]
    assert north.days[0].date == date(2024, 9, 2)
    assert north.days[0].leak_m3 == pytest.approx(240, rel=0.1)
    assert north.days[12].leak_m3 is None
    (rise,) = (event for event in north.events if event.kind == "leak_rise")
    assert rise.started_at == TIMES[1201]
    assert rise.size_m3h == pytest.approx(15, rel=0.05)


def test_a_configured_counter_gives_the_commands_repairs(tmp_path):
    counts = np.arange(100) * 500.0 + 7000
    counts[40] = 0
    config, path = tmp_path / "station.toml", tmp_path / "counts.csv"
    config.write_text(
        'timezone = "Europe/Rome"\nzones.north.inflow = ["outlet"]\n'
        'channels.outlet = { kind = "counter", unit = "L", scale = 10 }'
    )
    path.write_text("time,outlet\n" + "\n".join(map("{},{}".format, NAIVE, counts)))
    result = nightflow.analyse({"time": NAIVE[:100], "outlet": counts}, config=str(config))
    assert [repair.kind for repair in result.zones["north"].repairs] == ["dropout"]
    assert_same_as_command(result, path, "--config", config)


@pytest.mark.parametrize(
    "times",
    [TIMES, NAIVE, np.array(NAIVE, "M8[ns]"), np.array([time.timestamp() for time in TIMES])],
    ids=["aware", "naive", "datetime64", "unix"],
)
def test_arrays_give_the_files_result(times, expected):
    assert nightflow.analyse({"time": times, "north": FLOWS}, **ROME) == expected


def test_masked_values_and_none_are_gaps(expected):
    masked = np.ma.array(np.nan_to_num(FLOWS), mask=np.isnan(FLOWS))
    for flows in (masked, masked.tolist()):
        assert nightflow.analyse({"time": TIMES, "north": flows}, **ROME) == expected


def test_pandas_gives_the_files_result(pd, expected):
    aware = pd.DataFrame({"north": FLOWS}, pd.DatetimeIndex(TIMES))
    column = aware.rename_axis("when").reset_index()
    for frame in (
        aware,
        aware["north"],
        aware.tz_localize(None),
        aware.tz_convert("UTC"),
        aware.tz_convert("America/New_York"),
        aware.astype("Float64"),
        column.dropna().sample(frac=1, random_state=1),
        column.set_index("when", drop=False),
        column.melt("when", var_name="meter").set_index(["meter", "when"]),
    ):
        assert nightflow.analyse(frame, **ROME).zones == expected.zones
    assert nightflow.analyse(aware, unit="m3/h") == expected
    days = pd.DataFrame(expected.zones["north"].days)
    assert days["leak_m3"].dtype == float


@pytest.mark.parametrize("names", [[0, 1, 2], [1, 2, 3], [2023, 2024, 45000], ["a,b", 'c"', "ю;"]])
def test_any_column_names_name_the_zones(pd, names):
    frame = pd.DataFrame(dict.fromkeys(names, FLOWS[:72]), pd.DatetimeIndex(TIMES[:72]))
    assert list(nightflow.analyse(frame, unit="L/s").zones) == list(map(str, names))


def test_utc_is_not_taken_for_local_time_in_silence(pd, caplog):
    series = pd.Series(FLOWS[:72], pd.DatetimeIndex(TIMES[:72]).tz_convert("UTC"))
    (note,) = nightflow.analyse(series, unit="L/s").notes
    assert note == "days and nights are taken in UTC; if that is not local, use `timezone`"
    assert note in caplog.text


GOOD = {"time": NAIVE[:48], "north": FLOWS[:48]}


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (GOOD, {"unit": "L/s"}, 'such as timezone="Europe/Rome"'),
        (GOOD, {"timezone": "UTC"}, 'such as unit="m3/h" or unit="L/s"'),
        (GOOD, {"timezone": "Rome"}, 'did you mean "Europe/Rome"?'),
        (GOOD, ROME | {"stamps": "mid"}, "`stamps`: 'mid' is not one of start, end"),
        (GOOD, ROME | {"zones": "south"}, '`zones`: there is no zone "south"'),
        (GOOD | {"north": FLOWS[:47]}, ROME, '"north" has 47 values, but "time" has 48'),
        (GOOD | {"north": np.ones((48, 2))}, ROME, '"north" is not a one-dimensional array'),
        (GOOD | {"north": [*FLOWS[:47], np.inf]}, ROME, 'data: row 47: column "north"'),
        (GOOD | {"time": [None, *NAIVE[1:48]]}, ROME, "data: row 0: the time is missing"),
        ({"north": FLOWS[:48]}, ROME, "data: it needs times"),
        ("absent--file.csv", ROME, "absent--file.csv: cannot read it"),
    ],
)
def test_bad_input_names_the_place_and_the_keyword(data, keywords, message):
    with pytest.raises(nightflow.InputError, match=re.escape(message)):
        nightflow.analyse(data, **keywords)


def test_a_bare_array_is_told_what_to_be():
    with pytest.raises(TypeError, match="a dict of arrays"):
        nightflow.analyse(FLOWS)


def test_the_import_is_cheap_and_pandas_is_never_needed(file):
    code = (
        "import sys, nightflow; assert not {'numpy', 'pydantic'} & set(sys.modules); "
        f"nightflow.analyse({str(file)!r}, unit='L/s'); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manuals_examples_run(pd, file, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    monkeypatch.chdir(file.parent)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert "leak_rise" in capsys.readouterr().out
