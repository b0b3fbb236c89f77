"""Rises, growth and repairs."""

from datetime import date

import numpy as np
import pytest

from nightflow.series.calendar import DAY_S, HOUR_S
from tests.detection.zones import Zone


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("weekday", range(7))
def test_a_step_after_three_weeks_is_one_rise(weekday, noise):
    start = 21 + 3 * weekday / 24
    zone = Zone(120, noise, weekday, date(2025, 1, 13 + weekday)).add(6, start)
    (event,) = zone.events()
    assert event.kind == "leak_rise"
    assert event.size_m3h == pytest.approx(6, rel=0.15 if noise else 1e-4)
    assert abs(event.started_at_s - zone.time_s(start)) <= (3 * HOUR_S if noise else 0)
    assert event.raised_at_s <= zone.time_s(start + 4)


def test_a_repair_is_a_drop_that_claims_no_saving():
    zone = Zone(120).add(8, 30.5, 50.25)
    rise, drop = zone.events()
    assert (rise.kind, drop.kind) == ("leak_rise", "leak_drop")
    assert drop.started_at_s == zone.time_s(50.25)
    assert drop.size_m3h == pytest.approx(8, rel=0.01)
    assert "by 192 m³ a day" in drop.evidence and "sav" not in drop.evidence


def test_a_quick_repair_is_seen():
    kinds = [event.kind for event in Zone(70, 0.03).add(8, 30.5, 35.5).events()]
    assert kinds == ["leak_rise", "leak_drop"]


def test_a_second_leak_is_a_second_event():
    events = Zone(90, 0.03).add(8, 30.5).add(5, 40.25).events()
    assert [event.kind for event in events] == ["leak_rise"] * 2
    assert [event.size_m3h for event in events] == pytest.approx([8, 5], rel=0.15)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("m3h_a_day", [0.1, 0.3, 1.0])
def test_months_of_growth_are_one_rise(m3h_a_day, noise):
    zone = Zone(240, noise)
    zone.leak += np.clip(zone.day - 50, 0, 120) * m3h_a_day
    (event,) = zone.events()
    grown_m3h = (event.raised_at_s - zone.time_s(50)) / DAY_S * m3h_a_day
    assert event.kind == "leak_rise"
    assert 0 < grown_m3h < 7
    assert grown_m3h / 2 < event.size_m3h < grown_m3h * 1.3
    assert abs(event.started_at_s - zone.time_s(50)) <= 10 * DAY_S


def test_a_leak_that_begins_in_a_gap_is_raised_after_it():
    zone = Zone(80, 0.03).add(8, 45)
    zone.use[zone.during(40, 50)] = np.nan
    (event,) = zone.events()
    assert (event.kind, event.size_m3h) == ("leak_rise", pytest.approx(8, rel=0.15))
    assert event.raised_at_s <= zone.time_s(54)


def test_a_small_building_with_a_coarse_meter():
    zone = Zone(90, 0.05).add(12, 50.5)
    counts = np.floor(np.cumsum((zone.use + zone.leak - 10) / 100) / 0.01)
    zone.use, zone.leak = np.diff(counts, prepend=0) * 0.01, zone.leak * 0
    zone.resolution_m3[:] = 0.01
    (event,) = zone.events("leak_rise", "leak_drop")
    assert (event.kind, event.size_m3h) == ("leak_rise", pytest.approx(0.12, rel=0.15))


def test_a_leak_in_an_empty_building():
    zone = Zone(60)
    zone.use[:] = zone.leak[:] = 0
    (event,) = zone.add(0.02, 30.5).events()
    assert (event.kind, event.size_m3h) == ("leak_rise", 0.02)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("start", [40.5, 100.5, 183.5, 270.5, 361.5])
def test_a_leak_shows_through_the_seasons(start, noise):
    zone = Zone(400, noise).add(6, start)
    zone.use *= 1 + 0.35 * np.sin(zone.day / 365 * 2 * np.pi)
    (event,) = zone.events()
    assert (event.kind, event.size_m3h) == ("leak_rise", pytest.approx(6, rel=0.2))
    assert abs(event.started_at_s - zone.time_s(start)) <= 12 * HOUR_S
