"""Pressure, neighbours, the clock, the calendar and booster stations."""

from datetime import date

import numpy as np
import pytest

from tests.findings.zones import (
    DAYS,
    FIRST,
    LEAK_M3H,
    flow,
    found,
    head,
    kinds,
    reason,
    run,
    since,
    time_s,
    warnings,
)
from tests.method.zones import survey, weekly_use

pytestmark = pytest.mark.filterwarnings("error")
SURVEYED = {"survey": survey(LEAK_M3H, 7, first=FIRST), "leak_exponent": 1}


@pytest.mark.parametrize(("reading_m", "hours"), [(0, 2), (-12.5, 30), (102, 2), (49.93, 30)])
def test_a_bad_head_falls_back_to_constant_pressure(reading_m, hours):
    result = run(flow(), np.where(since(40, 2, hours), reading_m, head()))
    (finding,) = found(result)
    assert (finding.kind, finding.subject, result.events) == ("pressure_fault", "p", [])
    assert (finding.started_at_s, finding.ended_at_s) == (time_s(40, 2), time_s(40, 2 + hours))
    assert (result.days[40]["formula"], warnings(result, 40)) == (10, ["day.bad_pressure"])
    assert result.days[40]["leak_m3"] == run(flow()).days[40]["leak_m3"]


@pytest.mark.parametrize("noise_m", [0, 0.15, 0.3])
def test_a_drives_steady_pressure_is_no_fault(noise_m):
    heads_m = np.round(50 + np.random.default_rng(3).normal(0, noise_m, (DAYS, 24)))
    assert found(run(flow(), heads_m)) == []


def test_no_head_in_a_shut_off_is_no_fault_of_the_transducer():
    off = since(40, 9, 6)
    assert kinds(found(run(np.where(off, 0, flow()), np.where(off, 0, head())))) == ["no_flow"]


@pytest.mark.parametrize("new_m", [30, 42, 80])
@pytest.mark.parametrize("keys", [SURVEYED, {}])
def test_a_leak_that_follows_the_head_is_no_event(new_m, keys):
    level_m = np.where(since(40, 11), new_m, 50)
    result = run(flow() + LEAK_M3H * (level_m / 50 - 1), head(level_m), **keys)
    (finding,) = found(result)
    assert (finding.kind, finding.started_at_s, result.events) == (
        "pressure_change",
        time_s(40, 11),
        [],
    )
    assert finding.ended_at_s == finding.raised_at_s + 7 * 86400


@pytest.mark.parametrize("new_m", [40, 60])
def test_what_the_head_does_not_explain_is_raised(new_m):
    level_m = np.where(since(40, 11), new_m, 50)
    flows = flow() + LEAK_M3H * (level_m / 50 - 1) + 15 * since(40, 11)
    (rise,) = run(flows, head(level_m), **SURVEYED).events
    assert (rise.kind, rise.size_m3h) == ("leak_rise", pytest.approx(15, rel=0.1))


@pytest.mark.parametrize("size_m3h", [10, 45])
def test_equal_and_opposite_steps_are_one_transfer(size_m3h):
    taker, giver = flow(1) + size_m3h * since(40, 11), flow(2) - size_m3h * since(40, 11)
    for own, other, word in ((taker, giver, "gained"), (giver, taker, "lost")):
        result = run(own, neighbours={"far": flow(3), "next": other})
        (finding,) = found(result)
        assert (finding.kind, finding.subject, result.events) == ("transfer", "next", [])
        assert finding.evidence.startswith(f"This zone {word}")
        assert abs(finding.started_at_s - time_s(40, 11)) <= 3 * 3600
        assert "day.transfer" in warnings(result, 45)


@pytest.mark.parametrize("size_m3h", [10, 45])
@pytest.mark.parametrize("beside", [1, np.nan, np.where(since(40, 11), 0, 1)])
def test_a_leak_beside_a_quiet_or_silent_neighbour_is_raised_as_promptly(size_m3h, beside):
    leaking = flow(1) + size_m3h * since(40, 11)
    result = run(leaking, neighbours={"next": flow(2) * beside})
    assert found(result) == []
    assert result.events == run(leaking).events != []


@pytest.mark.parametrize("late_h", [-2, -1, 1, 3])
def test_a_pattern_that_moves_against_the_clock_takes_its_night_along(late_h):
    sound = flow()
    result = run(np.where(since(30, 14, 15 * 24), np.roll(sound, late_h), sound))
    (finding,) = found(result)
    assert (finding.kind, result.events) == ("clock_shift", [])
    assert f"{abs(late_h)} h {'later' if late_h > 0 else 'earlier'}" in finding.evidence
    assert finding.raised_at_s <= time_s(35) and time_s(45) <= finding.ended_at_s <= time_s(47)
    assert result.days[37]["leak_m3"] == pytest.approx(run(sound).days[37]["leak_m3"], rel=0.02)
    assert "day.clock_shift" in warnings(result, 37)


