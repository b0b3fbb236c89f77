"""A day's record by the plain formula."""

import json
import re
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from nightflow.method import messages
from nightflow.method.rolling import Rolling, rolling_days
from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import analyse_zone
from nightflow.series.types import Flag
from tests.method.zones import days_of, hours_of, pattern, survey

TEMPLATES = [text for name, text in vars(messages).items() if name.isupper()]
FLOW = 100 * pattern(0.31) + 20
AT_NIGHT = np.isin(np.arange(24), [1, 2, 3, 4])


def day_of(flow=FLOW, head_m=None, **keys):
    (day,) = days_of(hours_of(flow, head_m), **keys)
    json.dumps(day, allow_nan=False)
    for text in [day["reason"], *day["warnings"]]:
        assert any(fits(template, text) for template in TEMPLATES)
    return day


def fits(template, text):
    return re.fullmatch(re.sub(r"\\{[^}]+\\}", ".+", re.escape(template)), text)


def without(*hours):
    return np.where(np.isin(np.arange(24), hours), np.nan, FLOW)


def test_a_known_leak_comes_back():
    day = day_of()
    assert (day["status"], day["formula"], day["warnings"]) == ("ok", 10, [])
    assert (day["supplied_m3"], day["leak_m3"]) == pytest.approx((2880, 480))
    assert (day["k_night"], day["leak_percent"]) == pytest.approx((51 / 120, 100 / 6))


@pytest.mark.parametrize(
    ("keys", "formula", "reference", "above_m"),
    [
        ({}, 9, 0.31, 0),
        ({"elevation_offset_m": 12, "building_height_m": 27}, 9, 0.31, 12),
        ({"type": "building", "building_height_m": 27}, 11, 0.24, 13.5),
    ],
)
def test_a_day_can_be_redone_from_its_record(keys, formula, reference, above_m):
    day = day_of(head_m=np.where(AT_NIGHT, 56, 44), **keys)
    assert (day["formula"], day["k_reference"]) == (formula, reference)
    assert (day["night_head_m"], day["day_head_m"]) == (56 - above_m, 46 - above_m)
    s = (day["night_head_m"] / day["day_head_m"]) ** 0.5
    share = (day["k_night"] - reference) / (s - reference)
    assert day["leak_m3"] == pytest.approx(day["supplied_m3"] * share, rel=1e-5)


def test_window_and_exponent_are_settings():
    day = day_of(head_m=np.where(AT_NIGHT, 56, 44), night_start_h=2, leak_exponent=1)
    assert day["k_night"] == pytest.approx(FLOW[2:5].mean() / 120, abs=1e-6)
    assert day["k_leak"] == pytest.approx(56 / 46)


@pytest.mark.parametrize(
    ("flow", "head_m", "status", "reason"),
    [
        (pattern(0.2), None, "below_reference", messages.BELOW_REFERENCE),
        (np.zeros(24), None, "not_applicable", messages.NO_FLOW),
        (-FLOW, None, "not_applicable", messages.REVERSED),
        (pattern(1.2), None, "not_applicable", messages.ABOVE_LEAK),
        (pattern(0.1), np.where(AT_NIGHT, 2, 40), "not_applicable", messages.NO_CONTRAST),
        (without(*range(24)), None, "insufficient_data", messages.NO_DATA),
        (without(2, 3), None, "insufficient_data", messages.NO_NIGHT),
        (without(8, 9, 10, 11, 12), None, "insufficient_data", messages.SHORT_DAY),
    ],
)
def test_days_without_a_leak_figure_say_why(flow, head_m, status, reason):
    day = day_of(flow, head_m)
    assert day["status"] == status
    assert fits(reason, day["reason"])
    assert day["leak_m3"] == day["leak_percent"] == (0 if status == "below_reference" else None)
    assert (day["best_leak_m3"] is None) == (status != "below_reference")


def test_a_missing_hour_is_not_zero():
    day = day_of(without(2, 14))
    assert (day["status"], day["coverage"]) == ("ok", 0.9167)
    assert day["supplied_m3"] == pytest.approx(2880, rel=0.01)
    assert day["warnings"] == [messages.FILLED_HOURS.format(count=2)]


def test_a_counter_gap_keeps_the_total_but_gives_no_night():
    for gap, k_night in (slice(0, 6), None), (slice(7, 14), 0.425):
        hours = hours_of(FLOW)
        hours.flow_m3h[gap], hours.volume_m3[gap] = np.nan, FLOW[gap].mean()
        (day,) = days_of(hours)
        assert (day["supplied_m3"], day["k_night"]) == (2880, k_night)


def test_excluded_water_is_supplied_but_is_no_leak():
    hours = hours_of(FLOW)
    hours.flow_m3h[3], hours.flags[3] = np.nan, Flag.EXCLUDED
    hours.volume_m3[3] += 500
    (day,) = days_of(hours)
    assert day["supplied_m3"] == pytest.approx(3380)
    assert day["leak_m3"] == pytest.approx(480, rel=0.1)


