"""Buildings and small zones, sized by their lowest flows."""

from dataclasses import replace

import numpy as np
import pytest

from tests.method.zones import (
    MONDAY,
    best_m3h,
    bills_of,
    held,
    hours_of,
    households,
    pattern,
    quarter_hours_of,
    restated_days,
    restated_m3h,
    survey,
    weekly_use,
)

DAYS = 90


def judged(days, true_m3h, use, start=7):
    """Of both estimates: the worse mean error and width as shares of use, and coverage."""
    both = [estimate[:, start:] for estimate in (best_m3h(days), restated_m3h(days))]
    both = [estimate[:, np.isfinite(estimate[0])] for estimate in both]
    assert all(estimate.shape[1] > 0.8 * (DAYS - start) for estimate in both)
    return (
        max(np.abs(best - true_m3h).mean() for best, _, _ in both) / use.mean(),
        max((high - low).mean() for _, low, high in both) / use.mean(),
        min(held(estimate, true_m3h) for estimate in both),
    )


@pytest.mark.parametrize(
    ("homes", "kind"), [(3, "building"), (40, "building"), (400, "building"), (100, "station")]
)
@pytest.mark.parametrize("share", [0, 0.3])
def test_no_calibration_is_needed(homes, kind, share):
    use = households(homes, DAYS)
    leak_m3h = share * use.mean()
    days = restated_days(quarter_hours_of(use + leak_m3h, fine=False), type=kind)
    error, width, coverage = judged(days, leak_m3h, use)
    assert error < 0.04 and width < 0.25 and coverage > 0.9
    assert not any(day["calibrated"] for day in days)


def test_finer_readings_bound_it_better():
    use = households(60, DAYS)
    hourly, fine = (
        judged(restated_days(quarter_hours_of(use + 0.2, fine), type="building"), 0.2, use)
        for fine in (False, True)
    )
    # No readings are so fine as to tell a steady use from a leak, so the interval narrows less.
    assert fine[0] < hourly[0] / 2 and fine[1] < hourly[1] and fine[2] > 0.9


@pytest.mark.parametrize(("pulse_m3", "span_h"), [(0.001, 0.25), (0.01, 1), (0.1, 4), (1, None)])
def test_a_span_without_a_pulse_is_not_taken_for_a_standstill(pulse_m3, span_h):
    use = households(40, DAYS)
    counted = np.diff(np.cumsum(use + 0.1) / 4 // pulse_m3, prepend=0) * 4 * pulse_m3
    hours = replace(quarter_hours_of(counted), resolution_m3=np.full(24 * DAYS, pulse_m3))
    days = restated_days(hours, type="building")
    assert {day["lowest_span_h"] for day in days if day["best_leak_m3"] is not None} == {span_h}
    assert judged(days, 0.1, use)[2] > 0.85


def test_it_follows_a_leak_and_its_repair_and_not_one_running_toilet():
    flow = households(40, DAYS)
    leak = np.where((np.arange(DAYS) >= 40) & (np.arange(DAYS) < 60), 0.25, 0.05)
    flow[20, :24] += 0.08
    days = restated_days(quarter_hours_of(flow + leak[:, None]), type="building")
    best = best_m3h(days)
    assert np.delete(best[0] - leak, 40) == pytest.approx(0, abs=0.02)
    assert held(best, leak) == 1
    assert restated_m3h(days)[0] == pytest.approx(leak, abs=0.02)


def test_a_huge_leak_does_not_make_the_zone_large():
    leak = np.where(np.arange(DAYS) >= 30, 5, 0.1)[:, None]
    days = restated_days(quarter_hours_of(households(100, DAYS) + leak))
    _, low, high = best_m3h(days)[:, -1]
    assert low <= 5 <= high < low + 0.3


@pytest.mark.parametrize("way", ["survey", "bills"])
def test_a_calibration_tells_a_steady_use_from_the_leak(way):
    use = households(40, DAYS) + 0.15
    keys = {"survey": survey(0.1)} if way == "survey" else {"bills": bills_of(use.sum(axis=1) / 4)}
    days = restated_days(quarter_hours_of(use + 0.1, fine=False), type="building", **keys)
    error, width, coverage = judged(days, 0.1, use, start=30)
    assert error < 0.03 and width < 0.15 and coverage > 0.9


@pytest.mark.parametrize(
    ("kind", "night_share", "noise"),
    [("building", 0.24, 0.05), ("building", 0.45, 0.003), ("station", 0.7, 0.003)],
)
def test_the_interval_allows_for_steady_night_use(kind, night_share, noise):
    use = 2 * pattern(night_share) * np.random.default_rng(0).normal(1, noise, (DAYS, 24))
    days = restated_days(hours_of(use + 0.5), type=kind)
    assert days[-1]["lowest_flow_m3h"] and not days[-1]["calibrated"]
    assert judged(days, 0.5, use)[2] > 0.95


def test_it_allows_for_steady_use_beside_homes():
    use = households(40, DAYS) + 0.06
    days = restated_days(quarter_hours_of(use + 0.2), type="building")
    assert judged(days, 0.2, use)[2] > 0.95


def test_a_stated_reference_holds_under_the_lowest_flow():
    use = households(40, DAYS)
    too_low = {"from": MONDAY, "k_reference": 0.0}
    days = restated_days(quarter_hours_of(use + 0.1), type="building", references=too_low)
    assert judged(days, 0.1, use)[0] < 0.04


def test_a_district_or_a_pumped_tank_is_not_sized_so():
    pumped = np.tile([2.0, 0], (DAYS, 12)) * (0.8 + 0.2 * pattern(0.5))
    for flow, kind in (weekly_use(DAYS) / 20 + 1, "station"), (pumped, "building"):
        days = restated_days(hours_of(flow), type=kind)
        assert all(day["lowest_flow_m3h"] is None for day in days)
