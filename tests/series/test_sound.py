"""The short cut for sound counters gives the hours of their whole history, or declines."""

import os

import numpy as np
import pytest

from nightflow.series import sound
from nightflow.series.hours import channel_hours
from nightflow.series.settings import ChannelSeries

HOUR_S = 3600
NOW_S = 1_750_000_000 // HOUR_S * HOUR_S
HOURS, COUNTERS = 12, 12
SEEDS = int(os.environ.get("NIGHTFLOW_SOUND_SEEDS", "2"))


def counter(random):
    step_s = random.choice([60, 300, 900, 1800, 3600])
    times_s = np.arange(NOW_S - 75 * HOUR_S, NOW_S + HOURS * HOUR_S, step_s, float)
    times_s += random.uniform(0, 20, len(times_s)) + random.uniform(0, step_s)
    flow_m3h = 10 ** random.uniform(-0.5, 2.7) * (1 - 0.7 * np.cos(times_s / 43200 * np.pi))
    flow_m3h *= random.normal(1, random.choice([0, 0.01, 0.1]), len(times_s))
    start_s = NOW_S + random.uniform(0, HOURS) * HOUR_S
    during = (times_s > start_s) & (times_s < start_s + 10 ** random.uniform(2, 4.2))
    flow_m3h[during] *= random.choice([1, 1, 0, 0.05, 4, 40, 4000, -1])
    pulse_l = random.choice([1, 10, 100, 1000])
    counts = 5000 + np.floor(np.cumsum(flow_m3h * step_s / 3.6) / pulse_l) * pulse_l
    fault = random.choice(["none", "none", "stuck", "silent", "finer"])
    if fault == "stuck" and during.any():
        counts[during] = counts[during][0]
    if fault == "finer":
        counts[times_s > start_s] += random.integers(0, 2, (times_s > start_s).sum()).cumsum()
    keys = random.choice([{}, {}, {"max_flow_m3h": 400}, {"modulus": 2**24}])
    kept = ~during | (fault != "silent")
    channel = ChannelSeries(kind="counter", unit="L", **keys)
    return channel, times_s[kept], counts[kept] % keys.get("modulus", np.inf)


def table(hours):
    columns = hours.mean, hours.change, hours.coverage, hours.flags, hours.resolution_m3
    return np.column_stack([*columns, hours.quarters])


@pytest.mark.parametrize("seed", range(SEEDS))
def test_it_gives_what_the_whole_history_gives(seed):
    random = np.random.default_rng(seed)
    counters, tallies, stored, taken = [counter(random) for _ in range(COUNTERS)], {}, {}, 0
    for hour in range(HOURS):
        now_s = NOW_S + hour * HOUR_S + 120
        edges_s = np.arange(NOW_S - 40 * HOUR_S, now_s, HOUR_S, float) - 1800 * (seed % 2)
        new_s = edges_s[edges_s >= now_s - 120 - HOUR_S - sound.ALTERED_S - 1800]
        recent = {}
        for number, tally in tallies.items():
            channel, times_s, counts = counters[number]
            rows = (times_s >= new_s[0] - sound.READ_S) & (times_s < now_s)
            stamps = np.zeros(rows.sum(), int)
            recent[number] = sound.Recent(
                channel, times_s[rows], counts[rows], stamps, new_s, tally
            )
        quick = dict(zip(recent, sound.recent_hours([*recent.values()], now_s), strict=True))
        for number, (channel, times_s, counts) in enumerate(counters):
            times_s, counts = times_s[times_s < now_s], counts[times_s < now_s]
            whole, repairs = channel_hours(channel, times_s, counts, edges_s)
            if quick.get(number):
                hours, tally = quick[number]
                joined = np.vstack([stored[number][: len(edges_s) - len(new_s)], table(hours)])
                np.testing.assert_allclose(joined, table(whole), 1e-9, err_msg=f"{number} {hour}")
                assert not repairs
                taken += 1
            else:
                stamps = np.zeros(len(counts), int)
                tally = None if repairs else sound.tally_of(channel, times_s, counts, stamps, now_s)
            stored[number] = table(whole)
            tallies = {n: own for n, own in (tallies | {number: tally}).items() if own}
    assert taken > HOURS * COUNTERS / 6
