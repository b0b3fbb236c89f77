"""Bills as the calibration of a zone whose leak is known."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from nightflow.method.bills import Bill
from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import analyse_zone
from tests.method.zones import (
    MONDAY,
    best_m3h,
    bills_of,
    cut,
    held,
    hours_of,
    households,
    quarter_hours_of,
    restated_days,
    restated_m3h,
    survey,
    weekly_use,
)

DAYS = 155
USE = weekly_use(DAYS, k=0.6, noise=0.03)
HOURS, BILLS = hours_of(USE + 20), bills_of(USE.sum(axis=1))


def figures(days):
    return np.vstack([best_m3h(days), restated_m3h(days)])


def codes(day):
    return [warning["code"] for warning in day["warning_codes"]]


@pytest.mark.parametrize("length", [1, 7, 30, 91])
def test_bills_of_any_length_calibrate_from_the_day_after_the_first(length):
    days = restated_days(HOURS, bills_of(USE.sum(axis=1), length))
    assert [day["calibrated"] for day in days] == [False] * length + [True] * (DAYS - length)
    assert best_m3h(days)[0, max(length, 21) :] == pytest.approx(20, abs=3)
    assert restated_m3h(days)[0] == pytest.approx(20, abs=2)
    assert all(day["restated_calibrated"] for day in days)


def test_a_bill_changes_no_earlier_best_estimate_and_no_plain_figure():
    whole, early = restated_days(HOURS, BILLS), restated_days(HOURS, BILLS[:2])
    assert (best_m3h(whole)[:, :90] == best_m3h(early)[:, :90]).all()
    assert (best_m3h(whole)[:, 90] != best_m3h(early)[:, 90]).all()
    assert [day["leak_m3"] for day in whole] == [day["leak_m3"] for day in restated_days(HOURS)]


def test_each_bill_keeps_the_calibration_in_season():
    use = USE + np.clip((np.arange(DAYS) - 30) / 2, 0, 25)[:, None]  # cooling, day and night
    bills = bills_of(use.sum(axis=1))
    days = restated_days(hours_of(use + 20), bills)
    assert best_m3h(days)[0, 120:] == pytest.approx(20, abs=3)
    assert np.abs(restated_m3h(days)[0] - 20).mean() < 2
    assert best_m3h(restated_days(hours_of(use + 20), bills[:1]))[0, -1] > 40


def test_a_leak_between_bills_shows_at_its_full_size():
    leak = np.where(np.arange(DAYS) >= 100, 45, 20)
    days = restated_days(hours_of(USE + leak[:, None]), BILLS)
    assert best_m3h(days)[0, 102:] == pytest.approx(45, abs=3)
    assert restated_m3h(days)[0] == pytest.approx(leak, abs=3)


def test_a_head_that_rises_at_night_is_allowed_for():
    head = 70 - USE / 4
    leak = 40 * (head / head.mean())
    days = restated_days(hours_of(USE + leak, head), BILLS, leak_exponent=1)
    assert best_m3h(days)[0, 30:].mean() == pytest.approx(40, abs=1)
    assert restated_m3h(days)[0].mean() == pytest.approx(40, abs=1)


def test_water_that_is_used_and_not_billed_is_no_leak():
    bills = bills_of(USE.sum(axis=1), registered=0.9 / 1.09)
    days = restated_days(HOURS, bills, under_registration_percent=10, unbilled_use_percent=10)
    assert figures(days)[[0, 3], 30:] == pytest.approx(20, abs=3)


@pytest.mark.parametrize("key", ["under_registration_doubt_percent", "unbilled_use_doubt_percent"])
def test_doubt_about_that_water_reaches_the_interval(key):
    days = restated_days(HOURS, BILLS, **{key: 10})
    for best, low, high in best_m3h(days)[:, 120:], restated_m3h(days):
        assert (high - low) / 2 == pytest.approx(11, abs=1.5)
        assert best == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("factor", "code"),
    [
        (1.3, "day.bill_above_supply"),
        (1000, "day.bill_above_supply"),
        (0, "day.bill_no_volume"),
        (-0.1, "day.bill_no_volume"),
        (0.001, "day.bill_too_small"),
        (0.6, "day.bill_unlike_others"),
    ],
)
def test_a_wrong_bill_is_named_and_spoils_nothing(factor, code):
    wrong = replace(BILLS[2], volume_m3=factor * BILLS[2].volume_m3)
    days = restated_days(HOURS, [*BILLS[:2], wrong, *BILLS[3:]])
    assert (figures(days) == figures(restated_days(HOURS, BILLS[:2] + BILLS[3:]))).all()
    assert [codes(day) for day in days] == [[]] * 90 + [[code]] * 30 + [[]] * 35
    assert "2024-03-01 to 2024-03-30" in days[90]["warnings"][0]


def test_a_wrong_first_bill_is_outvoted():
    days = restated_days(HOURS, [replace(BILLS[0], volume_m3=0.5 * BILLS[0].volume_m3), *BILLS[1:]])
    assert best_m3h(days)[0, 90:] == pytest.approx(20, abs=2)
    assert held(restated_m3h(days), 20) > 0.9


def test_missing_months_widen_the_interval():
    _, low, high = best_m3h(restated_days(HOURS, BILLS))
    best, old_low, old_high = best_m3h(restated_days(HOURS, BILLS[:1]))
    assert (old_high - old_low)[-1] > 1.5 * (high - low)[-1]
    assert best[30:] == pytest.approx(20, abs=3)


def test_a_bill_is_prorated_to_the_days_that_were_measured():
    flow = USE + 20
    flow[3:10] = flow[35:58] = np.nan
    days = restated_days(hours_of(flow), BILLS)
    assert best_m3h(days)[0, 60:] == pytest.approx(20, abs=3)
    assert codes(days[60]) == ["day.bill_few_days"]


def test_bills_from_before_the_readings_change_nothing():
    old = Bill(MONDAY - timedelta(60), MONDAY - timedelta(31), 5.0)
    assert restated_days(HOURS, [old, *BILLS]) == restated_days(HOURS, BILLS)


def test_a_newer_survey_holds_until_the_next_bill():
    best, _, _ = best_m3h(restated_days(HOURS, BILLS, survey=survey(10, start=63)))
    assert best[77:90] == pytest.approx(10, abs=3)
    assert best[95:] == pytest.approx(20, abs=2)


@pytest.mark.parametrize("small", [False, True])
def test_a_run_in_pieces_gives_what_one_run_gives(small):
    use = households(40, DAYS) if small else USE.repeat(4, axis=1)
    hours, zone = quarter_hours_of(use + 0.2 * use.mean()), ZoneMethod(survey=survey(0.1, 3))
    bills = bills_of(use.sum(axis=1) / 4)
    bills[2] = replace(bills[2], volume_m3=2 * bills[2].volume_m3)

    def run(start, stop, **more):
        piece = cut(hours, start, min(stop + 1, DAYS))
        until_s = piece.calendar.edges_s[24 * (stop - start)]
        return analyse_zone(piece, zone, has_pressure=False, until_s=until_s, bills=bills, **more)

    days, state = [], None
    for start, stop in pairwise([0, 1, 9, 29, 30, 31, 60, 90, 91, 119, 140, DAYS - 1]):
        result = run(start, stop, state=state, checkpoint=hours.calendar.date(stop))
        days, state = days + result.days, result.state
    assert days == run(0, DAYS - 1).days
    assert days[-1]["calibrated"] and (days[-1]["lowest_flow_m3h"] is not None) == small


@pytest.mark.parametrize("share", [0.4, 1])
def test_bills_by_norm_widen_the_interval_until_meters_are_read(share):
    """The norm is a fifth under the use."""
    norms = [replace(b, volume_m3=b.volume_m3 * (1 - share / 5), estimated=share) for b in BILLS]
    unmarked = [replace(bill, estimated=0) for bill in norms]
    for bills, is_held in (norms, 1), (unmarked, 0):
        days = restated_days(HOURS, bills)[30:]
        assert held(best_m3h(days), 20) == held(restated_m3h(days), 20) == is_held
    _, low, high = best_m3h(restated_days(HOURS, [norms[0], *BILLS[1:]]))
    assert high[-1] - low[-1] < (high[30] - low[30]) / 1.5
