"""Gaps in the readings: a link that went down, or a backlog that arrived after it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightflow.arrays import Bools, Floats
from nightflow.series.calendar import DAY_S
from nightflow.series.settings import DEFAULT_HOLD_S, ChannelSeries

REGULAR_READINGS = 16  # the intervals that show a regular reporting interval
LONGEST_GAP_S = 93 * DAY_S  # that a value holds over, or a change is spread over

_LONGEST_INTERVAL_S = 400 * DAY_S  # of a meter that is read once a year
_LONE_GAP_S = 7 * DAY_S
_STEADY = 1.25
_HELD_INTERVALS = 3
_LEAST_HOLD_S = 300  # rides out a restart, and is a small part of an hour
BACKLOG_GAP_S = 0.5
_BACKLOG_SHARE = 0.01  # of the silence before it
_LEAST_SILENCE_S = 60


def held_s(channel: ChannelSeries, gaps_s: Floats, values: Floats) -> Floats:
    """How long each flow or pressure holds, given the time to the next.

    A source that reported regularly and then fell silent has failed, and its last value says
    nothing of the next hour.
    """
    lengths_s = np.minimum(gaps_s, channel.hold_s)
    if channel.hold_s != DEFAULT_HOLD_S or len(gaps_s) <= REGULAR_READINGS:
        return lengths_s
    late = lengths_s > max(_LEAST_HOLD_S, _HELD_INTERVALS * gaps_s.min())
    # A device that reports changes alone falls silent once the flow has stopped.
    late[1:] &= (values[1:] != 0) | (values[:-1] == 0)
    rows = late[REGULAR_READINGS:].nonzero()[0]
    ranked_s = np.sort(sliding_window_view(gaps_s, REGULAR_READINGS)[rows], axis=1)
    short_s, long_s = ranked_s[:, REGULAR_READINGS // 4], ranked_s[:, -1 - REGULAR_READINGS // 4]
    limits_s = np.maximum(_HELD_INTERVALS * long_s, _LEAST_HOLD_S)
    limits_s[long_s > _STEADY * short_s] = np.inf
    rows += REGULAR_READINGS
    lengths_s[rows] = np.minimum(lengths_s[rows], limits_s)
    return lengths_s


def spread_backlogs(
    channel: ChannelSeries, times_s: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The sorted times with each backlog spread over the silence before it, and the long ones.

    Messages without a time are stamped on arrival, so a backlog would put the use of a whole
    outage into one second. The second result holds the start and end of each such silence
    that is longer than `max_gap_s`: its total is known, and its timing is not.
    """
    gaps_s = np.diff(times_s)
    quick = gaps_s < BACKLOG_GAP_S
    firsts = (quick[1:] & (gaps_s[:-1] >= _LEAST_SILENCE_S)).nonzero()[0] + 1
    if not len(firsts):
        return times_s, np.empty((0, 2))
    ends = np.append((~quick).nonzero()[0], len(gaps_s))
    lasts = ends[ends.searchsorted(firsts)]
    laid_s, silences_s = times_s.copy(), []
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        start_s, end_s = times_s[first - 1], times_s[last]
        if end_s - times_s[first] > _BACKLOG_SHARE * gaps_s[first - 1]:
            continue
        moved = np.abs(np.diff(values[first : last + 1])).sum()
        if channel.kind != "volume" and moved <= max(values[first] - values[first - 1], 0) / 4:
            continue  # copies of one state
        laid_s[first - 1 : last + 1] = np.linspace(start_s, end_s, last - first + 2)
        if end_s - start_s > channel.max_gap_s:
            silences_s.append((start_s, end_s))
    return laid_s, np.array(silences_s).reshape(-1, 2)


def too_long(gaps_s: Floats) -> Bools:
    """Which gaps of a counter or level are likelier a stray stamp's than a silence."""
    beside_s = np.maximum(np.append(gaps_s[1:], 0), np.append(0, gaps_s[:-1]))[: len(gaps_s)]
    unusual = (gaps_s > 4 * beside_s) & (len(gaps_s) > 1)
    stray: Bools = gaps_s > np.where(unusual, LONGEST_GAP_S, _LONGEST_INTERVAL_S)
    if len(gaps_s) > 1:  # one reading long before all the others
        stray[0] |= gaps_s[0] > max(_LONE_GAP_S, 100 * gaps_s[1])
    return stray


def outside(silences_s: Floats, starts_s: Floats) -> Bools:
    """Which intervals start in none of the silences, which are in order."""
    even: Bools = silences_s.ravel().searchsorted(starts_s, "right") % 2 == 0
    return even
