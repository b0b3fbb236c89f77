"""The rules, on plain values."""

from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nightflow.alarms import days, events, machine, plant, system
from nightflow.alarms.record import Command, Finding, Key, blank
from nightflow.alarms.settings import LEAK_FIGURES, Alarms, ZoneAlarms
from nightflow.alarms.types import Figures
from nightflow.method.types import Event, with_codes
from tests.service.plant import START_S

HOUR, DAY = 3600.0, 86400.0
W, C = "warning", "critical"
LEVELS = {"leak_percent": {"warning": 30, "critical": 50}}


def day(number, percent=10.0, **more):
    stored = {
        "date": (date(2025, 3, 3) + timedelta(days=number)).isoformat(),
        "status": "insufficient_data" if percent is None else "ok",
        "reason": "Why.",
        "warnings": [],
        "leak_percent": percent,
        "leak_m3": percent and 10 * percent,
        "k_night": percent and percent / 100,
        "best_leak_m3": percent and 9 * percent,
        "best_low_m3": 100.0,
        "best_high_m3": 600.0,
        "calibrated": True,
        "coverage": 1.0,
        "night_flow_m3h": 40.0,
    } | more
    return with_codes(stored)


def zone_at(days_on, settings=None, **more):
    now_s = START_S + days_on * DAY
    zone = days.ZoneNow(Alarms(**settings or {}), ZoneInfo("UTC"), False, now_s, True, now_s, 0.0)
    return replace(zone, **more)


def moved(record, given, now_s):
    return machine.step(record, given, now_s)[0] if given else record


def judge_threshold(record, zone, history):
    figures = [f for f in LEAK_FIGURES if getattr(zone.settings, f).levels]
    latest = {f: [d for d in history if d[f] is not None][-zone.settings.nights :] for f in figures}
    return moved(record, days.leak_threshold(record, zone, latest), zone.now_s)


def nightly(percents, settings):
    record, history = blank(Key("leak_threshold", "north")), []
    for number, percent in enumerate(percents):
        history.append(day(number, percent))
        record = judge_threshold(record, zone_at(number + 1.1, settings), history)
        yield record


@pytest.mark.parametrize(
    ("settings", "percents", "expected"),
    [
        (LEVELS, [30, 31, 29, 28, 29], [None, W, W, None, None]),
        (LEVELS, [51, 48, 47, 49, 10], [C, C, W, W, None]),
        (LEVELS, [40, None, None, 10], [W, W, W, None]),
        (LEVELS | {"nights": 2}, [40, 10, 40, None, 40], [None, None, None, None, W]),
        (LEVELS | {"nights": 2}, [40, 60, 40, 60, 60, 10], [None, W, W, W, C, None]),
        (LEVELS | {"deadband_percent": 0}, [31, 29.9], [W, None]),
        ({"leak_m3": 300}, [29, 31, 20], [None, W, None]),
        ({"best_leak_m3": 300}, [31, 34], [None, W]),
        ({"k_night": {"critical": 0.5}}, [40, 51, 48, 40], [None, C, C, None]),
        ({"leak_percent": 30, "leak_m3": {"critical": 500}}, [40, 60, 40, 9], [W, C, W, None]),
    ],
)
def test_the_threshold(settings, percents, expected):
    assert [record.held for record in nightly(percents, settings)] == expected


def test_the_threshold_says_how_much_since_when_and_how_sure():
    *_, record = nightly([10, 35, 36, 37], LEVELS | {"nights": 2})
    assert record.figures.since_s == START_S + DAY
    assert record.message == (
        "The leak is 37% of the supply, over the limit of 30%, on 2025-03-06. "
        "Best estimate 330 m³ a day, 90% sure between 100 and 600 (calibrated)."
    )


def test_withdrawing_the_day_does_not_clear_the_threshold():
    *_, record = nightly([10, 40], LEVELS)
    assert judge_threshold(record, zone_at(3, LEVELS), [day(0, 10), day(1, None)]).active
    assert not judge_threshold(record, zone_at(3, LEVELS), [day(0, 10), day(1, 20)]).active


