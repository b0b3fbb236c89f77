"""Flows that cannot be believed, and regular ones that can."""

import numpy as np
import pytest

from nightflow.series.types import Flag
from tests.findings.zones import (
    DAYS,
    flow,
    found,
    hour,
    kinds,
    meters,
    reason,
    run,
    since,
    time_s,
    warnings,
)
from tests.method.zones import pattern

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("clock", [3, 9, 21])
def test_a_frozen_meter_is_named_and_teaches_nothing(clock):
    sound, frozen = flow(), since(40, clock, 96)
    result = run(np.where(frozen, sound[40, clock], sound))
    (finding,) = found(result)
    assert (finding.kind, finding.subject, result.events) == ("meter_frozen", "q", [])
    assert "Channel: q." in finding.evidence
    times_s = finding.started_at_s, finding.raised_at_s, finding.ended_at_s
    assert times_s == (time_s(40, clock), time_s(40, clock + 3), time_s(44, clock))
    assert (reason(result, 42), result.days[42]["supplied_m3"]) == ("day.meter_frozen", None)
    missing = run(np.where(frozen, np.nan, sound))
    assert result.days[45:] == missing.days[45:]


def test_one_frozen_meter_among_two_is_the_one_named():
    first, second = flow(1).ravel() / 2, flow(2).ravel() / 2
    second[hour(40, 9) : hour(43)] = second[hour(40, 9)]
    result = run(first + second, fields=meters(first, second), inflow=("east", "west"))
    (finding,) = found(result)
    assert (finding.kind, finding.subject, finding.ended_at_s) == (
        "meter_frozen",
        "west",
        time_s(43),
    )
    assert (result.events, reason(result, 41)) == ([], "day.meter_frozen")


def test_a_meter_that_sticks_every_night_is_one_finding():
    flows = flow()
    flows[40:44, 1:6] = 91.7
    (finding,) = found(run(flows))
    assert (finding.started_at_s, finding.ended_at_s) == (time_s(40, 1), time_s(43, 6))


@pytest.mark.parametrize("marker", [32767, 3276.7, 65535 * 3.6, -9999, 32767 / 4 + 60, 4e9])
@pytest.mark.parametrize("day", [1, 40])
def test_a_marker_is_no_water(marker, day):
    flows = flow()
    flows[day, 2] = marker
    result = run(flows)
    assert (kinds(found(result)), result.events) == (["meter_frozen"], [])
    assert result.days[day]["supplied_m3"] == pytest.approx(flow()[day].sum(), rel=0.01)
    assert "day.meter_frozen" in warnings(result, day)


def test_a_huge_burst_in_a_small_zone_is_no_marker():
    result = run(flow() / 100 + 60 * since(40, 12, 4))
    assert (found(result), kinds(result.events)) == ([], ["burst"])


@pytest.mark.parametrize("hours", [2, 30, 72])
def test_a_stopped_flow(hours):
    wander = np.random.default_rng(0).normal(0, 0.05, (DAYS, 24))
    result = run(np.where(since(40, 2, hours), wander, flow()))
    (finding,) = found(result)
    assert (finding.kind, finding.raised_at_s) == ("no_flow", time_s(40, 3))
    assert (finding.ended_at_s, result.events) == (time_s(40, 2 + hours), [])
    assert reason(result, 40) == "day.flow_stopped"


def test_water_that_comes_in_unmetered_reverses_the_night():
    result = run(flow() - 95 * since(40, 10, 5 * 24))
    (finding,) = (one for one in found(result) if one.kind == "reverse_flow")
    assert time_s(45) < finding.ended_at_s < time_s(45, 10)
    assert (result.events, reason(result, 43), reason(result, 46)) == ([], "day.reverse_flow", None)


def test_a_meter_fitted_backwards():
    result = run(-flow())
    assert kinds(found(result)) == ["reverse_flow"]
    assert {reason(result, day) for day in range(DAYS)} == {"day.reverse_flow"}


def household_use(seed):
    draws = np.random.default_rng(seed).poisson(3 * pattern(0.02).clip(0), (DAYS, 24))
    return draws * 0.01


REGULAR = {
    "constant": np.full((DAYS, 24), 5.0),
    "worked example": np.tile(
        np.where((np.arange(24) >= 1) & (np.arange(24) < 5), 4, 12), (DAYS, 1)
    ),
    "coarse meter": np.diff(np.floor(np.cumsum(flow() / 60)), prepend=0),
    "true zero nights": np.where(pattern(0.1) < 0.2, 0, flow() / 100),
    "office": np.where((np.arange(DAYS)[:, None] % 7 < 5) & (pattern(0.1) > 1), flow() / 100, 0),
    "household": household_use(1),
}


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize("kind", ["station", "building"])
def test_a_series_that_was_always_regular_is_no_fault(name, kind):
    assert found(run(REGULAR[name], type=kind)) == []


def test_a_building_whose_leak_is_mended_may_stand_still():
    use = np.where(pattern(0.1) < 0.2, 0, flow() / 300)
    assert found(run(use + 0.2 * ~since(30), type="building")) == []


def test_a_source_that_sends_only_changes_may_be_silent_for_a_night():
    def held(hours):
        flows, silent = flow(), since(40, 0, hours)
        flags = {"flags": silent.ravel() * Flag.HELD.value}
        return kinds(found(run(np.where(silent, flows[40, 0], flows), fields=flags)))

    assert (held(5), held(30)) == ([], ["meter_frozen"])


def test_a_first_day_on_a_wrong_scale_does_not_stay_the_usual_flow():
    flow_m3h = flow()
    flow_m3h[0] *= 1e6
    result = run(flow_m3h)
    (finding,) = found(result)
    assert finding.kind == "no_flow"
    assert finding.ended_at_s <= time_s(5)
    assert all(day["leak_m3"] is not None for day in result.days[5:])
