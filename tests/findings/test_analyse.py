"""Findings as `nightflow analyse` gives them."""

import json

import numpy as np
import pytest

from tests.findings.zones import FIRST, flow, since
from tests.support import basics

CONFIG = """timezone = "UTC"
[channels.a]
kind = "flow"
unit = "m3/h"
[channels.b]
kind = "flow"
unit = "m3/h"
[zones.north]
inflow = ["a"]
neighbours = ["{name}"]
[zones.south]
inflow = ["b"]
"""


@pytest.fixture
def analyse(tmp_path):
    moved = 12 * since(40, 11)
    north = np.where(since(58, 9), 120.5, flow(1) + moved).ravel()
    times = np.datetime64(FIRST, "m") + np.arange(len(north)) * 60
    rows = [
        f"{t},{a:.3f},{b:.3f}" for t, a, b in zip(times, north, (flow(2) - moved).flat, strict=True)
    ]
    (tmp_path / "flows.csv").write_text("\n".join(["time,a,b", *rows]))

    def run(*options, name="south"):
        (tmp_path / "zones.toml").write_text(CONFIG.format(name=name))
        return basics.nightflow(
            "analyse", tmp_path / "flows.csv", "--config", tmp_path / "zones.toml", *options
        )

    return run


def test_a_zone_asked_for_alone_still_has_the_neighbour_that_declared_it(analyse):
    (zone,) = json.loads(analyse("--json", "--zone", "south").stdout)["zones"]
    learning, transfer = zone["findings"]
    assert (zone["events"], learning["started_at"]) == ([], "2024-02-05T00:00:00+00:00")
    assert (transfer["kind"], transfer["subject"]) == ("transfer", "north")


def test_the_text_says_what_to_check(analyse):
    text = " ".join(analyse().stdout.split())
    assert "north: meter frozen, since 2024-04-03 09:00. The flow stays at exactly 120.5" in text
    assert "The first weeks were not fully watched" in text


@pytest.mark.parametrize(("name", "complaint"), [("suoth", '"south"'), ("north", "its own")])
def test_a_neighbour_must_be_another_zone(analyse, name, complaint):
    done = analyse(name=name)
    assert done.returncode == 2
    assert "zones.north.neighbours" in done.stderr and complaint in done.stderr


def test_a_counter_that_stops_beside_another_is_named(tmp_path):
    halves_m3 = (flow(1) / 2, flow(2) / 2 * ~since(50, 9))
    counts = [np.cumsum([0, *half_m3.flat]) for half_m3 in halves_m3]
    times = np.datetime64(FIRST, "m") + np.arange(len(counts[0])) * 60
    rows = [f"{t},{a:.2f},{b:.2f}" for t, a, b in zip(times, *counts, strict=True)]
    (tmp_path / "counts.csv").write_text("\n".join(["time,a,b", *rows]))
    channels = "".join(f'[channels.{name}]\nkind = "counter"\nunit = "m3"\n' for name in "ab")
    config = tmp_path / "zones.toml"
    config.write_text(f'timezone = "UTC"\n{channels}[zones.north]\ninflow = ["a", "b"]\n')
    done = basics.nightflow("analyse", tmp_path / "counts.csv", "--config", config, "--json")
    (zone,) = json.loads(done.stdout)["zones"]
    _, dead = zone["findings"]
    assert (dead["kind"], dead["subject"], zone["events"]) == ("meter_frozen", "b", [])
    assert [day["status"] for day in zone["days"][49:53]] == ["ok", *3 * ["insufficient_data"]]
