"""Discontinuities in a counter: wraps, resets, jumps and a stuck count."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.calendar import HOUR_S
from nightflow.series.offsets import offset_pairs
from nightflow.series.rates import (
    FAULT_WINDOW,
    RATE_WINDOW,
    LocalRate,
    LocalRates,
    Meter,
    window_end,
    window_start,
)
from nightflow.series.standstills import stuck_in_a_running_meter
from nightflow.series.types import Repair
from nightflow_drivers.messages import Message, message

_SLOWEST_PULSE_S = 12 * HOUR_S
_LEAST_PEAK_PER_S = 1e-300

VOLUME_UNKNOWN = message("repair.volume_unknown", "the volume in between is unknown")
_SINCE_RESET = message("repair.since_reset", "only the volume since the reset is counted")
_WRAPS_ADDED = message(
    "repair.wraps_added", "{laps} more of {n:.12g} added, going by the usual flow"
)
_CHANGED = message("repair.count_changed", "the count went from {a:.12g} to {b:.12g}; {part}")
_WRAP = message("repair.wrap", "the count went from {a:.12g} to {b:.12g}, wrapping at {n:.12g}")
_NEW_BASELINE = message(
    "repair.new_baseline", "the count went from {a:.12g} to {b:.12g} and ran on from there; {part}"
)
_JUMP = message(
    "repair.jump",
    "the count went from {a:.12g} to {b:.12g}, {n:.4g} m³/h: "
    "more than the meter can pass; left out",
)
_UNKNOWN_WRAPS = message(
    "repair.unknown_wraps",
    "the count went from {a:.12g} to {b:.12g}, "
    "wrapping an unknown number of times; the volume is unknown",
)
_OFFSET = message(
    "repair.offset",
    "the count went from {a:.12g} to {b:.12g}; it was off by {n:.6g} for a time, and came back",
)
_STUCK = message("repair.stuck", "the count stuck at {n:.12g} and then caught up; spread evenly")


@dataclass(frozen=True, eq=False)
class Steps:
    """The counts that passed from each reading to the next."""

    times_s: Floats  # m + 1
    counts: Floats  # m + 1
    steps: Floats  # m; NaN where unknown
    timed: Bools  # m; false where the step is an estimate however short the interval
    repairs: list[Repair]

    def gap_s(self, at: int) -> float:
        return float(self.times_s[at + 1] - self.times_s[at])

    def note(self, at: int, kind: str, wording: Message, **more: object) -> None:
        detail = wording.format(a=self.counts[at], b=self.counts[at + 1], **more)
        start_s, end_s = self.times_s[at : at + 2].tolist()
        self.repairs.append(Repair(start_s, end_s, kind, detail))


def steps_between(meter: Meter, times_s: Floats, counts: Floats) -> Steps:
    """The steps of readings that are free of outliers."""
    gaps_s, steps = times_s[1:] - times_s[:-1], counts[1:] - counts[:-1]
    result = Steps(times_s, counts, steps, np.ones(len(steps), np.bool_), [])
    for fall, rise, share in list(offset_pairs(times_s, steps)):
        result = _without_offset(result, fall, rise, share)
    counts = result.counts
    falls = (steps < 0).nonzero()[0].tolist()
    rises = suspect_rises(meter, result, gaps_s).tolist()
    local_rates = LocalRates(meter, times_s, counts)
    new_starts = [at for at in falls if _repair_fall(local_rates.at(at), result, at)]
    new_starts += [at for at in rises if _repair_rise(local_rates.at(at), result, at)]
    for at in sorted(new_starts):
        _discard_standstill(result, at)
    for start, at in stuck_in_a_running_meter(times_s, counts):
        if result.timed[start : at + 1].all() and np.isfinite(steps[start : at + 1]).all():
            _spread_catch_up(result, start, at)
    if meter.modulus:
        for at in ((gaps_s > HOUR_S * 1.5) & np.isfinite(steps)).nonzero()[0].tolist():
            _add_missed_wraps(local_rates.at(at), meter.modulus, result, at)
    return result


def _without_offset(result: Steps, fall: int, rise: int, share: float) -> Steps:
    """Move the counts between two steps that cancel back onto the meter's own line."""
    first, last = sorted((fall, rise))
    passed = float(result.steps[fall] + result.steps[rise])
    left = float(result.steps[first])
    result.steps[fall], result.steps[rise] = share * passed, (1 - share) * passed
    offset = left - float(result.steps[first])
    for at in (first, last):
        result.note(at, "offset", _OFFSET, n=offset)
    counts = result.counts.copy()
    counts[first + 1 : last + 1] -= offset
    return replace(result, counts=counts)


