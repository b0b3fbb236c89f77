"""Finding the reference."""

import json
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest

from nightflow.method.calibration import ZoneData, calibrate
from nightflow.method.settings import ZoneMethod
from nightflow_drivers import InputError
from tests.method.zones import (
    best_m3h,
    bills_of,
    days_of,
    has_heads,
    held,
    hours_of,
    pattern,
    restated_days,
    restated_m3h,
    survey,
    weekly_use,
)
from tests.support.basics import nightflow


def zone(flow, head_m=None, **keys):
    hours = hours_of(flow, head_m)
    return ZoneData(ZoneMethod(**keys), hours, has_heads(hours))


def house(people, leak_m3h, head_m=None, **keys):
    head = np.full(24, 40.0) if head_m is None else head_m
    flow = people / 125 * pattern(0.2) + leak_m3h * (head / head.mean()) ** 0.5
    heads = None if head_m is None else [head] * 14
    return zone([flow] * 14, heads, type="building", population=people, **keys)


@pytest.mark.parametrize("days", [7, 9, 14])
def test_a_survey_gives_the_weeks_reference_and_its_lines_work(days):
    use = weekly_use(42)
    old = {"from": datetime(2020, 1, 1).date(), "k_reference": 0.3}
    data = zone(use + 20, survey=survey(20, days=days), references=old)
    (result,) = calibrate({"north": data})
    assert result["k_reference"] == pytest.approx(use[:, 1:5].mean() / use.mean(), abs=0.0005)
    assert (result["route"], result["days"], result["upper_bound"]) == ("survey", days, False)

    after = days_of(data.hours, **tomllib.loads(result["toml"]))
    assert [day["k_reference"] for day in after[days - 1 : days + 1]] == [
        0.3,
        result["k_reference"],
    ]
    assert best_m3h(after)[0, 21:] == pytest.approx(20, abs=0.3)


def test_a_short_survey_has_more_doubt():
    flow = weekly_use(14, noise=0.03) + 20
    short, long = (calibrate({"z": zone(flow, survey=survey(20, days=n))})[0] for n in (2, 14))
    assert short["doubt"] > 3 * long["doubt"]
    assert abs(short["k_reference"] - long["k_reference"]) < short["doubt"]


@pytest.mark.parametrize(
    ("bad", "complaint"), [(survey(90), "does not fit the flows"), (survey(5, 30), "no usable day")]
)
def test_an_impossible_survey_is_refused(bad, complaint):
    with pytest.raises(InputError, match=f"zones.north: .*{complaint}"):
        calibrate({"north": zone(weekly_use(14) + 20, survey=bad)})


def test_the_papers_three_houses_give_k_house():
    zones = {
        f"house {k}": zone([pattern(k)] * 7, type="building", parent="station")
        for k in (0.40, 0.27, 0.25)
    }
    zones |= {"station": zone([pattern(0.6)] * 7), "other": house(100, 5)}
    (result,) = calibrate(zones, ["station"])
    assert (result["route"], round(result["k_reference"], 2)) == ("buildings", 0.31)
    assert 0.05 < result["doubt"] < 0.1


def test_a_sample_of_buildings_allows_for_a_customer_who_draws_all_night():
    homes = weekly_use(60, k=0.25, noise=0.02)
    flow = homes + 20 + 10  # a dairy, and a leak of 240 m³ a day
    zones = {
        f"block {n}": zone(homes[:28] / 50, type="building", parent="station") for n in range(5)
    }
    (result,) = calibrate(zones | {"station": zone(flow[:28])}, ["station"])
    keys = tomllib.loads(result["toml"])
    days = restated_days(hours_of(flow), **keys)
    for estimate in best_m3h(days)[:, 28:], restated_m3h(days):
        assert held(estimate, 10) == 1
        assert estimate[2].max() < 42  # the sample still bounds the leak from above
    days = restated_days(hours_of(flow), bills_of(homes.sum(axis=1) + 480, days=20), **keys)
    assert best_m3h(days)[0, 20:] == pytest.approx(10, abs=2)