def test_a_burst_is_still_raised_on_a_shifted_clock():
    flows = np.where(since(30), np.roll(flow(), 2), flow()) + 50 * since(44, 12, 6)
    (burst,) = run(flows).events
    assert (burst.kind, burst.started_at_s) == ("burst", time_s(44, 12))


@pytest.mark.parametrize(("days", "like"), [([47], 2), ([46], 6), (range(42, 47), 6)])
def test_a_working_saturday_a_bridge_day_and_a_week_off(days, like):
    flows = flow()
    flows[list(days)] = flow(5)[like::7][: len(days)]
    result = run(flows)
    assert (found(result), kinds(result.events).count("burst")) == ([], 0)


def test_new_years_night_is_no_burst_unless_it_is_more_than_an_evening():
    first = date(2023, 11, 20)
    result = run(flow() + 45 * since(42, 0, 4), first=first)
    assert (result.events, warnings(result, 42)) == ([], ["day.new_year"])
    assert kinds(run(flow() + 45 * since(43, 0, 4), first=first).events) == ["burst"]
    assert kinds(run(flow() + 200 * since(42, 0, 4), first=first).events) == ["burst"]


def test_a_hot_afternoon_builds_up_and_is_no_burst():
    flows = flow()
    flows[44, 12:23] += 75 * np.sin(np.linspace(0.15, 3, 11)) ** 2
    assert run(flows).events == []


def test_a_few_baths_at_once_are_no_burst():
    building = flow() / 300
    assert run(building + 0.4 * since(44, 20, 3)).events == []
    assert kinds(run(building + 1.5 * since(44, 20, 3)).events) == ["burst"]


def test_a_draw_that_repeats_for_several_nights_is_one_event():
    flows = flow()
    flows[[43, 44, 46], 0:4] += 60
    assert kinds(run(flows).events).count("burst") == 1


def pump_samples(every_s, days):
    """A pump of 400 m³/h on a vessel of 15 m³."""
    stored_m3, running, samples = 0.0, False, []
    for demand_m3h in np.repeat(flow(days=days), 120).tolist():
        stored_m3 += (400 * running - demand_m3h) / 120
        running = stored_m3 <= 0 or (running and stored_m3 < 15)
        samples.append(400.0 * running)
    return np.array(samples[:: every_s // 30])


@pytest.mark.parametrize("every_s", [30, 300, 900, 3600])
def test_a_cycling_pump_is_estimated_only_from_close_samples(every_s):
    samples = pump_samples(every_s, 10).reshape(240, -1)
    quarters = {"quarters_m3h": samples.reshape(240, 4, -1).mean(2)} if every_s < 3600 else {}
    result = run(samples.mean(1), fields=quarters)
    if every_s == 30:
        assert found(result) == []
        assert result.days[8]["leak_percent"] == pytest.approx(
            run(flow()).days[8]["leak_percent"], abs=5
        )
    else:
        (finding,) = found(result)
        assert (finding.kind, finding.ended_at_s) == ("pump_cycling", None)
        assert "running total" in finding.evidence
        assert {reason(result, day) for day in range(1, 10)} == {"day.pump_cycling"}


@pytest.mark.parametrize("on", [[6, 7, 8, 9, 17, 18, 19, 20], range(6, 23), range(5, 11)])
@pytest.mark.parametrize("start", [0, 30])
def test_intermittent_supply(on, start):
    cut = ~np.isin(np.arange(24), on) & since(start, 0, 15 * 24)
    result = run(np.where(cut, 0, flow()))
    (finding,) = (one for one in found(result) if one.kind != "no_flow")
    assert (finding.kind, finding.ended_at_s) == ("intermittent_supply", time_s(start + 15))
    assert all(reason(result, day) for day in range(start, start + 15))
    assert reason(result, start + 5) == "day.intermittent_supply"
    assert (result.events, reason(result, start + 20)) == ([], None)


@pytest.mark.parametrize("weekday", range(7))
def test_the_first_weeks_are_learning_and_a_gross_burst_is_raised_in_the_second(weekday):
    flows, first = (weekly_use(37, noise=0.04) + 30)[weekday:][:30], FIRST.replace(day=5 + weekday)
    quiet = run(flows, first=first)
    (learning,) = quiet.findings
    assert (learning.kind, learning.started_at_s, quiet.events) == ("learning", time_s(weekday), [])
    assert time_s(weekday + 10) <= learning.ended_at_s <= time_s(weekday + 21)
    assert run(flows[:9], first=first).findings[0].ended_at_s is None
    for day in (7, 10, 13):
        (burst,) = run(flows + 130 * since(day, 13, 5, days=30), first=first).events
        assert (burst.kind, burst.started_at_s) == ("burst", time_s(weekday + day, 13))
