"""Report by exception: a value holds while its source is known to live.

A reading of NaN ends a hold. Where a driver watched the source, the readings' stored `stamp`
also says whether it lived from each reading to the next: see `Mark`. Readings without a mark,
such as a file's, hold if the channel has `on_change`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.settings import DEFAULT_HOLD_S, ChannelSeries
from nightflow.series.silences import LONGEST_GAP_S
from nightflow.series.types import Mark

REPEAT_S = 300.0  # how often a held value is stored again while its source lives
SCAN_REACH_S = 25 * HOUR_S  # the readings on each side of a change that show the scan interval
UNCONFIRMED_S = 12 * HOUR_S  # outlasts a night, and is too short to pass for a day
OVERDUE_S = 3 * REPEAT_S

_SAMPLE_S = 60.0
_SCAN_GAPS = 8
_FILL_MARGIN_S = 3 * DAY_S  # further from the hours than any repair looks
_LEAST_CHANGES = 30


@dataclass(frozen=True, eq=False)
class Holds:
    """Readings in order, one a stamp, and how long each is known to have lasted."""

    times_s: Floats
    values: Floats  # NaN from where there is none
    ends_s: Floats  # NaN where the reading does not hold, and its kind's usual rule applies
    repeats: Bools  # stored by the gateway, not sent by the source

    @property
    def periods_s(self) -> tuple[Floats, Floats]:
        """The start and end of each time that one value held without a change."""
        held = np.isfinite(self.ends_s)
        joined = held[1:] & (self.ends_s[:-1] == self.times_s[1:])
        joined &= self.values[1:] == self.values[:-1]
        firsts, lasts = held & np.append(True, ~joined), held & np.append(~joined, True)
        return self.times_s[firsts], self.ends_s[lasts]


def unconfirmed_s(channel: ChannelSeries) -> float:
    """How long a value holds when nothing tells whether its source still lives."""
    return UNCONFIRMED_S if channel.hold_s == DEFAULT_HOLD_S else channel.hold_s


def find_holds(channel: ChannelSeries, times_s: Floats, values: Floats, stamps: Ints) -> Holds:
    """The holds of readings that are in order, one a stamp."""
    watched = (stamps & (Mark.FIRST | Mark.UNBROKEN) != 0) & (channel.on_change is not False)
    repeats = stamps & Mark.REPEAT != 0
    next_s, next_stamps = np.append(times_s[1:], np.inf), np.append(stamps[1:], 0)
    gaps_s = next_s - times_s
    ends_s = np.full(len(times_s), np.nan)
    if channel.on_change:
        longest_s = LONGEST_GAP_S if channel.hold_s == DEFAULT_HOLD_S else channel.hold_s
        lived = (gaps_s <= longest_s) & (next_stamps & Mark.FIRST == 0)
        ends_s = np.where(lived, next_s, np.minimum(next_s, times_s + unconfirmed_s(channel)))
    if watched.any():
        lived = (next_stamps & Mark.UNBROKEN != 0) & (gaps_s <= LONGEST_GAP_S)
        if not channel.on_change:
            lived &= ~repeats | (gaps_s <= OVERDUE_S)  # or else readings were lost
        ends_s[watched] = np.where(lived, next_s, np.minimum(next_s, times_s + REPEAT_S))[watched]
        # A change may have been on its way while the value before it was repeated.
        rows, sent = np.arange(len(values)), watched & ~repeats & np.isfinite(values)
        last = np.maximum.accumulate(np.where(sent, rows, -1))
        breaks = np.isnan(values) | (stamps & Mark.FIRST != 0)
        is_recent = times_s - times_s[last] <= OVERDUE_S
        is_same_hold = np.maximum.accumulate(np.where(breaks, rows, -1)) <= last
        overtaken = repeats & (last >= 0) & np.isfinite(values) & (is_recent | is_same_hold)
        values = np.where(overtaken, values[last], values)
    ends_s[np.isnan(values)] = np.nan
    return Holds(times_s, values, ends_s, repeats)


def sampled_states(channel: ChannelSeries, holds: Holds, edges_s: Floats) -> tuple[Floats, Floats]:
    """A counter's or level's readings as if it had been read each minute while it held.

    A change is taken to have come about in the source's last scan interval before it was sent.
    """
    times_s, values, ends_s = holds.times_s, holds.values, holds.ends_s
    continues = np.append(False, ends_s[:-1] == times_s[1:]) & np.isfinite(values)
    needless = holds.repeats & continues & (values == np.roll(values, 1))
    rows = np.flatnonzero(np.isfinite(values) & ~needless)
    if not len(rows):
        return times_s[rows], values[rows]
    ends_s = np.fmax.reduceat(ends_s, rows)
    times_s, values = times_s[rows], values[rows]
    scans_s = _scan_intervals_s(times_s, values, channel.kind == "level")
    changes = np.append(ends_s[:-1] == times_s[1:], False) & (values != np.roll(values, -1))
    ends_s = np.where(changes, ends_s - np.roll(scans_s, -1), ends_s)
    # Until the source's next scan is overdue, its silence does not show that nothing changed.
    waited_s = np.where(changes, np.roll(scans_s, -1) / 2, scans_s * 1.25)
    rows = np.flatnonzero(ends_s - times_s > waited_s)
    first_s = np.maximum(times_s[rows], edges_s[0] - _FILL_MARGIN_S) + _SAMPLE_S / 2
    last_s = np.minimum(ends_s[rows], edges_s[-1] + _FILL_MARGIN_S) - _SAMPLE_S / 2
    first_s = np.ceil(first_s / _SAMPLE_S) * _SAMPLE_S
    of, filled_s = _every(first_s, last_s, np.full(len(rows), _SAMPLE_S))
    closed = rows[ends_s[rows] < np.append(times_s[1:], np.inf)[rows]]
    return _merged((times_s, filled_s, ends_s[closed]), (values, values[rows[of]], values[closed]))


def sampled_volumes(channel: ChannelSeries, holds: Holds) -> tuple[Floats, Floats]:
    """The rows of volumes, with those that were left out for being like the one before."""
    rows = np.flatnonzero(np.isfinite(holds.values) & ~holds.repeats)
    times_s, values = holds.times_s[rows], holds.values[rows]
    if not len(rows) or not channel.on_change:
        return times_s, values
    ends_s = np.fmax.reduceat(holds.ends_s, rows)
    if channel.interval_s:
        steps_s = np.full(len(rows), channel.interval_s)
    else:
        steps_s = _nearby_gaps_s(times_s).min(axis=1)
    rows = np.flatnonzero(np.isfinite(steps_s) & (steps_s >= 1) & np.isfinite(ends_s))
    steps_s = steps_s[rows]
    of, filled_s = _every(times_s[rows] + steps_s, ends_s[rows] - steps_s / 2, steps_s)
    return _merged((times_s, filled_s), (values, values[rows[of]]))


def looks_on_change(channel: ChannelSeries, times_s: Floats, values: Floats) -> bool:
    """Whether hours are lost to silences that seem to be a steady value, and no outage.

    Such a source never repeats a value, and after a silence goes on from near the last one.
    """
    known = np.isfinite(values)
    order = np.argsort(times_s[known])
    gaps_s, steps = np.diff(times_s[known][order]), np.abs(np.diff(values[known][order]))
    if channel.on_change is not None or channel.kind == "volume" or len(steps) < _LEAST_CHANGES:
        return False
    limit_s = channel.hold_s if channel.kind in ("flow", "pressure") else channel.max_gap_s
    silent = gaps_s > max(limit_s, 4 * float(np.median(gaps_s)))
    if silent.sum() < 2 or (steps == 0).mean() > 0.01:
        return False
    return bool(np.median(steps[silent]) <= 2 * np.quantile(steps[~silent], 0.9))


def _scan_intervals_s(times_s: Floats, values: Floats, is_level: bool) -> Floats:
    """How often the source looks for a change: the grid that the readings near each lie on."""
    gaps_s = _nearby_gaps_s(times_s)
    known = np.isfinite(gaps_s)
    least_s = np.where(known.any(axis=1), gaps_s.min(axis=1), _SAMPLE_S)[:, None]
    gaps_s = np.where(known, gaps_s, least_s)
    scans = np.round(gaps_s / least_s)
    scan_s = gaps_s.sum(axis=1, keepdims=True) / scans.sum(axis=1, keepdims=True)
    jitter_s = np.maximum(0.02 * scan_s, 2.0)
    on_grid = (np.abs(gaps_s - scans * scan_s) <= jitter_s).all(axis=1) & (known.sum(axis=1) > 1)
    if is_level:  # equal steps at equal times are a steady rise through the last digit
        steps = np.where(known, _around(np.abs(np.diff(values))), np.nan)
        on_grid &= np.fmax.reduce(steps, axis=1) > 1.5 * np.fmin.reduce(steps, axis=1)
    return np.where(on_grid, scan_s[:, 0], _SAMPLE_S)


def _nearby_gaps_s(times_s: Floats) -> Floats:
    """For each reading, the gaps on both sides of it; infinite where they are too far off."""
    starts_s, ends_s, at_s = _around(times_s[:-1]), _around(times_s[1:]), times_s[:, None]
    near = (at_s - starts_s <= SCAN_REACH_S) & (ends_s - at_s <= SCAN_REACH_S)
    return np.where(near, ends_s - starts_s, np.inf)


def _around(of_gaps: Floats) -> Floats:
    return sliding_window_view(np.pad(of_gaps, _SCAN_GAPS, constant_values=np.nan), 2 * _SCAN_GAPS)


def _every(firsts_s: Floats, lasts_s: Floats, steps_s: Floats) -> tuple[Ints, Floats]:
    """The times from each first to its last, and which of these periods each is of."""
    counts = np.maximum((lasts_s - firsts_s) // steps_s + 1, 0).astype(np.int64)
    of = np.repeat(np.arange(len(counts)), counts)
    return of, firsts_s[of] + (np.arange(len(of)) - (counts.cumsum() - counts)[of]) * steps_s[of]


def _merged(times_s: tuple[Floats, ...], values: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    all_s = np.concatenate(times_s)
    order = all_s.argsort(kind="stable")
    return all_s[order], np.concatenate(values)[order]
