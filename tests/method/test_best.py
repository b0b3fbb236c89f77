"""The best estimate, on zones whose leak is known."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightflow.method import messages
from nightflow.method.daytypes import HOLIDAY, day_types
from tests.method.zones import MONDAY, best_m3h, days_of, hours_of, pattern, survey, weekly_use


def step(days, on_day, size):
    return np.where(np.arange(days) >= on_day, size, 0)[:, None]


def test_weekends_do_not_move_it():
    days = days_of(hours_of(weekly_use(42) + 20), survey=survey(20))
    assert np.ptp([day["leak_m3"] / 24 for day in days]) > 20
    assert best_m3h(days)[0, 14:] == pytest.approx(20, abs=0.5)
    assert all(day["calibrated"] and not day["warnings"] for day in days)


def test_it_agrees_with_the_plain_formula_where_that_is_right():
    best, low, high = best_m3h(days_of(hours_of([100 * pattern(0.31) + 20] * 20)))
    assert best == pytest.approx(20)
    assert (low == 0).all() and (high > 30).all()


@pytest.mark.parametrize("on_day", [15, 18, 40, 45])
@pytest.mark.parametrize("size", [-15, 10, 200])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_it_follows_a_step_within_three_days(on_day, size, noise):
    leak = 20 + step(80, on_day, size)
    best, _, _ = best_m3h(days_of(hours_of(weekly_use(80, noise=noise) + leak), survey=survey(20)))
    assert best[on_day + 2 :] == pytest.approx(leak[on_day + 2 :, 0], abs=3)


def test_a_step_in_the_first_week_does_not_become_a_habit():
    leak = 20 + step(60, 3, 30)
    hours = hours_of(weekly_use(60, noise=0.01) + leak)
    best, _, _ = best_m3h(days_of(hours, survey=survey(50, start=7)))
    assert best[28:] == pytest.approx(50, abs=2)


def test_it_does_not_follow_noise_or_one_wild_night():
    flow = weekly_use(120, noise=0.1) + 20
    flow[80, 1:5] += 50
    days = days_of(hours_of(flow), survey=survey(20, days=28))
    best, low, high = best_m3h(days)[:, 28:]
    assert np.abs(best - 20).mean() < 2
    assert days[80]["leak_m3"] / 24 > 80 and best[80 - 28] < 30
    assert ((low <= 20) & (high >= 20)).mean() > 0.9


def test_more_use_is_no_leak():
    use = weekly_use(90, noise=0.02) * (1 + step(90, 50, 0.3))
    best, _, _ = best_m3h(days_of(hours_of(use + 20), survey=survey(20)))
    assert best[14:] == pytest.approx(20, abs=4)


def test_holidays_are_learnt():
    use = weekly_use(366, noise=0.01)
    holidays = day_types(hours_of(use).calendar, "IT") == HOLIDAY
    use[holidays] = 80 * pattern(0.7, 2)
    best, _, _ = best_m3h(days_of(hours_of(use + 20), survey=survey(20, start=14), country="IT"))
    assert best[holidays][3:] == pytest.approx(20, abs=2)
    assert best[30:].mean() == pytest.approx(20, abs=1)


def test_a_weekend_survey_is_corrected_once_weekends_are_known():
    days = days_of(hours_of(weekly_use(40) + 20), survey=survey(20, start=5, days=2))
    assert [day["calibrated"] for day in days[4:6]] == [False, True]
    assert best_m3h(days)[0, 14:] == pytest.approx(20, abs=0.5)


def test_the_newest_calibration_holds():
    hours = hours_of([100 * pattern(0.4) + 20] * 60)
    dated = {"from": MONDAY + timedelta(20), "k_reference": 0.4}
    best, _, _ = best_m3h(days_of(hours, survey=[survey(5), survey(30, 40)], references=dated))
    assert best == pytest.approx([5] * 20 + [20] * 20 + [30] * 20)


@pytest.mark.parametrize("bad", [survey(70), survey(500), survey(20, start=-30)])
def test_a_survey_that_cannot_be_used_is_reported(bad):
    last = days_of(hours_of(weekly_use(20) + 20), survey=bad)[-1]
    assert not last["calibrated"]
    assert last["warnings"] == [messages.SURVEY_UNUSABLE.format(date=bad["to"])]


@pytest.mark.parametrize("k_use", [0.15, 0.31, 0.6])
@pytest.mark.parametrize("keys", [{}, {"k_reference": 0.5}])
def test_uncalibrated_the_interval_holds_the_doubt_about_the_reference(k_use, keys):
    leak = 10 + step(80, 50, 40)
    days = days_of(hours_of(weekly_use(80, k_use, noise=0.02) + leak), **keys)
    _, low, high = best_m3h(days)
    assert not any(day["calibrated"] for day in days)
    assert ((low <= leak[:, 0]) & (leak[:, 0] <= high)).all()
    assert (low[14:50] == 0).all()
    assert (low[53:] > 25).all()  # a rise needs no calibration


def test_an_upper_bound_is_no_calibration():
    bound = {"from": MONDAY, "k_reference": 0.5, "upper_bound": True}
    days = days_of(hours_of([100 * pattern(0.4) + 20] * 20), references=bound)
    best, _, high = best_m3h(days)[:, -1]
    assert not days[-1]["calibrated"]
    assert best == pytest.approx(0, abs=1e-6) and high > 20


def test_the_interval_widens_when_habits_change():
    use = weekly_use(120, noise=0.02)
    use[60:, 19:23] += 60  # evening watering
    _, low, high = best_m3h(days_of(hours_of(use + 40), survey=survey(40)))
    assert (high - low)[-1] > 3 * (high - low)[55]
    assert low[-1] <= 40 <= high[-1]


@pytest.mark.parametrize("exponent", [0.5, 1.5])
def test_a_new_head_moves_it_at_once(exponent):
    head = np.full((70, 24), 50.0) - step(70, 50, 10)
    leak = 30 * (head / 50) ** exponent
    hours = hours_of(weekly_use(70, noise=0.08) + leak, head)
    best, _, _ = best_m3h(days_of(hours, survey=survey(30, days=28), leak_exponent=exponent))
    assert best[50] - best[49] == pytest.approx(leak[50, 0] - 30, abs=1.5)


HOUR = np.arange(24)
MISFITS = {
    messages.NIGHT_USE: 100 * pattern(0.3) + np.where((HOUR >= 2) & (HOUR < 5), 90, 0),
    messages.UNMETERED_TANK: 40 * pattern(0.3) + np.where(HOUR % 6 == 0, 150, 0),
    messages.FLAT_DEMAND: 100 * pattern(0.93),
    messages.REFERENCE_TOO_HIGH: 100 * pattern(0.15),
}


@pytest.mark.parametrize("warning", MISFITS)
def test_a_zone_that_the_method_does_not_fit_is_warned_of(warning):
    days = days_of(hours_of([MISFITS[warning]] * 20))
    assert days[0]["warnings"] == []
    assert warning in days[-1]["warnings"]


def test_irregular_nights_are_warned_of():
    k_nights = np.random.default_rng(0).uniform(0.1, 0.95, 60)
    days = days_of(hours_of([100 * pattern(k) for k in k_nights]))
    assert messages.IRREGULAR in days[-1]["warnings"]


wild_day = st.tuples(
    st.integers(0, 39),
    st.sampled_from([0, 1e-12, 1e-3, 0.1, 10, 50, 1e9, 3e38, -1, np.nan]),
    st.floats(0, 1.2),
)


@settings(max_examples=40, report_multiple_bugs=False)
@given(st.lists(wild_day, max_size=8), st.sampled_from([0, 0.03]))
def test_wild_days_give_an_ordered_interval_and_are_got_over(wild, noise):
    flow = weekly_use(160, noise=noise) + 20
    for day, scale, k in wild:
        flow[day] = 100 * scale * pattern(k)
    days = days_of(hours_of(flow), references={"from": date(2024, 1, 1), "k_reference": 0.44})
    json.dumps(days, allow_nan=False)
    for day in days:
        if day["best_leak_m3"] is not None:
            assert 0 <= day["best_low_m3"] <= day["best_leak_m3"] <= day["best_high_m3"]
            assert day["best_high_m3"] <= day["supplied_m3"] * (1 + 1e-9) + 1e-6
    best, low, high = best_m3h(days)[:, -1]
    assert best == pytest.approx(20, abs=3)
    assert high - low < 30


def test_a_stations_night_that_stops_is_not_learnt():
    flows = weekly_use(30) + 20
    flows[25, 1:5] = 0
    days = days_of(hours_of(flows), survey=survey(20))
    assert (days[25]["best_leak_m3"], days[25]["reason_code"]["code"]) == (None, "day.flow_stopped")
    assert best_m3h(days)[0, 26:] == pytest.approx(20, abs=1)
