"""Bursts, from hours, from quarter hours and with a falling head."""

import re

import numpy as np
import pytest

from nightflow.method.detection import evidence
from nightflow.series.calendar import HOUR_S
from tests.detection.zones import Zone


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("hour", range(0, 24, 3))
def test_a_burst_is_one_event_within_three_hours(hour, noise):
    start = 21 + (hour + 1) / 24
    zone = Zone(40, noise, hour).add(25, start, start + 0.5)
    (event,) = zone.events()
    assert event.kind == "burst"
    assert event.started_at_s == zone.time_s(start)
    assert event.raised_at_s <= event.started_at_s + 3 * HOUR_S
    assert event.size_m3h == pytest.approx(25, rel=0.2 if noise else 1e-4)


def test_a_huge_burst_needs_one_hour():
    zone = Zone(50, 0.03).add(150, 40.5, 40.75)
    (event,) = zone.events()
    assert event.raised_at_s == zone.time_s(40.5) + HOUR_S


def test_a_burst_that_keeps_running_is_confirmed_once_as_the_same_leak():
    burst, rise = Zone(120, 0.03).add(30, 40.5).events()
    assert (burst.kind, rise.kind) == ("burst", "leak_rise")
    assert rise.started_at_s == burst.started_at_s
    assert rise.evidence.startswith("The burst has kept running")


def test_a_burst_mended_within_a_day_leaves_no_rise_or_drop():
    assert [event.kind for event in Zone(70, 0.03).add(60, 40.5, 41.5).events()] == ["burst"]


def test_bursts_on_consecutive_days_are_two():
    zone = Zone(50, 0.03).add(30, 40.5, 40.75).add(30, 41.5, 41.75)
    starts_s = [event.started_at_s for event in zone.events()]
    assert starts_s == [zone.time_s(40.5), zone.time_s(41.5)]


def test_a_burst_that_grows_much_worse_is_raised_again():
    assert len(Zone(50, 0.03).add(20, 40.5, 42).add(100, 41.5, 42).events("burst")) == 2


def test_quarter_hours_find_a_burst_sooner_and_time_it():
    zone = Zone(50, 0.02)
    quarters = np.repeat(zone.use + zone.leak, 4)
    first = (40 * 24 + 12) * 4 + 2
    quarters[first : first + 24] += 20
    zone.leak = quarters.reshape(-1, 4).mean(1) - zone.use
    (hourly,) = zone.events()
    zone.quarters = quarters.reshape(-1, 4)
    (fine,) = zone.events()
    assert fine.raised_at_s == zone.time_s(40.5) + 2 * HOUR_S < hourly.raised_at_s
    assert fine.started_at_s == zone.time_s(40.5) + HOUR_S / 2
    assert fine.size_m3h == pytest.approx(20, rel=0.15)


def test_a_falling_head_supports_a_burst_but_proves_none():
    zone = Zone(50, 0.01).add(10.5, 40.5, 40.75)
    zone.head_m = 60 - zone.use / 20
    assert zone.events() == []
    zone.head_m[zone.during(40.5, 40.75) | zone.during(45.5, 45.75)] -= 3
    (event,) = zone.events()
    assert event.started_at_s == zone.time_s(40.5)
    assert re.search(r"the head fell by (2\.9|3\.[01]) m", event.evidence)


def test_every_sentence_comes_from_a_template():
    zone = Zone(300).add(6, 30.5, 50).add(30, 70.5, 90).add(30, 120.5, 120.75)
    zone.leak += np.maximum(zone.day - 220, 0) / 10
    zone.head_m = np.where(zone.during(120.5, 120.75), 45.0, 50.0)
    templates = [v for k, v in vars(evidence).items() if k.isupper() and isinstance(v, str)]
    patterns = [re.sub(r"\\{[^}]+\\}", r"[\\d.]+", re.escape(text)) for text in templates]
    matches = [[p for p in patterns if re.fullmatch(p, e.evidence)] for e in zone.events()]
    assert all(len(match) == 1 for match in matches)
    assert {match[0] for match in matches} == set(patterns)


def test_an_hour_that_is_always_missing_blinds_no_other():
    zone = Zone(50, 0.03).add(20, 40.5, 40.75)
    zone.use[zone.calendar.clock_hour == 11] = np.nan
    (event,) = zone.events()
    assert event.raised_at_s <= zone.time_s(40.5) + 3 * HOUR_S
