"""A channel's raw readings to its hours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.calendar import HOUR_S
from nightflow.series.counter import COUNTER_CONTEXT, counter_hours, merge_hourly
from nightflow.series.holds import (
    SCAN_REACH_S,
    Holds,
    find_holds,
    sampled_states,
    sampled_volumes,
    unconfirmed_s,
)
from nightflow.series.offsets import OFFSET_WINDOW
from nightflow.series.rates import OVERLOAD
from nightflow.series.settings import ChannelSeries
from nightflow.series.silences import REGULAR_READINGS, held_s, outside, spread_backlogs, too_long
from nightflow.series.spans import QUARTER_GAP_S, Pieces, Spans, spread, touched
from nightflow.series.types import Context, Exchange, Flag, Hours, Mark, Repair, unknown_hours
from nightflow.series.units import unit_factor
from nightflow_drivers.messages import message

_LARGEST = 1e30  # beyond this a number is a device's marker, and sums of it could overflow
_NEIGHBOURS = 8  # spacings on each side that tell how long a volume row is
_LATE = 1.5  # a row later than this many intervals follows a missing one
_IMPOSSIBLE = message(
    "repair.impossible_flow", "{n:.6g} m³/h is more than the meter can pass; left out"
)


def channel_hours(
    channel: ChannelSeries,
    times_s: Floats,
    values: Floats,
    edges_s: Floats,
    exchanges: Sequence[Exchange] = (),
    stamps: Ints | None = None,
) -> tuple[Hours, list[Repair]]:
    """The hours between `edges_s`, and the repairs that touch them, oldest first.

    `values` are raw. They may come in any order, repeat, and reach beyond the edges. NaN says
    that there is no value from that time on. `stamps` are those of stored readings.
    """
    edges_s = np.asarray(edges_s, np.float64)
    if len(edges_s) < 2:
        return unknown_hours(edges_s), []
    times_s, values, holds = sampled(channel, times_s, values, stamps, edges_s)
    if not len(times_s):
        return unknown_hours(edges_s), []
    if channel.kind == "counter":
        hours, repairs = counter_hours(channel, times_s, values, edges_s, exchanges)
    else:
        hours, repairs = _scaled_hours(channel, times_s, values, edges_s, holds)
    if holds:
        starts_s, ends_s = holds.periods_s
        last = starts_s.searchsorted(edges_s[:-1], "right")
        held = (np.append(-np.inf, ends_s)[last] >= edges_s[1:]) & (hours.coverage > 0)
        hours.flags[held] |= Flag.HELD.value
    return hours, merge_hourly(repairs, edges_s)


def sampled(
    channel: ChannelSeries, times_s: Floats, values: Floats, stamps: Ints | None, edges_s: Floats
) -> tuple[Floats, Floats, Holds | None]:
    """The readings in order, as a source that reports regularly would have sent them.

    Flows and pressures come back as they are, NaN too, since they hold in any case.
    """
    times_s, values = np.asarray(times_s, np.float64), np.asarray(values, np.float64)
    stamps = np.zeros(len(times_s), np.int64) if stamps is None else stamps
    usable = ~(np.abs(values) >= _LARGEST) & (np.abs(times_s) < 1e12)
    is_held = channel.on_change is not False and (
        channel.on_change or bool((stamps >= Mark.FIRST).any())
    )
    if is_held:
        usable = np.abs(times_s) < 1e12
        values = np.where(np.abs(values) < _LARGEST, values, np.nan)
    else:
        usable &= stamps & Mark.REPEAT == 0
        if channel.kind not in ("flow", "pressure"):
            usable &= ~np.isnan(values)
    times_s = (times_s + 1) - 1  # no gap so slight that dividing by it overflows
    rows = _in_order(times_s, values, usable, is_held or channel.kind != "counter")
    times_s, values = times_s[rows], values[rows]
    if not is_held or not len(rows):
        return times_s, values, None
    holds = find_holds(channel, times_s, values, stamps[rows])
    if channel.kind in ("counter", "level"):
        return *sampled_states(channel, holds, edges_s), holds
    if channel.kind == "volume":
        return *sampled_volumes(channel, holds), holds
    return times_s, holds.values, holds


def _scaled_hours(
    channel: ChannelSeries, times_s: Floats, values: Floats, edges_s: Floats, holds: Holds | None
) -> tuple[Hours, list[Repair]]:
    values = (values * channel.scale + channel.offset) * unit_factor(channel.kind, channel.unit)
    silences_s = np.empty((0, 2))
    if channel.kind in ("level", "volume"):
        times_s, silences_s = spread_backlogs(channel, times_s, values)
    if channel.kind == "level":
        return _level_hours(channel, times_s, values, edges_s, silences_s), []
    return _row_hours(channel, times_s, values, edges_s, silences_s, holds)


def context(channel: ChannelSeries) -> Context:
    """What to load on each side of a window for its hours to be those of the whole history."""
    if channel.kind == "counter":
        return replace(COUNTER_CONTEXT, readings=OFFSET_WINDOW.readings + 4)
    inferred = channel.kind == "volume" and channel.interval_s is None
    # Rows over the limit are reported by the hour, so such an hour is needed whole.
    seconds = 0 if channel.max_flow_m3h is None else HOUR_S + channel.hold_s
    if channel.on_change:
        seconds += unconfirmed_s(channel)
    if channel.kind == "level" or (inferred and channel.on_change):
        seconds += SCAN_REACH_S
    if channel.kind in ("flow", "pressure"):
        return Context(readings=REGULAR_READINGS + 2, seconds=seconds)
    return Context(readings=_NEIGHBOURS + 2 if inferred else 2, seconds=seconds)


def _in_order(times_s: Floats, values: Floats, usable: Bools, one_per_stamp: bool) -> Ints:
    """The usable rows, by time and then by value. Of those at one stamp the highest may stay."""
    rows = usable.nonzero()[0]
    kept_s = times_s[rows]
    if (kept_s[1:] > kept_s[:-1]).all():
        return rows
    rows = rows[np.lexsort((np.nan_to_num(values[rows], nan=-np.inf), kept_s))]
    return rows[np.append(np.diff(times_s[rows]) > 0, True)] if one_per_stamp else rows


def _level_hours(
    channel: ChannelSeries, times_s: Floats, levels_m: Floats, edges_s: Floats, silences_s: Floats
) -> Hours:
    gaps_s = np.diff(times_s)
    measured = (gaps_s <= channel.max_gap_s) & outside(silences_s, times_s[:-1])
    rises_m = np.where(too_long(gaps_s), np.nan, np.diff(levels_m))
    spans = Spans(times_s, rises_m, measured, gaps_s <= QUARTER_GAP_S)
    hours = spread(spans, edges_s)
    if len(gaps_s):
        pieces = Pieces(times_s, edges_s)
        at_m = np.interp(pieces.points_s, times_s, levels_m)
        _, known = pieces.parts(rises_m)
        areas = pieces.total((at_m[1:] + at_m[:-1]) / 2 * pieces.lengths_s, known)
        known_s = pieces.total(pieces.lengths_s, known)
        np.divide(areas, known_s, out=hours.mean, where=known_s > 0)
    return hours


def _row_hours(
    channel: ChannelSeries,
    times_s: Floats,
    values: Floats,
    edges_s: Floats,
    silences_s: Floats,
    holds: Holds | None,
) -> tuple[Hours, list[Repair]]:
    """Flows, pressures and volumes: each row stands for the time after its stamp, or before it."""
    ahead = channel.stamps == "start"
    spacing_s = np.diff(times_s)
    gaps_s = np.append(spacing_s, np.inf) if ahead else np.append(np.inf, spacing_s)
    held = np.zeros(len(values), np.bool_)
    if channel.kind == "volume":
        usual_s = channel.interval_s or _usual_interval_s(gaps_s)
        lengths_s = np.where(gaps_s <= _LATE * usual_s, gaps_s, usual_s)
        amounts, measured = values, lengths_s <= channel.max_gap_s
    else:
        way = 1 if ahead else -1
        lengths_s = held_s(channel, gaps_s[::way], values[::way])[::way]
        if holds and ahead:
            held = np.isfinite(holds.ends_s)
            lengths_s = np.where(held, holds.ends_s - times_s, lengths_s)
        amounts, measured = values * (lengths_s / HOUR_S), np.ones(len(values), np.bool_)
    joined = lengths_s == gaps_s
    if ahead:
        starts_s, ends_s = times_s, np.where(joined, np.roll(times_s, -1), times_s + lengths_s)
    else:
        starts_s, ends_s = np.where(joined, np.roll(times_s, 1), times_s - lengths_s), times_s
    measured &= outside(silences_s, starts_s)

    repairs = []
    if channel.max_flow_m3h is not None:
        flows_m3h = amounts / (lengths_s / HOUR_S)
        beyond = np.abs(flows_m3h) > OVERLOAD * channel.max_flow_m3h
        amounts = np.where(beyond, np.nan, amounts)
        for row in beyond.nonzero()[0]:
            detail = _IMPOSSIBLE.format(n=flows_m3h[row])
            repairs.append(Repair(float(starts_s[row]), float(ends_s[row]), "suspect", detail))

    close = held | (lengths_s <= QUARTER_GAP_S)
    hours = spread(_rows_as_spans(starts_s, ends_s, amounts, measured, close), edges_s)
    if repairs:
        hours.flags[touched(edges_s, starts_s[beyond], ends_s[beyond])] |= Flag.REPAIRED.value
    if channel.kind == "pressure":
        hours.change[:] = hours.quarters[:] = np.nan
    return hours, repairs


def _rows_as_spans(
    starts_s: Floats, ends_s: Floats, amounts: Floats, measured: Bools, close: Bools
) -> Spans:
    """Rows, with an unknown span wherever one ends before the next starts."""
    knots_s = np.empty(2 * len(starts_s))
    knots_s[::2], knots_s[1::2] = starts_s, ends_s
    kept = (knots_s[1:] > knots_s[:-1]).nonzero()[0]
    row = kept >> 1
    return Spans(
        np.append(knots_s[kept], knots_s[-1]),
        np.where(kept & 1, np.nan, amounts[row]),
        measured[row],
        close[row],
    )


def _usual_interval_s(gaps_s: Floats) -> Floats:
    """How long each volume row is, going by the shorter spacings around it.

    The very shortest are passed over, as they may come of a wrong timestamp. A long run of
    wider spacings means that the logger's interval was changed.
    """
    known_s = gaps_s[np.isfinite(gaps_s)]
    if not len(known_s) or known_s.min() == known_s.max():
        return np.full(len(gaps_s), known_s[0] if len(known_s) else HOUR_S, np.float64)
    beyond = np.full(_NEIGHBOURS, np.inf)
    padded_s = np.concatenate((beyond, gaps_s, beyond))
    ranked_s = np.sort(sliding_window_view(padded_s, 2 * _NEIGHBOURS + 1), axis=1)
    usual_s = np.where(np.isfinite(ranked_s[:, _NEIGHBOURS - 1]), ranked_s[:, 2], ranked_s[:, 0])
    runs_s = sliding_window_view(padded_s, _NEIGHBOURS + 1)
    shortest_s = runs_s.min(axis=1)
    steady_s = np.where(runs_s.max(axis=1) < _LATE * shortest_s, shortest_s, 0)
    changed_s: Floats = sliding_window_view(steady_s, _NEIGHBOURS + 1).max(axis=1)
    return np.maximum(usual_s, changed_s)
