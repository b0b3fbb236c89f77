"""One of a zone's meters reads zero: it is dead, or its flow has really stopped."""

from dataclasses import replace

import numpy as np
import pytest

from nightflow.method.zone import analyse_zone
from tests.findings.zones import (
    DAYS,
    FIRST,
    flow,
    found,
    kinds,
    meters,
    reason,
    run,
    settings,
    since,
    time_s,
)
from tests.method.zones import cut, hours_of

pytestmark = pytest.mark.filterwarnings("error")
CLOCK = np.arange(24)


def two_inlets(east_m3h, west_m3h):
    return run(east_m3h + west_m3h, fields=meters(east_m3h, west_m3h), inflow=("east", "west"))


@pytest.mark.parametrize("clock", [0, 3, 9, 23])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_dead_inlet_meter_is_named_and_gives_no_figure(clock, share):
    result = two_inlets((1 - share) * flow(), share * flow() * ~since(40, clock, 96))
    (finding,) = found(result)
    assert (finding.kind, finding.subject, result.events) == ("meter_frozen", "west", [])
    assert "reads zero" in finding.evidence
    times_s = finding.started_at_s, finding.raised_at_s, finding.ended_at_s
    assert times_s == (time_s(40, clock), time_s(40, clock + 2), time_s(44, clock))
    for day in (41, 42, 43):
        assert (reason(result, day), result.days[day]["supplied_m3"]) == ("day.dead_meter", None)
    assert result.days[46]["leak_m3"] == run(flow()).days[46]["leak_m3"]


def test_it_stays_named_while_the_use_grows_by_its_share():
    whole = flow() * (1 + 0.5 * since(45))
    result = two_inlets(0.7 * whole, 0.3 * whole * ~since(40))
    assert [finding.ended_at_s for finding in found(result)] == [None]
    assert {reason(result, day) for day in range(40, DAYS)} == {"day.dead_meter"}


def test_a_dead_outflow_meter_is_no_burst():
    onward = flow(3)
    read = -onward * ~since(40, 11, 50)
    fields = meters(flow() + onward, read)
    result = run(flow() + onward + read, fields=fields, inflow=("east",), outflow=("west",))
    assert ([finding.subject for finding in found(result)], result.events) == (["west"], [])


@pytest.mark.parametrize(
    "is_shut",
    [since(40, 9, 96), since(20), np.arange(DAYS)[:, None] // 7 % 2 == 1, CLOCK < 6],
    ids=["for days", "for good", "every other week", "every night"],
)
def test_a_shut_inlet_that_the_other_makes_up_for_changes_nothing(is_shut):
    west = 0.4 * flow() * ~is_shut
    result = two_inlets(flow() - west, west)
    assert (found(result), result.events) == ([], [])
    expected = [day["leak_m3"] for day in run(flow()).days]
    assert [day["leak_m3"] for day in result.days] == pytest.approx(expected)


def test_a_meter_that_stops_every_night_is_named_after_a_day():
    west = 0.4 * flow() * (CLOCK >= 6)
    result = two_inlets(flow() - west, west * ~since(40))
    (finding,) = found(result)
    assert (finding.subject, finding.raised_at_s) == ("west", time_s(41))
    assert reason(result, 40) == "day.dead_meter"


def test_a_shut_supply_is_no_dead_meter():
    running = ~since(40, 9, 30)
    result = two_inlets(flow(1) / 2 * running, flow(2) / 2 * running)
    assert kinds(found(result)) == ["no_flow"]


def test_a_finding_that_the_day_does_not_bear_out_is_taken_back():
    whole = flow() * np.where(since(40, 9, 3), 0.7, 1)
    west = 0.3 * whole * ~since(40, 9)
    result = two_inlets(whole - west, west)
    (finding,) = found(result)
    assert finding.ended_at_s < time_s(41)
    assert [reason(result, day) for day in range(40, DAYS)] == [None] * (DAYS - 40)


def test_resuming_on_any_day_gives_the_same():
    east, west = flow(1) / 2, flow(2) / 2 * ~since(40, 23, 60)
    hours = replace(hours_of(east + west, first=FIRST), **meters(east, west))
    zone = settings(inflow=("east", "west"))

    def analysed(hours, **more):
        return analyse_zone(hours, zone, has_pressure=False, until_s=time_s(DAYS), **more)

    whole = analysed(hours)
    for day in range(39, 45):
        state = analysed(hours, checkpoint=hours.calendar.date(day)).state
        result = analysed(cut(hours, day, DAYS), state=state)
        assert (result.days, found(result)) == (whole.days[day:], found(whole))
