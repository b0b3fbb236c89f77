"""The newest hours of many counters at once, from their last few hours of readings.

A repair can reach over 36 hours, but most counters need none. Of one that is sound, all that
later hours need is the tally of its pulses. At any doubt it is left to `channel_hours`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series import pulses
from nightflow.series.breaks import Steps, suspect_rises
from nightflow.series.calendar import HOUR_S
from nightflow.series.counter import measured_hours, meter_of
from nightflow.series.rates import Meter
from nightflow.series.settings import ChannelSeries
from nightflow.series.silences import BACKLOG_GAP_S
from nightflow.series.standstills import LEAST_STILL_S
from nightflow.series.types import Hours, Mark

NEW_S = 3 * HOUR_S  # readings from longer ago than this are late
ALTERED_S = 2 * HOUR_S  # how far back a new reading alters a sound counter's volumes
READ_S = 3 * HOUR_S  # and what is read before that

_TALLIED_H = (NEW_S + ALTERED_S) // HOUR_S + 2 * pulses.REACH_H + 3
_STRIDE_H = _TALLIED_H + pulses.REACH_H
_LONGEST_GAP_S = HOUR_S + 300
_LARGEST_COUNT = 1e15
_MOST_M3H = 1e5


class Recent(NamedTuple):
    channel: ChannelSeries
    times_s: Floats  # all that there are from `READ_S` before the edges on, in any order
    counts: Floats
    stamps: Ints
    edges_s: Floats  # from `ALTERED_S` before the first new reading
    tally: bytes


def tally_of(
    channel: ChannelSeries, times_s: Floats, counts: Floats, stamps: Ints, now_s: float
) -> bytes | None:
    """Of a counter's last 72 hours or more, in which nothing was repaired. None unless sound."""
    order = times_s.argsort()
    times_s, counts = times_s[order], counts[order]
    steps = np.diff(counts)
    if channel.on_change or (stamps >= Mark.FIRST).any() or not (len(steps) and (steps >= 0).all()):
        return None
    if not counts[-1] < _LARGEST_COUNT or np.diff(times_s).min() < BACKLOG_GAP_S:
        return None
    first_h = _first_h(now_s)
    return _packed(pulses.tally(times_s, counts, steps, first_h, _TALLIED_H), first_h)


