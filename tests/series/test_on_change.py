"""Report by exception, stray stamps, and a count that is off for days."""

import numpy as np
import pytest

from nightflow.series.holds import looks_on_change
from nightflow.series.hours import channel_hours, context
from nightflow.series.settings import ChannelSeries
from nightflow.series.types import Flag, Mark
from tests.series.rig import HOUR, SHAPE, START, district, feed, kinds, stamps, total

DAY = 24 * HOUR
UNITS = {"flow": "m3/h", "pressure": "m", "level": "m", "counter": "m3", "volume": "m3"}


def plant(rng, kind, spacing_s=60, days=3):
    """A coarse daily pattern that stands still each night, and at some other times."""
    times_s = stamps(round(days * DAY / spacing_s) + 1, spacing_s)
    hour = (times_s - START) / HOUR
    still = (hour % 24 > rng.uniform(22, 24)) | (hour % 24 < rng.uniform(3, 7))
    for start in rng.uniform(0, 24 * days, 4):
        still |= (hour > start) & (hour < start + rng.uniform(0.1, 3))
    still[[0, -1]] = False
    rate = SHAPE[hour.astype(int) % 24] * rng.uniform(0.8, 1.2, len(hour))
    step = rng.choice([0.01, 0.1, 1])
    if kind == "counter":
        return times_s, 500 + np.floor(np.cumsum(rate * ~still) * spacing_s / HOUR / step) * step
    if kind == "level":
        rate = 300 + np.cumsum((rate - 11) * ~still) * spacing_s / HOUR
    last = np.maximum.accumulate(np.where(still, 0, np.arange(len(hour))))
    return times_s, (np.round(rate / step) * step)[last]


def changes(times_s, values):
    sent = np.append(True, values[1:] != values[:-1])
    return times_s[sent], values[sent]


def watched(times_s, values, until_s):
    """The rows that the intake stores: the changes, and a repeat after each 5 quiet minutes."""
    rows = []
    for time_s, value, next_s in zip(times_s, values, [*times_s[1:], until_s], strict=True):
        rows.append((time_s, value, Mark.UNBROKEN if rows else Mark.FIRST))
        repeats_s = np.arange(time_s + 301, next_s, 301)
        rows += [(each, value, 1 | Mark.UNBROKEN | Mark.REPEAT) for each in repeats_s]
    times_s, values, marks = np.array(rows).T
    return times_s, values, marks.astype(int)


def hours_of(kind, times_s, values, edges_s, marks=None, **keys):
    channel = ChannelSeries(kind=kind, unit=UNITS[kind], **keys)
    return channel_hours(channel, times_s, values, edges_s, (), marks)[0]


def assert_alike(found, wanted):
    for name in ("mean", "change", "coverage"):
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), atol=1e-6)
    assert (found.flags & ~Flag.HELD.value == wanted.flags & ~Flag.HELD.value).all()


@pytest.mark.parametrize("kind", UNITS)
def test_changes_alone_give_the_hours_of_every_minute(kind):
    for seed in range(25):
        times_s, values = plant(rng := np.random.default_rng(seed), kind)
        edges_s = stamps(72)
        every = hours_of(kind, times_s, values, edges_s)
        sent_s, sent = changes(times_s, values)
        rows_s, rows = np.append(sent_s, times_s[-1] + 30), np.append(sent, np.nan)
        order = rng.permutation(len(rows))
        assert_alike(hours_of(kind, rows_s[order], rows[order], edges_s, on_change=True), every)
        if kind != "volume":
            rows_s, rows, marks = watched(sent_s, sent, times_s[-1])
            assert_alike(hours_of(kind, rows_s, rows, edges_s, marks), every)


@pytest.mark.parametrize("scan_s", [900, 3600])
def test_a_slow_sender_s_change_is_spread_over_its_own_interval(scan_s):
    times_s, values = plant(np.random.default_rng(1), "counter", scan_s)
    times_s, edges_s = times_s + 70, stamps(70)[1:]
    found = hours_of("counter", *changes(times_s, values), edges_s, on_change=True)
    every = hours_of("counter", times_s, values, edges_s)
    np.testing.assert_allclose(found.change, every.change, atol=0.01)


