"""Leaks of known size in invented zones, from their start to the verdict on their repair."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.detection import read_districts
from benchmarks.repairs import Analysed, repaired, trials
from nightflow.leaks.recovery import recovery, search_pays_in_days
from nightflow.leaks.types import Step
from nightflow.series.calendar import DAY_S, HOUR_S
from tests.detection.zones import Zone


def homes(days=70):
    return Zone(days, noise=0.02, seed=3)


def analysed(zone, head_m=None, **keys):
    return Analysed(zone.calendar, zone.use + zone.leak, head_m, **keys)


def step(zone, action, leak, day, **details):
    time_s = float(zone.time_s(day))
    own = {"leak": leak.id, "started_s": leak.started_s} if leak else {"leak": "", "started_s": 0}
    return Step(action, time_s=time_s, made_s=time_s, id=f"{action}{day}", **own | details)


def recovered(found, steps=(), days=None):
    return recovery(found.flow(days), found.leaks(steps, days))


def test_a_rise_opens_a_leak_that_counts_its_loss():
    zone = homes().add(6, 40.5)
    (leak,) = analysed(zone).leaks()
    assert (leak.state, leak.size_m3h) == ("open", approx(6, rel=0.05))
    assert leak.started_s == approx(zone.time_s(40.5), abs=6 * HOUR_S)
    assert leak.lost_m3 == approx(6 * 24 * 29.5, rel=0.06)


def test_a_burst_that_stops_is_ended_with_its_volume():
    zone = homes().add(40, 50.5, 51)
    (leak,) = analysed(zone).leaks()
    assert (leak.origin, leak.state, leak.size_m3h) == ("burst", "ended", 0)
    assert (leak.ended_s, leak.lost_m3) == (zone.time_s(51), approx(480, rel=0.05))


def test_a_burst_that_lasts_is_one_leak_and_keeps_its_id():
    found = analysed(homes().add(40, 50.5))
    (first,), (last,) = found.leaks(days=51), found.leaks()
    assert {event.kind for event in found.result.events} == {"burst", "leak_rise"}
    assert (last.id, last.state, last.size_m3h) == (first.id, "open", approx(40, rel=0.03))


def test_a_fall_ends_the_leak_of_its_size():
    zone = homes(100).add(5, 35.5).add(10, 55.5).add(-5, 80.5)
    older, newer = analysed(zone).leaks()
    assert (older.state, newer.state, newer.size_m3h) == ("ended", "open", approx(10, rel=0.1))
    assert older.ended_s == approx(zone.time_s(80.5), abs=DAY_S)


def test_a_growing_leak_is_followed():
    zone = homes(170)
    zone.leak += np.maximum(zone.day - 50, 0) / 8
    leaks = analysed(zone).leaks()
    assert sum(leak.size_m3h for leak in leaks) == approx(15, rel=0.2)
    assert sum(leak.lost_m3 for leak in leaks) == approx(15 * 120 * 12, rel=0.25)


def test_less_use_does_not_end_a_leak_and_more_is_not_recoverable():
    for factor in (0.6, 1.4):
        zone = homes(90).add(5, 40.5)
        zone.use[zone.during(65)] *= factor
        found = analysed(zone)
        assert found.leaks()[0].size_m3h == approx(5, rel=0.1)
        assert recovered(found).recoverable_m3 < 5 * 24 * 1.15


@pytest.mark.parametrize(("late_days", "span_s"), [(0, 0), (-0.5, DAY_S), (0.4, 0), (2.5, 0)])
def test_a_repair_is_verified_though_its_time_is_rough(late_days, span_s):
    zone = homes().add(6, 35.5, 55.5)
    found = analysed(zone)
    (before,) = found.leaks(days=55)
    steps = [step(zone, "repair", before, 55.5 + late_days, span_s=span_s)]
    (leak,) = found.leaks(steps)
    assert (leak.id, leak.state, leak.size_m3h) == (before.id, "verified", 0)
    assert leak.saved.low_m3h < leak.saved.m3h == approx(6, rel=0.05)
    assert leak.lost_m3 == approx(6 * 24 * 20, rel=0.06)
    assert recovered(found, steps).recoverable_m3 < 15


def test_a_repair_waits_for_the_flow_and_may_change_nothing():
    zone = homes().add(6, 35.5)
    found = analysed(zone)
    steps = [step(zone, "repair", found.leaks()[0], 55.5)]
    for days, verdict in ((56, "waiting"), (60, "unchanged"), (70, "unchanged")):
        (leak,) = found.leaks(steps, days)
        assert (leak.state, leak.repairs[0].verdict, leak.saved) == ("repaired", verdict, None)
        assert leak.size_m3h == approx(6, rel=0.05)


@pytest.mark.parametrize(("late_days", "verdict"), [(0, "saved"), (1, "unclear")])
def test_where_use_steps_by_itself_only_a_fall_at_the_recorded_time_counts(late_days, verdict):
    zone = homes(130)
    for day in (20.5, 50.5, 80.5, 110.5):
        zone.add(6, day - 10, day)
    repair = step(zone, "repair", None, 110.5 + late_days)
    (found,) = (r for leak in analysed(zone).leaks([repair]) for r in leak.repairs)
    assert (found.verdict, found.saved.m3h) == (verdict, approx(6, rel=0.1))


def test_a_logged_half_repair_goes_to_the_new_leak_and_not_an_old_one_of_its_size():
    zone = homes(260).add(4, 35.5).add(5, 230.5, 245.5).add(5, 230.5)
    old, new = analysed(zone).leaks([step(zone, "repair", None, 245.5)])
    assert (old.state, new.saved.m3h, new.size_m3h) == ("open", *[approx(5, rel=0.1)] * 2)


def test_a_partial_repair_leaves_the_rest_for_a_second():
    zone = homes(85).add(6, 35.5, 55.5).add(4, 35.5, 70.5)
    found = analysed(zone)
    steps = [step(zone, "repair", found.leaks()[0], day) for day in (55.5, 70.5)]
    (leak,) = found.leaks(steps, 68)
    assert (leak.state, leak.saved.m3h) == ("verified", approx(6, rel=0.1))
    assert leak.size_m3h == leak.repairs[0].remaining.m3h == approx(4, rel=0.15)
    (leak,) = found.leaks(steps)
    assert (leak.size_m3h, leak.saved.m3h) == (0, approx(10, rel=0.1))


def test_two_repairs_on_one_day_share_one_fall():
    zone = homes(85).add(5, 35.5, 70.4).add(10, 55.5, 70.6)
    found = analysed(zone)
    steps = [step(zone, "repair", leak, 70.5 + n / 24) for n, leak in enumerate(found.leaks())]
    assert [leak.saved.m3h for leak in found.leaks(steps)] == approx([5, 10], rel=0.1)


def test_a_short_burst_has_a_verified_repair():
    zone = homes().add(30, 50.5, 51.25)
    found = analysed(zone)
    (leak,) = found.leaks([step(zone, "repair", found.leaks()[0], 51.4)])
    assert (leak.state, leak.saved.m3h) == ("verified", approx(30, rel=0.05))


def test_a_logged_repair_finds_its_leak_or_stands_alone():
    zone = homes(90).add(6, 35.5, 55.5).add(-4, 75.5)
    steps = [step(zone, "repair", None, day, span_s=DAY_S) for day in (55, 75)]
    detected, old = analysed(zone).leaks(steps)
    assert (detected.origin, detected.saved.m3h) == ("leak_rise", approx(6, rel=0.1))
    assert (old.origin, old.saved.m3h, old.lost_m3) == ("operator", approx(4, rel=0.1), None)


def test_lower_pressure_is_no_saving_and_the_size_follows_it():
    zone = homes(80).add(8, 35.5)
    head_m = np.where(zone.during(55.5), 28.0, 50.0) + np.sin(zone.day * 40) / 5
    zone.leak *= np.sqrt(head_m / 50)
    found = analysed(zone, head_m)
    (leak,) = found.leaks([step(zone, "repair", found.leaks()[0], 55.5)])
    assert (leak.state, leak.saved) == ("repaired", None)
    assert leak.size_m3h == approx(8 * np.sqrt(28 / 50), rel=0.1)


def test_a_stopped_meter_is_no_saving():
    zone = homes().add(6, 35.5)
    zone.leak[zone.during(55.5)] = -zone.use[zone.during(55.5)]
    found = analysed(zone)
    (leak,) = found.leaks([step(zone, "repair", found.leaks()[0], 55.5)])
    assert (leak.state, leak.saved, leak.runs) == ("repaired", None, True)


def test_a_moved_start_keeps_the_id_and_a_withdrawn_event_keeps_a_leak_with_steps():
    zone = homes().add(6, 40.5)
    (leak,) = analysed(zone).leaks()
    (moved,) = analysed(homes().add(6, 41.5)).leaks(known={leak.id: leak.started_s})
    assert moved.id == leak.id and moved.started_s > leak.started_s
    (kept,) = analysed(homes()).leaks([step(zone, "assign", leak, 50, assignee="Crew 2")])
    assert (kept.id, kept.origin, kept.last("assign").assignee) == (leak.id, "operator", "Crew 2")


def test_recoverable_water_is_the_leak_above_the_best_level_or_the_target():
    zone = homes(100).add(6, 40.5)
    found = analysed(zone)
    own = recovered(found)
    assert own.recoverable_m3 == approx(144, rel=0.1)
    assert own.since_s == approx(zone.time_s(41), abs=2 * DAY_S)
    assert own.lost_m3 == approx(144 * 59, rel=0.1)
    aimed = recovered(analysed(zone, target_night_flow_m3h=own.target_m3h - 10))
    assert aimed.recoverable_m3 == approx(144 + 240, rel=0.05)
    assert recovered(analysed(homes().add(500, 0))).recoverable_m3 < 15
    assert recovered(found, days=4).recoverable_m3 is None

    steps = [step(zone, "dismiss", found.leaks()[0], 50, cause="use")]
    (leak,), corrected = found.leaks(steps), recovered(found, steps)
    assert (leak.state, leak.lost_m3, corrected.open_leaks) == ("dismissed", 0, 0)
    assert corrected.recoverable_m3 < 20 and corrected.dismissed_m3h == approx(6, rel=0.05)


def test_a_search_pays_after_lambert_and_lalonde():
    """A search of 5,000, water at 0.5 and a rise of 100 m³ a day each year: 8.9 months."""
    zone = Zone(340)
    zone.leak += np.maximum(zone.day - 50, 0) * 100 / 365 / 24
    found = analysed(zone)
    waits = [search_pays_in_days(recovered(found, days=50 + n), 5000, 0.5) for n in (260, 280)]
    assert waits == [approx(8.9 * 365 / 12 - 260, abs=4), 0]


def test_real_districts():
    """A seeded part of `benchmarks.repairs`."""
    districts, random = read_districts(), np.random.default_rng(0)
    zones = [repaired(districts[name], random, 0.1) for name in ("DMA 5", "DMA 7")]
    removed = [outcome for zone in zones for outcome in trials(*zone)]
    assert np.mean([outcome.verdict == "saved" for outcome in removed]) >= 0.9
    assert np.nanmedian([outcome.error for outcome in removed]) < 0.1
    assert np.mean([outcome.error <= 0.15 for outcome in removed]) >= 0.75
    stayed = list(trials(*repaired(districts["DMA 8"], random, 0.1, mended=0.0)))
    assert len(stayed) >= 8 and not any(outcome.ever_verified for outcome in stayed)
