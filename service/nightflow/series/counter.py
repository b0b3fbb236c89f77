"""A counter's hours: remove outliers, repair discontinuities, spread pulses, sum by hour."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.series.breaks import VOLUME_UNKNOWN, Steps, steps_between
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.outliers import without_outliers
from nightflow.series.pulses import Pulses, between_pulses, find_pulses
from nightflow.series.rates import Meter
from nightflow.series.settings import ChannelSeries
from nightflow.series.silences import outside, spread_backlogs, too_long
from nightflow.series.spans import QUARTER_GAP_S, Spans, spread, touched
from nightflow.series.types import Context, Exchange, Flag, Hours, Repair
from nightflow.series.units import unit_factor
from nightflow_drivers.messages import message

# The longest fault that is bridged, and beyond it the readings that it is judged by.
COUNTER_CONTEXT = Context(readings=100, seconds=36 * HOUR_S)

_LOSSES = ("reset", "restart", "jump", "suspect", "exchange")
_UNFLAGGED = ("wrap", "gap")  # a flag would have each hour of a gap stored
_EXCHANGE_ERROR_S = 3 * HOUR_S  # how far off the time that an operator noted may be

_MORE = message("repair.more", "{part} (and {n} more like it)")
_EXCHANGE = message(
    "repair.exchange", "the count went from {a:.12g} to {b:.12g} as the meter was exchanged; {part}"
)
_GAP = message(
    "repair.long_gap",
    "the count went from {a:.12g} to {b:.12g} in a gap of {n:.0f} days: too long to spread it over",
)
_NOTED = message("repair.noted_counts", "the noted counts give the volume in between")
_ONE_METER = message("repair.one_meter", "only one meter's part of the volume in between is known")


def counter_hours(
    channel: ChannelSeries,
    times_s: Floats,
    counts: Floats,
    edges_s: Floats,
    exchanges: Sequence[Exchange],
) -> tuple[Hours, list[Repair]]:
    """The hours of raw counts that are sorted by time, and then by value."""
    meter = meter_of(channel)
    times_s, counts = _one_per_stamp(times_s, counts)
    times_s, silences_s = spread_backlogs(channel, times_s, counts)
    repaired = _repair(meter, times_s, counts, exchanges)
    times_s = repaired.times_s
    gaps_s = times_s[1:] - times_s[:-1]
    for at in (too_long(gaps_s) & np.isfinite(repaired.steps)).nonzero()[0].tolist():
        repaired.steps[at] = np.nan
        repaired.note(at, "gap", _GAP, n=gaps_s[at] / DAY_S)
    pulses = find_pulses(times_s, repaired.counts, repaired.steps, edges_s, meter.count_m3)
    measured = repaired.timed & (gaps_s <= channel.max_gap_s) & outside(silences_s, times_s[:-1])
    hours = measured_hours(meter, pulses, times_s, repaired.steps, measured, edges_s)
    if faults := [(r.start_s, r.end_s) for r in repaired.repairs if r.kind not in _UNFLAGGED]:
        hours.flags[touched(edges_s, *np.array(faults).T)] |= Flag.REPAIRED.value
    if losses := [(r.start_s, r.end_s) for r in repaired.repairs if r.kind in _LOSSES]:
        estimated = hours.flags & Flag.ESTIMATED.value > 0
        hours.flags[estimated & touched(edges_s, *np.array(losses).T)] |= Flag.BROKEN.value
    return hours, repaired.repairs


def meter_of(channel: ChannelSeries) -> Meter:
    count_m3 = channel.scale * unit_factor(channel.kind, channel.unit)
    return Meter(count_m3, channel.modulus, channel.max_flow_m3h)


def measured_hours(
    meter: Meter, pulses: Pulses, times_s: Floats, steps: Floats, measured: Bools, edges_s: Floats
) -> Hours:
    """The hours of steps that need no more repair."""
    volumes_m3 = between_pulses(pulses, times_s, steps) * meter.count_m3
    close = times_s[1:] - times_s[:-1] <= QUARTER_GAP_S
    hours = spread(Spans(times_s, volumes_m3, measured, close), edges_s)
    hour = pulses.hour(edges_s[:-1])
    np.multiply(pulses.size[hour], meter.count_m3, out=hours.resolution_m3, where=hours.change >= 0)
    hours.flags[pulses.coarse(hour, hours.change / meter.count_m3)] |= Flag.COARSE.value
    return hours


def merge_hourly(repairs: list[Repair], edges_s: Floats) -> list[Repair]:
    """The repairs that touch the hours, merged by kind and hour so that their number is bounded."""

    def key(repair: Repair) -> tuple[float, str]:
        return repair.start_s // HOUR_S, repair.kind

    merged = []
    for _, group in groupby(sorted(repairs, key=lambda r: (key(r), r.start_s)), key):
        first, *more = group
        if more:
            detail = _MORE.format(part=first.detail, n=len(more))
            first = replace(first, end_s=max(r.end_s for r in (first, *more)), detail=detail)
        if first.end_s > edges_s[0] and first.start_s < edges_s[-1]:
            merged.append(first)
    return sorted(merged, key=lambda repair: (repair.start_s, repair.kind))


def _one_per_stamp(times_s: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Of counts that disagree at one stamp, the one nearest to the count before stays."""
    repeats = times_s[1:] == times_s[:-1]
    if not repeats.any():
        return times_s, counts
    starts = np.append(0, (~repeats).nonzero()[0] + 1)
    ends = np.append(starts[1:], len(counts))
    chosen = counts[starts]
    for at in (counts[ends - 1] != chosen).nonzero()[0].tolist():
        candidates = counts[starts[at] : ends[at]]
        beside = chosen[at - 1] if at else chosen[min(1, len(chosen) - 1)]
        chosen[at] = candidates[np.abs(candidates - beside).argmin()]
    return times_s[starts], chosen


