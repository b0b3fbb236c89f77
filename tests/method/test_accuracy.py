"""The size of the leak on whole years."""

import numpy as np

from tests.method import size_accuracy
from tests.method.accuracy import (
    district_hours,
    districts,
    ltown,
    score,
    share_followed,
    simulated_zone,
)


def test_ltown_with_a_survey_in_the_first_fortnight():
    error_m3h, year_percent, held_percent = score(*ltown(), start=0)
    assert error_m3h <= 4.5
    assert abs(year_percent) <= 5
    assert 80 <= held_percent <= 97


def test_ltown_with_other_surveys_or_none():
    town = ltown()
    error_m3h, _, held_percent = np.mean([score(*town, s) for s in range(20, 280, 40)], axis=0)
    assert error_m3h <= 4.5
    assert held_percent >= 80
    assert score(*town)[2] >= 90


def test_simulated_zones():
    for seed in range(6):
        error_m3h, _, held_percent = score(*simulated_zone(seed), start=0)
        assert error_m3h < 5
        assert held_percent >= 80


def test_a_leak_added_to_a_real_district_is_followed_within_a_week():
    for flow_m3h in districts():
        assert 0.7 < share_followed(flow_m3h, 0.2, [7])[0] < 1.1


def assert_within(rows, best_error, restated_error):
    """An honest 90% interval is four to five mean errors wide."""
    both = np.mean(rows, axis=0).reshape(2, 3)
    for (error, width, held), target in zip(both, (best_error, restated_error), strict=True):
        assert error <= target and width <= 5.5 * target and held >= 85


def test_real_districts_from_monthly_bills():
    assert_within(size_accuracy.added(map(district_hours, districts()), [3], bill_days=30), 7, 4.5)


def test_ltown_from_monthly_bills():
    town = ltown()
    assert_within([size_accuracy.score(*town, seed, bill_days=30) for seed in range(6)], 2.2, 2)


def test_a_real_building_with_no_calibration():
    assert_within(size_accuracy.added([size_accuracy.building()], [1, 2], type="building"), 4.5, 4)
