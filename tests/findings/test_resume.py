"""Findings come from the past only, and pieces give what one run gives."""

from dataclasses import replace

import numpy as np
import pytest

from nightflow.method.zone import analyse_zone
from tests.findings.zones import FIRST, flow, head, kinds, settings, since, time_s
from tests.method.zones import cut, hours_of

DAYS = 130
ZONE = settings(pressure="p", leak_exponent=1)


def during(day, clock=0, hours=np.inf):
    return since(day, clock, hours, DAYS)


@pytest.fixture(scope="module")
def zones():
    """Nearly every kind of finding, one after another, and some leaks."""
    moved = 40 * during(58, 10, 9 * 24)
    level_m = np.where(during(45, 11), 38, 50)
    own = flow(1, DAYS) + 30 * (level_m / 50 - 1) + moved + 140 * during(9, 12, 4)
    own = own + 12 * during(105, 5) + 60 * during(92, 14, 5)
    own = np.where(during(80, 15, 20 * 24), np.roll(own, -1), own)
    own[during(22, 22, 30) | during(25, 1, 5)] = 77.7
    own[during(30, 23, 9) | (during(115, 0, 6 * 24) & (np.arange(24) < 7))] = 0
    own[during(35, 20, 50)] -= 110
    own[40, 3], own[42, 5:9] = 32767, np.nan
    heads_m = np.where(during(28, 23, 3), 0, head(level_m, DAYS))
    return hours_of(own, heads_m, FIRST), hours_of(flow(2, DAYS) - moved, first=FIRST)


def analysed(zones, start=0, stop=DAYS, until_s=None, **more):
    own, beside = (cut(hours, start, min(stop, DAYS)) for hours in zones)
    until_s = time_s(DAYS) if until_s is None else until_s
    return analyse_zone(
        own, ZONE, has_pressure=True, until_s=until_s, neighbours={"next": beside}, **more
    )


@pytest.fixture(scope="module")
def whole(zones):
    result = analysed(zones)
    assert len(set(kinds(result.findings))) == 9
    assert {"burst", "leak_rise"} <= set(kinds(result.events))
    return result


def test_resuming_every_day_from_two_days_back(zones, whole):
    state, stored, events = None, {}, []
    for first in range(DAYS - 1):
        until_s = min(time_s(first + 2, first * 7 % 24), time_s(DAYS))
        checkpoint = zones[0].calendar.date(first + 1)
        result = analysed(zones, first, first + 3, until_s, state=state, checkpoint=checkpoint)
        assert result.days == whole.days[first : first + 2]
        assert result.events == [
            e for e in whole.events if time_s(first) < e.raised_at_s <= until_s
        ]
        stored |= {(f.raised_at_s, f.kind): f for f in result.findings}
        state, events = result.state, events + result.events
    assert [stored[key] for key in sorted(stored)] == whole.findings


def test_a_state_from_a_long_run_resumes_as_well(zones, whole):
    for day in (24, 25, 37, 47, 60, 82, 118):
        state = analysed(zones, checkpoint=zones[0].calendar.date(day)).state
        result = analysed(zones, day, state=state)
        assert result.days == whole.days[day:]
        assert all(finding in whole.findings for finding in result.findings)
        later = [f for f in whole.findings if (f.ended_at_s or np.inf) > time_s(day)]
        assert all(finding in result.findings for finding in later)


def test_a_finding_needs_its_last_hour_and_nothing_after(zones, whole):
    for finding in whole.findings:
        now_s = finding.raised_at_s
        later = np.where(zones[0].calendar.edges_s[1:] > now_s, 7, 1)
        changed = [replace(z, flow_m3h=z.flow_m3h * later, head_m=z.head_m * later) for z in zones]
        result = analysed(changed, stop=int(now_s - time_s(0)) // 86400 + 1, until_s=now_s)
        known = [replace(f, ended_at_s=None) for f in whole.findings if f.raised_at_s <= now_s]
        assert [replace(f, ended_at_s=None) for f in result.findings] == known
        assert result.events == [event for event in whole.events if event.raised_at_s <= now_s]