def _repair_fall(rate: LocalRate, result: Steps, at: int) -> bool:
    """Repair a fall, and tell whether the count lost most of its value."""
    before, after = result.counts[at : at + 2].tolist()
    gap_s = result.gap_s(at)
    if modulus := rate.wrap_modulus(before, after, gap_s):
        result.steps[at] += modulus
        result.note(at, "wrap", _WRAP, n=modulus)
        return False
    result.steps[at] = np.nan
    if after == 0:
        result.note(at, "reset", _CHANGED, part=VOLUME_UNKNOWN)
    elif 0 < after <= min(1.001 * rate.peak_per_s * gap_s, before / 2):
        result.steps[at], result.timed[at] = after, False
        result.note(at, "reset", _CHANGED, part=_SINCE_RESET)
    else:
        result.note(at, "restart", _NEW_BASELINE, part=VOLUME_UNKNOWN)
    return bool(after < before / 2)


def suspect_rises(meter: Meter, result: Steps, gaps_s: Floats) -> Ints:
    """Rises that may be too large, except those that are like their neighbours."""
    steps, counts = result.steps, result.counts
    over = (steps > meter.ceiling(gaps_s, _LEAST_PEAK_PER_S)) & (steps != 1)
    from_zero = (counts[:-1] == 0) & (steps > 1)
    if not over.any():
        return np.flatnonzero(from_zero)
    changes = (steps > 0).nonzero()[0]
    sizes, at_s = steps[changes], result.times_s[changes + 1]
    if meter.max_flow_m3h is None:
        rates = sizes / gaps_s[changes]
        beside = [_beside(rates, at_s, shift, RATE_WINDOW.seconds) for shift in (-1, 1)]
        usual = (rates <= 5 * np.minimum(*beside)) & (sizes * meter.count_m3 < 1e6)
    else:
        usual = _whole_pulses(meter, sizes, at_s, over[changes])
    over[changes[usual]] = False
    return np.flatnonzero(over | from_zero)


def _whole_pulses(meter: Meter, sizes: Floats, at_s: Floats, over: Bools) -> Bools:
    """Changes that pass the limit only because the count moves less often than it is read."""
    near = {shift: _beside(sizes, at_s, shift, _SLOWEST_PULSE_S) for shift in (-2, -1, 1, 2)}
    like = {shift: (sizes <= 4 * other) & (other <= 4 * sizes) for shift, other in near.items()}
    decimal = np.abs(np.log10(sizes) - np.round(np.log10(sizes))) < 1e-6
    regular = (like[-1] & (like[-2] | like[1])) | (like[1] & like[2])
    regular |= decimal & (like[-1] | like[1])
    since_s = np.diff(at_s, prepend=-np.inf)
    since_s[since_s > _SLOWEST_PULSE_S] = 0
    until_s = np.append(since_s[1:], 0)
    # Two pulses may be read a poll apart, so the interval after one counts when it is decimal.
    waited_s = np.where(decimal | (since_s == 0), np.maximum(since_s, until_s), since_s)
    accepted = np.where(over, np.nan, sizes)
    one_more = np.fmax(*(_beside(accepted, at_s, shift, HOUR_S) for shift in (-1, 1)))
    return (regular & (sizes <= meter.ceiling(waited_s, 0))) | (sizes <= 2 * one_more)


def _beside(values: Floats, at_s: Floats, shift: int, within_s: float) -> Floats:
    """The value `shift` places on from each, or NaN if there is none that near."""
    other = np.arange(len(values)) + shift
    inside = other.clip(0, len(values) - 1)
    near = (other == inside) & (np.abs(at_s[inside] - at_s) <= within_s)
    return np.where(near, values[inside], np.nan)


