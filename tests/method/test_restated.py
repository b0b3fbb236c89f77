"""Each day's loss as known now."""

import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.method.test_best import wild_day
from tests.method.zones import (
    MONDAY,
    best_m3h,
    bills_of,
    held,
    hours_of,
    pattern,
    restated_days,
    restated_m3h,
    survey,
    weekly_use,
)

DAYS = 120
USE = weekly_use(DAYS, k=0.5, noise=0.03)
BILLS = bills_of(USE.sum(axis=1))
CALIBRATIONS = {
    "survey": {"survey": survey(5, start=84)},
    "reference": {"references": {"from": MONDAY + timedelta(98), "k_reference": 0.54}},
    "bills": {"bills": BILLS[2:]},
}


@pytest.mark.parametrize("way", CALIBRATIONS)
def test_calibrating_does_not_make_a_constant_leak_fall(way):
    days = restated_days(hours_of(USE + 5), **CALIBRATIONS[way])
    assert best_m3h(days)[0, 50] > 30
    assert restated_m3h(days)[0] == pytest.approx(5, abs=3)
    assert held(restated_m3h(days), 5) == 1


def test_uncalibrated_it_is_marked_and_as_wide_as_the_doubt():
    days = restated_days(hours_of(USE + 5))
    assert not any(day["restated_calibrated"] for day in days)
    assert held(restated_m3h(days), 5) == 1
    assert restated_m3h(days)[0, 14:] == pytest.approx(best_m3h(days)[0, 14:], abs=2)


@pytest.mark.parametrize("way", [*CALIBRATIONS, "none"])
@pytest.mark.parametrize(
    ("start_h", "lasts_h", "size_m3h"),
    [(8, 12, 200), (1, 4, 600), (21, 8, 300), (14, 48, 50), (10, 144, 100), (9, 6, 50)],
)
def test_a_bursts_water_is_in_its_days(way, start_h, lasts_h, size_m3h):
    burst = np.zeros(24 * DAYS)
    burst[24 * 66 + start_h :][:lasts_h] = size_m3h
    burst, keys = burst.reshape(-1, 24), CALIBRATIONS.get(way, {})
    before, after = (
        restated_m3h(restated_days(hours_of(flow), **keys)) for flow in (USE + 5, USE + 5 + burst)
    )
    added_m3 = 24 * (after[0] - before[0])
    assert added_m3[60:90].sum() == pytest.approx(burst.sum(), rel=0.05, abs=200)
    assert added_m3 == pytest.approx(burst.sum(axis=1), abs=100)
    assert held(after, 5 + burst.mean(axis=1)) > 0.98


def test_a_step_is_dated_to_its_day():
    leak = np.where((np.arange(DAYS) >= 40) & (np.arange(DAYS) < 75), 17, 5)
    days = restated_days(hours_of(USE + leak[:, None]), BILLS)
    assert restated_m3h(days)[0] == pytest.approx(leak, abs=2.5)


def test_a_day_without_readings_stays_unknown():
    flow = USE + 5
    flow[50:53] = np.nan
    restated = restated_m3h(restated_days(hours_of(flow), BILLS))
    assert np.flatnonzero(np.isnan(restated[0])).tolist() == [50, 51, 52]


@pytest.mark.parametrize("billed", [None, False, True])
def test_what_was_dismissed_comes_off_once(billed):
    extra = np.where(np.arange(DAYS) >= 60, 15, 0)
    use_m3 = USE.sum(axis=1) + 24 * extra * bool(billed)
    keys = {"survey": survey(20)} if billed is None else {"bills": bills_of(use_m3)}
    days = restated_days(hours_of(USE + 20 + extra[:, None]), dismissed_m3=24.0 * extra, **keys)
    assert restated_m3h(days)[0, 80:] == pytest.approx(20, abs=5 if billed else 3)


@settings(max_examples=30, report_multiple_bugs=False)
@given(
    st.lists(wild_day, max_size=6),
    st.sampled_from([1, 2, 3, 6, 8, 15, 45]),
    st.sampled_from([0.003, 1]),
    st.sampled_from(["bills", "survey", "none"]),
)
def test_any_history_gives_an_ordered_interval_within_the_supply(wild, length, size, way):
    flow = size * (weekly_use(45, noise=0.03) + 20)
    for day, scale, k in wild:
        flow[day] = size * 100 * scale * pattern(k)
    keys = {
        "bills": {"bills": bills_of(np.full(45, size * 2300), 5)},
        "survey": {"survey": survey(size * 20)},
    }
    days = restated_days(hours_of(flow[:length]), **keys.get(way, {}))
    json.dumps(days, allow_nan=False)
    for day in days:
        assert day["restated_leak_m3"] is not None or day["best_leak_m3"] is None
        if day["restated_leak_m3"] is not None:
            assert 0 <= day["restated_low_m3"] <= day["restated_leak_m3"] <= day["restated_high_m3"]
            assert day["restated_high_m3"] <= day["supplied_m3"] * (1 + 1e-9) + 1e-4