def recent_hours(counters: Sequence[Recent], now_s: float) -> list[tuple[Hours, bytes] | None]:
    """What `channel_hours` would give and the new tally, if no earlier hour changes either."""
    alike: dict[tuple[Meter, float], list[int]] = {}
    for index, each in enumerate(counters):
        if len(each.times_s) > 3 and each.times_s.max() < (now_s // HOUR_S + 1) * HOUR_S:
            alike.setdefault((meter_of(each.channel), each.channel.max_gap_s), []).append(index)
    found: list[tuple[Hours, bytes] | None] = [None] * len(counters)
    for (meter, max_gap_s), indices in alike.items():
        results = _together(meter, max_gap_s, [counters[i] for i in indices], _first_h(now_s))
        for index, result in zip(indices, results, strict=True):
            found[index] = result
    return found


def _together(
    meter: Meter, max_gap_s: float, counters: list[Recent], first_h: int
) -> list[tuple[Hours, bytes] | None]:
    """The counters are laid end to end in time, so far apart that none tells of the next."""
    n = len(counters)
    shifts_s = (np.arange(n) * _STRIDE_H - first_h) * float(HOUR_S)
    owner = np.repeat(np.arange(n), [len(each.times_s) for each in counters])
    times_s = np.concatenate([each.times_s for each in counters]) + shifts_s[owner]
    order = times_s.argsort(kind="stable")
    times_s, counts = times_s[order], np.concatenate([each.counts for each in counters])[order]
    odd = np.concatenate([each.stamps for each in counters])[order] >= Mark.FIRST
    odd |= ~((counts > 0) & (counts < _LARGEST_COUNT))
    counts = np.where(odd, 1.0, counts)
    steps = np.where(owner[1:] == owner[:-1], np.diff(counts), np.nan)
    starts_s = np.array([each.edges_s[0] for each in counters]) + shifts_s
    doubted = np.bincount(owner, odd, n) > 0
    doubted |= _may_need_repair(meter, times_s, counts, steps, owner, starts_s)

    # The hour that a first edge cuts is tallied anew only from that edge's next hour on.
    hour = np.arange(n * _STRIDE_H)
    is_new = hour >= np.ceil(starts_s / HOUR_S).repeat(_STRIDE_H)
    before, until_h = _unpacked([each.tally for each in counters], first_h)
    doubted |= until_h * HOUR_S < starts_s - shifts_s
    after = np.where(is_new, pulses.tally(times_s, counts, steps, 0, len(hour)), before)
    old, new = (pulses.Pulses.of(tally, 0, meter.count_m3) for tally in (before, after))
    reached = ~np.roll(is_new, 2) & (np.roll(is_new, -pulses.REACH_H - 1) | is_new)
    doubted |= (reached & new.may_differ(old)).reshape(n, -1).any(1)

    edges_s = [each.edges_s + shift_s for each, shift_s in zip(counters, shifts_s, strict=True)]
    measured = np.diff(times_s) <= max_gap_s
    hours = measured_hours(meter, new, times_s, steps, measured, np.concatenate(edges_s))
    columns = {name: values for name, values in vars(hours).items() if name != "edges_s"}
    results: list[tuple[Hours, bytes] | None] = []
    first = 0
    for index, (each, is_doubted) in enumerate(zip(counters, doubted.tolist(), strict=True)):
        rows, first = slice(first, first + len(each.edges_s) - 1), first + len(each.edges_s)
        own = replace(hours, edges_s=each.edges_s, **{k: v[rows] for k, v in columns.items()})
        tally = after[:, index * _STRIDE_H :][:, :_TALLIED_H]
        results.append(None if is_doubted else (own, _packed(tally, first_h)))
    return results


def _may_need_repair(
    meter: Meter, times_s: Floats, counts: Floats, steps: Floats, owner: Ints, starts_s: Floats
) -> Bools:
    """By counter. Rises that end before its start have been judged already."""
    gaps_s, of_step, n = np.diff(times_s), owner[1:], len(starts_s)
    known, is_judged = steps == steps, times_s[1:] < starts_s[of_step]
    odd = (steps < 0) | (steps > (meter.modulus or np.inf) / 4)
    odd |= known & ((gaps_s < BACKLOG_GAP_S) | (gaps_s > _LONGEST_GAP_S))
    moved_s = np.maximum.accumulate(np.where(np.append(True, steps != 0), times_s, 0))
    odd |= (times_s - moved_s)[1:] >= LEAST_STILL_S

    # The last step has no successor to compare it with. It passes if it is like those before it.
    rises = suspect_rises(meter, Steps(times_s, counts, steps, known, []), gaps_s)
    rates = np.append(steps / gaps_s, [np.nan] * 2)
    like = (rates[rises] <= 3 * np.minimum(rates[rises - 1], rates[rises - 2])) & (
        rates[rises] * meter.count_m3 * HOUR_S < _MOST_M3H
    )
    passes = np.isnan(rates[rises + 1]) & like & (meter.max_flow_m3h is None)
    odd[rises[~passes & ~is_judged[rises]]] = True
    too_short = np.bincount(of_step, is_judged & (steps > 0), n) < 1
    found: Bools = (np.bincount(of_step, odd, n) > 0) | too_short
    return found


def _first_h(now_s: float) -> int:
    return int(now_s // HOUR_S) + 1 - _TALLIED_H


def _packed(tally: Floats, first_h: int) -> bytes:
    return first_h.to_bytes(8, "little") + tally.astype("<f8").tobytes()


def _unpacked(stored: list[bytes], first_h: int) -> tuple[Floats, Ints]:
    """The tallies end to end, each from `first_h` on; and the hour in which each was taken."""
    joined = pulses.empty_tally(len(stored) * _STRIDE_H)
    own_h = np.array([int.from_bytes(data[:8], "little") for data in stored])
    for index, (data, age_h) in enumerate(zip(stored, (first_h - own_h).tolist(), strict=True)):
        tally = np.frombuffer(data, "<f8", offset=8).reshape(-1, _TALLIED_H)[:, max(age_h, 0) :]
        joined[:, index * _STRIDE_H :][:, : tally.shape[1]] = tally
    # One from the future is of no use: the clock has stepped back.
    return joined, np.where(own_h > first_h, 0, own_h + _TALLIED_H - 1)