@pytest.mark.parametrize(("kind", "formula"), [("station", 10), ("building", 12)])
def test_silent_pressure_falls_back(kind, formula):
    day = day_of(head_m=np.where(AT_NIGHT, np.nan, 40), type=kind)
    assert (day["formula"], day["warnings"]) == (formula, [messages.SILENT_PRESSURE])
    assert day["leak_m3"] == day_of(type=kind)["leak_m3"]


@pytest.mark.parametrize("head_m", [np.zeros(24), np.where(AT_NIGHT, -1, 40)])
def test_a_head_of_nothing_falls_back(head_m):
    day = day_of(head_m=head_m)
    assert (day["formula"], day["warnings"]) == (10, [messages.BAD_PRESSURE])
    assert day["leak_m3"] == pytest.approx(480)


def test_a_zone_above_its_head_has_no_estimate():
    day = day_of(head_m=np.full(24, 10), elevation_offset_m=12)
    assert (day["status"], day["leak_m3"]) == ("not_applicable", None)
    assert fits(messages.NO_HEAD, day["reason"])


def test_doubtful_meters_are_warned_of():
    hours = hours_of(FLOW)
    hours.resolution_m3[:] = 24
    assert days_of(hours)[0]["warnings"] == [messages.COARSE_METER.format(step="0.05")]
    assert day_of(np.where(np.arange(24) == 14, -30, FLOW))["warnings"] == [messages.NEGATIVE_FLOW]
    assert day_of(head_m=np.full(24, 40), type="building")["warnings"] == [messages.NO_HEIGHT]


@pytest.mark.parametrize(
    ("timezone", "first", "edges", "length_h"),
    [
        ("Europe/Berlin", date(2023, 10, 29), 25, 25),
        ("Europe/Berlin", date(2023, 3, 26), 23, 23),
        ("Asia/Kolkata", date(2023, 3, 26), 24, 24),
        ("Australia/Lord_Howe", date(2023, 4, 2), 24, 24.5),
    ],
)
def test_means_are_over_the_hours_that_the_day_has(timezone, first, edges, length_h):
    hours = hours_of(np.full(edges, 0.1), first=first, timezone=timezone)
    (day,) = days_of(hours)
    assert (day["status"], day["hours"], day["k_night"]) == ("ok", length_h, 1)
    assert day["leak_m3"] == day["supplied_m3"] == pytest.approx(0.1 * length_h)


def test_references_are_dated_and_a_survey_leaves_the_plain_figure_alone():
    hours = hours_of([FLOW] * 4)
    dated = [{"from": date(2024, 1, d), "k_reference": k} for d, k in [(4, 0.2), (2, 0.4)]]
    days = days_of(hours, k_reference=0.35, references=dated)
    assert [day["k_reference"] for day in days] == [0.35, 0.4, 0.4, 0.2]
    assert [day["calibrated"] for day in days] == [False, True, True, True]
    assert [day["leak_m3"] for day in days_of(hours, survey=survey(5))] == [480] * 4


def test_only_ended_days_are_given():
    hours = hours_of([FLOW] * 3)
    for hour, count in (0, 0), (23, 0), (24, 1), (71, 2):
        until_s = hours.calendar.edges_s[hour]
        result = analyse_zone(hours, ZoneMethod(), has_pressure=False, until_s=until_s)
        assert len(result.days) == count


@pytest.mark.parametrize(
    ("hour", "day", "night_m3h"),
    [(24, 1, 51), (25, 1, 51), (28, 1, 58.5), (29, 2, 61), (48, 2, 61)],
)
def test_the_rolling_day_is_dated_by_its_night(hour, day, night_m3h):
    hours = hours_of([FLOW, FLOW + 10, FLOW + 500])
    until_s = hours.calendar.edges_s[hour]
    (rolling,) = rolling_days([Rolling(hours, ZoneMethod(), False, until_s)])
    assert rolling["date"] == f"2024-01-0{day}"
    assert rolling["night_flow_m3h"] == pytest.approx(night_m3h)
    assert rolling["supplied_m3"] == pytest.approx(2880 + 10 * (hour - 24))
    assert rolling["best_leak_m3"] is None


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"k_reference": 1}, "less than 1"),
        ({"night_start_h": 5}, "1 to 12 hours after"),
        ({"country": "Atlantis"}, "ISO 3166"),
        ({"country": "DE-XX"}, "ISO 3166"),
        ({"country": ""}, "ISO 3166"),
        ({"country": "utils"}, "ISO 3166"),
        ({"survey": survey(5, days=0)}, "before it starts"),
        ({"survey": survey(-1)}, "greater than or equal to 0"),
        ({"survey": [survey(5), survey(5, start=13)]}, "both cover 2024-01-14"),
        ({"references": [{"from": date(2024, 1, 1), "k_reference": 0.3}] * 2}, "two references"),
    ],
)
def test_bad_settings_are_refused(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        ZoneMethod(**keys)


def test_settings_survive_their_own_json():
    zone = ZoneMethod(survey=survey(5), country="de-BY")
    assert zone.country == "DE-BY"
    assert ZoneMethod.model_validate_json(zone.model_dump_json()) == zone