@pytest.mark.parametrize(
    ("zone", "fresh"),
    [
        (zone_at(1.3, LEVELS), True),
        (zone_at(1.3, LEVELS, reporting=False, last_reading_s=START_S + 1.1 * DAY), True),
        (zone_at(1.3, LEVELS, reporting=False, last_reading_s=START_S + DAY), False),
        (zone_at(3, LEVELS), False),
        (zone_at(1.3, LEVELS, archive=True), False),
        (zone_at(1.3, LEVELS, history_until_s=START_S + 1.2 * DAY), False),
    ],
)
def test_history_is_shown_and_is_not_news(zone, fresh):
    record = judge_threshold(blank(Key("leak_threshold", "north")), zone, [day(0, 40)])
    assert (record.active, record.fresh) == (True, fresh)


def test_a_zone_overrides_the_common_settings_key_by_key():
    common = Alarms(leak_percent=30, nights=3, leak_m3=100)
    own = common.for_zone(ZoneAlarms(nights=1, leak_m3={}))
    assert (own.leak_percent.warning, own.nights, own.leak_m3.levels) == (30, 1, [])


def test_no_estimate():
    record, zone = blank(Key("no_estimate", "north")), zone_at(3.1)
    empty = [day(number, None, coverage=0.0) for number in range(3)]
    assert days.no_estimate(record, zone, [day(0), *empty[1:]], 0) is None
    assert days.no_estimate(record, zone, empty[1:], 0) is None
    assert days.no_estimate(record, zone, empty, START_S + 2.5 * DAY) is None
    assert not moved(record, days.no_estimate(record, zone, empty, float("inf")), 0).active
    record = moved(record, days.no_estimate(record, zone, empty, 0), zone.now_s)
    assert record.message == "There has been no leak estimate for 3 days. Why."
    assert not moved(record, days.no_estimate(record, zone, [day(3)], 0), zone.now_s).active


BURST = Event("burst", START_S + 10 * DAY, START_S + 10 * DAY - 2 * HOUR, 50.0, "High.")
RISE = Event("leak_rise", START_S + 10 * DAY, START_S + 7 * DAY, 8.0, "Higher.")