def test_at_constant_pressure_the_rule_cannot_decide():
    zones = {f"h{i}": house(100 + 40 * i, leak) for i, leak in enumerate([0.3, 0.05, 0.6, 0.4])}
    results = calibrate(zones)
    lowest = days_of(zones["h1"].hours)[0]["k_night"]
    assert [r["k_reference"] for r in results] == pytest.approx([lowest] * 4, abs=0.0005)
    assert all(r["route"] == "similar" and r["upper_bound"] for r in results)
    assert "flat" in " ".join(results[0]["explanation"])
    assert "upper_bound = true" in results[0]["toml"]


def unlike_pressures(count):
    return {
        f"h{i}": house(200, 0.2 + 0.1 * (i % 3), 40 - 20 * (i % 2) * (pattern(0.2) - 1))
        for i in range(count)
    }


def test_unlike_pressures_let_the_rule_decide():
    (result,) = calibrate(unlike_pressures(12), ["h0"])
    assert not result["upper_bound"]
    assert abs(result["k_reference"] - 0.2) <= result["doubt"] <= 0.1


def test_scatter_between_buildings_is_not_taken_for_a_minimum():
    zones = unlike_pressures(12)
    for seed in range(10):
        people = np.random.default_rng(seed).normal(200, 20, 12).astype(int).tolist()
        scattered = {
            name: ZoneData(ZoneMethod(type="building", population=count), data.hours, True)
            for (name, data), count in zip(zones.items(), people, strict=True)
        }
        assert calibrate(scattered, ["h0"])[0]["upper_bound"]


def test_a_route_that_does_not_suit_says_what_it_needs():
    with pytest.raises(InputError, match="names it as its `parent`"):
        calibrate({"north": zone(weekly_use(7))}, route="buildings")


CONFIG = """
timezone = "UTC"
[channels.a]
kind = "flow"
unit = "m3/h"
[zones.north]
inflow = ["a"]
"""
SURVEY = ["--from", "2024-01-01", "--to", "2024-01-07", "--leak-m3h", "20"]


@pytest.fixture
def folder(tmp_path):
    rows = [
        f"{datetime(2024, 1, 1) + timedelta(hours=hour):%Y-%m-%d %H:%M},{a:.4f},{a - 10:.4f}"
        for hour, a in enumerate(np.tile(100 * pattern(0.4) + 20, 10))
    ]
    (tmp_path / "flows.csv").write_text("\n".join(["time,a,b", *rows]))
    (tmp_path / "station.toml").write_text(CONFIG)
    return tmp_path


def test_the_commands_lines_go_into_the_configuration(folder):
    done = nightflow("calibrate", "flows.csv", "--config", "station.toml", *SURVEY, cwd=folder)
    assert done.stdout.startswith("north: the reference is 0.400 ±"), done.stderr
    lines = done.stdout[done.stdout.index("references = [") :]
    (folder / "station.toml").write_text(CONFIG + lines)
    done = nightflow("analyse", "flows.csv", "--config", "station.toml", "--json", cwd=folder)
    last = json.loads(done.stdout)["zones"][0]["days"][-1]
    assert (last["calibrated"], last["leak_m3"]) == (True, pytest.approx(480, abs=0.1))


def test_columns_as_similar_buildings(folder):
    plain = ["flows.csv", "--timezone", "UTC", "--unit", "m3/h", "--json"]
    people = ["--population", "a=9000", "--population", "b=8000"]
    results = json.loads(nightflow("calibrate", *plain, *people, cwd=folder).stdout)["calibrations"]
    assert [(r["route"], r["k_reference"]) for r in results] == [("similar", 0.455)] * 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "give a FILE"),
        (["flows.csv", "--leak-m3h", "3"], "--from and --to"),
        (["flows.csv", "--from", "yesterday"], "--from: 'yesterday' is not a date"),
        (["flows.csv", "--timezone", "UTC", "--unit", "L/s", *SURVEY], "choose with --zone: a, b"),
    ],
)
def test_bad_arguments(folder, arguments, complaint):
    done = nightflow("calibrate", *arguments, cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr


def test_the_stored_series_give_what_the_file_gives(folder):
    config = ["--config", "station.toml"]
    assert nightflow("import", "flows.csv", *config, cwd=folder).returncode == 0
    stored, filed = (
        nightflow("calibrate", *file, *config, *SURVEY, "--json", cwd=folder)
        for file in ([], ["flows.csv"])
    )
    assert json.loads(stored.stdout) == json.loads(filed.stdout), stored.stderr