def _repair_rise(rate: LocalRate, result: Steps, at: int) -> bool:
    """Discard a rise that implies an impossible flow. True if it set a new baseline."""
    meter, counts, gap_s = rate.meter, result.counts, result.gap_s(at)
    step, ceiling = float(counts[at + 1] - counts[at]), rate.ceiling(gap_s)
    beside = [
        (counts[i + 1] - counts[i]) / result.gap_s(i)
        for i in (at - 1, at + 1)
        if 0 <= i < len(result.steps)
    ]
    goes_on = max(beside, default=0) >= step / gap_s / 10
    if meter.max_flow_m3h is None and goes_on:
        ceiling *= 10  # a flow seen in two intervals running is real
    if counts[at] == 0 and rate.peak_per_s and not goes_on:
        ceiling = min(ceiling, 20 * rate.peak(gap_s))  # the zero was the fault
    if step <= ceiling or _catches_up(rate, result, at):
        return False
    result.steps[at] = np.nan
    if meter.max_flow_m3h is not None and ceiling < step <= 100 * ceiling:
        flow_m3h = step * meter.count_m3 * HOUR_S / gap_s
        result.note(at, "suspect", _JUMP, n=flow_m3h)
        return False
    result.note(at, "jump", _NEW_BASELINE, part=VOLUME_UNKNOWN)
    return True


def _catches_up(rate: LocalRate, result: Steps, at: int) -> bool:
    """Spread a rise that makes up, at the usual flow, for a time that the count was stuck."""
    times_s, counts = result.times_s, result.counts
    if not at or counts[at - 1] != counts[at]:
        return False
    first = window_start(times_s, at, FAULT_WINDOW)
    start = at - int((counts[first : at + 1][::-1] != counts[at]).argmax()) + 1
    if not 2 <= start < at or at + 2 >= len(counts) or counts[at] == 0:
        return False
    # Only a meter that ran without a pause before and after can be known not to have stopped.
    running = [
        (counts[i + 1] - counts[i]) / result.gap_s(i) for i in (start - 2, start - 1, at + 1)
    ]
    stuck_s = times_s[at + 1] - times_s[start]
    per_s = (counts[at + 1] - counts[at]) / stuck_s
    if not (0 < min(running) <= 4 * per_s <= 16 * max(running) and per_s <= 2 * rate.peak_per_s):
        return False
    _spread_catch_up(result, start, at)
    return True


def _spread_catch_up(result: Steps, start: int, at: int) -> None:
    """Spread the rise after reading `at` back to reading `start`, when the count stuck."""
    times_s, counts = result.times_s, result.counts
    stuck_s = times_s[at + 1] - times_s[start]
    per_s = (counts[at + 1] - counts[at]) / stuck_s
    result.steps[start : at + 1] = per_s * np.diff(times_s[start : at + 2])
    result.timed[start : at + 1] = stuck_s <= HOUR_S / 4
    detail = _STUCK.format(n=counts[at])
    result.repairs.append(Repair(float(times_s[start]), float(times_s[at + 1]), "stuck", detail))


def _discard_standstill(result: Steps, at: int) -> None:
    """Mark a constant count beside a discontinuity as unknown: it is a fault, not zero flow."""
    steps = result.steps
    last = window_end(result.times_s, at, FAULT_WINDOW)
    after = steps[at + 1 : last]
    moves = after.nonzero()[0]
    if not len(moves) or math.isnan(after[moves[0]]):
        after[: moves[0] if len(moves) else None] = np.nan
    if result.counts[at] == 0:
        first = window_start(result.times_s, at + 1, FAULT_WINDOW)
        before = steps[first:at][::-1]
        moves = before.nonzero()[0]
        before[: moves[0] if len(moves) else None] = np.nan


def _add_missed_wraps(rate: LocalRate, modulus: float, result: Steps, at: int) -> None:
    """Add the whole wraps that a short register made during a long gap, going by the usual flow."""
    expected = rate.mean_per_s * result.gap_s(at)
    wraps = round((expected - result.steps[at]) / modulus)
    if wraps < 1 or result.gap_s(at) < 2 * rate.spacing_s:
        return
    if wraps <= 3 and abs(result.steps[at] + wraps * modulus - expected) <= expected / 5:
        result.steps[at] += wraps * modulus
        result.timed[at] = False
        result.note(at, "wrap", _CHANGED, part=_WRAPS_ADDED.format(laps=wraps, n=modulus))
    elif expected - result.steps[at] > modulus:
        result.steps[at] = np.nan
        result.note(at, "restart", _UNKNOWN_WRAPS)