def _repair(meter: Meter, times_s: Floats, counts: Floats, exchanges: Sequence[Exchange]) -> Steps:
    """Each meter's readings are repaired alone, and then joined at the exchanges."""
    cuts = {
        _first_of_new_meter(exchange, times_s, counts): exchange
        for exchange in sorted(exchanges, key=lambda exchange: (exchange.time_s, repr(exchange)))
        if len(times_s) > 1 and times_s[0] <= exchange.time_s <= times_s[-1]
    }
    parts = []
    for first, end in pairwise([0, *sorted(cuts), len(times_s)]):
        if first:
            across = slice(first - 1, first + 1)
            parts.append(_across(meter, cuts[first], times_s[across], counts[across]))
        kept_s, kept, repairs = without_outliers(meter, times_s[first:end], counts[first:end])
        parts.append(steps_between(meter, kept_s, kept))
        parts[-1].repairs.extend(repairs)
    if not cuts:
        return parts[0]
    return Steps(
        np.concatenate([times_s[:1], *(part.times_s[1:] for part in parts)]),
        np.concatenate([counts[:1], *(part.counts[1:] for part in parts)]),
        np.concatenate([part.steps for part in parts]),
        np.concatenate([part.timed for part in parts]),
        [repair for part in parts for repair in part.repairs],
    )


def _first_of_new_meter(exchange: Exchange, times_s: Floats, counts: Floats) -> int:
    """The reading that follows the exchange. Noted counts place it better than a noted time."""

    def intervals(error_s: float) -> tuple[int, Floats, Floats]:
        first = max(int(times_s.searchsorted(exchange.time_s - error_s)), 1)
        last = min(int(times_s.searchsorted(exchange.time_s + error_s, "right")), len(times_s) - 1)
        return first, counts[first - 1 : last], counts[first : last + 1]

    if exchange.old_final is not None and exchange.new_start is not None:
        first, before, after = intervals(_EXCHANGE_ERROR_S)
        old, new = exchange.old_final - before, after - exchange.new_start
        passed = np.where((old >= 0) & (new >= 0), old + new, np.inf)
        if np.isfinite(passed).any():
            return first + int(passed.argmin())
    first, before, after = intervals(0)  # a reading at the very time may be either meter's
    return first + int(np.where(after < before, np.inf, after - before).argmax())


def _across(meter: Meter, exchange: Exchange, times_s: Floats, counts: Floats) -> Steps:
    """The interval of an exchange: what the old meter still counted, and the new one already."""
    before, after = counts.tolist()
    old = np.nan if exchange.old_final is None else exchange.old_final - before
    new = np.nan if exchange.new_start is None else after - exchange.new_start
    ceiling = float(meter.ceiling(np.diff(times_s), 0)[0]) + 1
    known = [part for part in (old, new) if 0 <= part <= ceiling]
    step = sum(known) if len(known) == 2 or any(known) else np.nan
    result = Steps(times_s, counts, np.array([step], np.float64), np.array([len(known) == 2]), [])
    if len(known) == 2:
        outcome = _NOTED
    elif np.isnan(step):
        outcome = VOLUME_UNKNOWN
    else:
        outcome = _ONE_METER
    result.note(0, "exchange", _EXCHANGE, part=outcome)
    return result