def judge_events(record, days_on, found, excess_m3h=50.0):
    """The flow after the event is the usual, and `excess_m3h`."""
    zone = zone_at(days_on)

    def some_days(start_s, end_s):
        numbers = range(int((start_s - START_S) // DAY), int((end_s - START_S) // DAY))
        if np.isnan(excess_m3h):
            return [day(n, 10 if n < 7 else None) for n in numbers]
        return [day(n, night_flow_m3h=40 + excess_m3h * (n >= 7)) for n in numbers]

    def some_hours(start_s, end_s):
        starts_s = np.arange(start_s, end_s - HOUR + 1, HOUR)
        usual_m3h = 100 + 5 * (starts_s % DAY // HOUR)
        return starts_s, usual_m3h + np.where(starts_s >= BURST.started_at_s, excess_m3h, 0)

    evidence = events.Evidence(found, day(int(days_on) - 1), some_days, some_hours)
    return moved(record, events.event_alarm(record, zone, evidence), zone.now_s)


@pytest.mark.parametrize(("event", "severity"), [(BURST, C), (RISE, W)])
def test_an_event_stands_until_the_flow_is_back(event, severity):
    record = judge_events(blank(Key(event.kind, "north")), 10, [event])
    assert (record.held, record.figures.since_s) == (severity, event.started_at_s)
    assert judge_events(record, 14, [event], 0.8 * event.size_m3h).active
    assert judge_events(record, 14, [event], np.nan).active
    assert judge_events(record, 10.1, [event], 0).active
    assert not judge_events(record, 14, [event], 0).active
    assert not judge_events(record, 11, []).active


def test_a_drop_ends_a_rise_if_it_is_large_enough():
    record = judge_events(blank(Key("leak_rise", "north")), 10, [RISE])
    drop = Event("leak_drop", START_S + 20 * DAY, START_S + 17 * DAY, 7.0)
    assert judge_events(record, 20, [RISE, replace(drop, size_m3h=2.0)]).active
    assert not judge_events(record, 20, [RISE, drop]).active


def test_a_recomputed_event_is_not_raised_twice_but_the_next_one_is():
    record = judge_events(blank(Key("burst", "north")), 10, [BURST])
    record = moved(record, Command("acknowledged", "duty"), BURST.raised_at_s)
    shifted = replace(BURST, raised_at_s=BURST.raised_at_s + HOUR, size_m3h=55.0)
    assert judge_events(record, 10.1, [shifted]) is record
    over = judge_events(record, 10.5, [BURST], 0)
    assert judge_events(over, 10.6, [shifted]).state == "normal"
    later = Event("burst", BURST.raised_at_s + DAY, BURST.started_at_s + DAY, 60.0)
    assert judge_events(record, 11, [BURST, later]).state == "unacknowledged"


def test_an_old_event_raises_nothing_and_an_acknowledged_one_lapses():
    assert not judge_events(blank(Key("leak_rise", "north")), 30, [RISE]).active
    record = judge_events(blank(Key("leak_rise", "north")), 10, [RISE])
    assert judge_events(record, 50, [RISE]).active
    record = moved(record, Command("acknowledged", "duty"), RISE.raised_at_s)
    assert judge_events(record, 39, [RISE]).active
    assert not judge_events(record, 40, [RISE]).active


@pytest.mark.parametrize(
    ("kind", "heads_m", "expected"),
    [
        ("pressure_low", [29, 29, 35, 29, 29, 29], [None] * 5 + [W]),
        ("pressure_low", [29, 29, 29, 30.9, None, 31.1], [None, None, W, W, W, None]),
        ("pressure_low", [29, 29, 19, 19, 19, 22], [None, None, W, W, C, W]),
        ("pressure_low", [29, 29, None, 29], [None] * 4),
        ("pressure_high", [61, 61, 61, 59.5, 58], [None, None, W, W, None]),
    ],
)
def test_pressure_every_half_minute(kind, heads_m, expected):
    settings = Alarms(head_low_m={"warning": 30, "critical": 20}, head_high_m=60)
    record, beyond, held = blank(Key(kind, "north")), {}, []
    for index, head_m in enumerate(heads_m):
        now_s = START_S + 30 * index
        given, beyond = plant.pressure(record, settings, head_m and (head_m, now_s), beyond, now_s)
        held.append((record := moved(record, given, now_s)).held)
    assert held == expected


def test_processes_that_disagree_share_one_steady_alarm():
    finds = {
        "a": Finding(W, "Low.", Figures(value=1)),
        "b": None,
        "c": Finding(C, "Out.", Figures()),
    }
    record = blank(Key("disk_filling", "disk"))

    def turn(now_s):
        nonlocal record
        for process, finding in finds.items():
            record = moved(record, system.shared(record, process, finding, now_s), now_s)
        return record

    assert turn(0) is turn(1) is turn(299)
    assert (turn(5000).held, turn(5001).message) == (C, "Out.")
    finds["c"] = None
    turn(5002)
    assert (turn(5003).held, record.raises) == (W, 1)
    del finds["a"]
    assert turn(6000).active
    assert not turn(8000).active


def test_the_spool_and_the_disk_have_levels_and_a_deadband():
    for rule, values in (
        (system.spool_filling, (49, 51, 46, 91, 44)),
        (system.disk_filling, (501, 499, 540, 99, 551)),
    ):
        record, held = blank(Key("spool_filling", "spool")), []
        for value in values:
            finding = rule(record, Alarms(), value, 0)
            held.append((record := moved(record, system.shared(record, "a", finding, 0), 0)).held)
        assert held == [None, W, W, C, None]


def test_each_loss_is_alarmed_once():
    record = blank(Key("readings_dropped", "spool"))

    def after(process, losses, now_s):
        nonlocal record
        record = moved(record, system.readings_dropped(record, process, losses, C, now_s), now_s)
        return record.active and record.figures.value

    assert after("a", (0, 0), 0) is False
    assert [after("a", (5, 0), 10), after("b", (2, 0), 30), after("a", (5, 0), 50)] == [5, 7, 7]
    assert after("a", (5, 0), 4000) is False
    assert after("b", (2, 0), 4001) is False
    assert after("a", (6, 1), 5000) == 1
    assert "damaged" in record.message