@pytest.mark.parametrize("kind", ["flow", "level", "counter"])
def test_a_window_with_its_context_gives_the_hours_of_the_whole(kind):
    times_s, values = plant(np.random.default_rng(3), kind, days=8)
    rows_s, rows, marks = watched(*changes(times_s, values), times_s[-1])
    whole = hours_of(kind, rows_s, rows, stamps(8 * 24), marks)
    reach = context(ChannelSeries(kind=kind, unit=UNITS[kind]))
    for hour in range(80, 110):
        edges_s = stamps(8 * 24)[hour : hour + 2]
        first, end = rows_s.searchsorted(edges_s) + np.array([-reach.readings, reach.readings])
        near = np.abs(rows_s - edges_s.mean()) <= reach.seconds + HOUR / 2
        near[first:end] = True
        part = hours_of(kind, rows_s[near], rows[near], edges_s, marks[near])
        assert part.mean[0] == pytest.approx(whole.mean[hour], abs=1e-9)


@pytest.mark.parametrize("kind", ["flow", "pressure", "level", "counter"])
def test_a_reading_of_no_value_ends_the_hold(kind):
    times_s = START + HOUR * np.array([0, 3, 9, 11.9])
    hours = hours_of(kind, times_s, np.array([5, np.nan, 5, 5]), stamps(13), on_change=True)
    assert hours.coverage.tolist() == [1] * 3 + [0] * 6 + [1] * 3
    assert (hours.flags[:3] == Flag.HELD).all()


def test_what_nothing_confirms_holds_for_a_night_and_not_for_a_day():
    hours = hours_of("flow", np.array([START]), np.array([5.0]), stamps(49), on_change=True)
    assert hours.coverage.sum() == 12


def test_a_watched_value_does_not_outlast_a_killed_gateway():
    times_s, marks = START + HOUR * np.array([0, 6]), np.array([Mark.FIRST, Mark.FIRST])
    for on_change in (None, True):
        hours = hours_of("flow", times_s, np.array([5.0, 5]), stamps(7), marks, on_change=on_change)
        assert hours.coverage.sum() == pytest.approx(5 / 60)


def test_a_repeat_gives_way_to_a_change_that_was_on_its_way():
    times_s = START + np.array([0, 299, 300, 600])
    marks = np.array([Mark.FIRST, Mark.UNBROKEN, *[Mark.UNBROKEN | Mark.REPEAT] * 2])
    hours = hours_of("flow", times_s, np.array([1.0, 9, 1, 9]), times_s[2:], marks)
    assert hours.mean[0] == pytest.approx(9)


@pytest.mark.parametrize("kind", ["flow", "level", "counter"])
def test_on_change_is_suggested_for_changes_and_not_for_outages(kind):
    channel = ChannelSeries(kind=kind, unit=UNITS[kind])
    times_s, values = plant(np.random.default_rng(2), kind)
    assert looks_on_change(channel, *changes(times_s, values))
    by_day = (times_s - START) % DAY > 8 * HOUR
    moving = 100 + times_s / HOUR if kind != "flow" else 9 + np.sin((times_s - START) / 1e4)
    assert not looks_on_change(channel, times_s[by_day], moving[by_day])
    assert not looks_on_change(channel, times_s, values)


@pytest.mark.parametrize("days", [3590, 200, 20])
@pytest.mark.parametrize("kind", ["counter", "level"])
def test_one_stray_stamp_invents_no_supply(kind, days):
    times_s, values = np.append(START - days * DAY, stamps(49)), np.append(0, 5e3 + np.arange(49))
    hours, _ = feed(values, times_s, kind=kind, unit=UNITS[kind])
    assert total(hours) == pytest.approx(48)
    assert np.isfinite(hours.mean).sum() == 48


def test_a_meter_that_is_read_twice_a_year_is_still_spread():
    assert total(feed([0, 900, 1800, 2700], spacing_s=182 * DAY)[0]) == pytest.approx(2700)


@pytest.mark.parametrize("offset", [-40_000, 40_000])
@pytest.mark.parametrize("spacing_s", [900, 3600])
def test_a_count_that_is_off_for_two_days_is_no_water(offset, spacing_s):
    times_s, counts = district(np.random.default_rng(0), 6, spacing_s)
    wrong = 1e6 + counts + offset * (np.abs(times_s - START - 3.1 * DAY) < DAY)
    hours, repairs = feed(wrong, times_s, scale=0.01)
    assert set(kinds(repairs)) <= {"offset", "dropout", "spike"}
    assert total(hours) == pytest.approx(counts[-1] / 100)
    if spacing_s == 900:
        np.testing.assert_allclose(hours.change, feed(counts, times_s, scale=0.01)[0].change, 0.2)
