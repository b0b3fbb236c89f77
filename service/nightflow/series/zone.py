"""A zone's balance: inflow less outflow less the rise in its tanks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import HOUR_S, Calendar, local_days
from nightflow.series.settings import ZoneSeries
from nightflow.series.spans import USABLE_COVERAGE, touched
from nightflow.series.types import Flag, Hours, ZoneHours, unknown_hours

_USABLE_HEAD_COVERAGE = 0.25  # head varies far less within an hour than flow does


def zone_hours(
    zone: ZoneSeries,
    calendar: Calendar,
    hours: Mapping[str, Hours],
    excluded: Sequence[tuple[float, float]] = (),
) -> ZoneHours:
    """What the zone took in each hour. One unknown meter or tank makes the hour unknown.

    `hours` are on `calendar.edges_s`; a missing name means no data. `excluded` holds the
    start and end of each period that an operator left out.
    """
    edges_s = calendar.edges_s
    lengths_h = (edges_s[1:] - edges_s[:-1]) / HOUR_S
    n = len(lengths_h)
    volume_m3, quarters_m3h = np.zeros(n), np.zeros((n, 4))
    coverage, flags, resolution_m3 = np.ones(n), np.zeros(n, np.int64), np.full(n, np.nan)

    terms = [(name, 1.0, False) for name in zone.inflow]
    terms += [(name, -1.0, False) for name in zone.outflow]
    terms += [(tank.level, -tank.area_m2, True) for tank in zone.tanks]
    for name, weight, is_tank in terms:
        part = hours.get(name) or unknown_hours(edges_s)
        volume_m3 += weight * _whole_hour(part, lengths_h, is_tank)
        quarters_m3h += weight * part.quarters
        np.minimum(coverage, part.coverage, out=coverage)
        flags |= part.flags
        np.fmax(resolution_m3, part.resolution_m3, out=resolution_m3)

    # A small side meter's coarse pulses do not make the zone's figure coarse.
    flags[resolution_m3 < 0.05 * np.abs(volume_m3)] &= ~Flag.COARSE.value
    flow_m3h = np.where(coverage >= USABLE_COVERAGE, volume_m3 / lengths_h, np.nan)
    if periods_s := [period for period in excluded if period[0] < period[1]]:
        left_out = touched(edges_s, *np.array(periods_s).T)
        flags[left_out] |= Flag.EXCLUDED.value
        flow_m3h[left_out] = quarters_m3h[left_out] = np.nan

    head_m = np.full(n, np.nan)
    if zone.pressure is not None and (head := hours.get(zone.pressure)):
        np.copyto(head_m, head.mean, where=head.coverage >= _USABLE_HEAD_COVERAGE)
    whole = ZoneHours(
        calendar, flow_m3h, volume_m3, coverage, flags, head_m, quarters_m3h, resolution_m3
    )
    if len(terms) == 1:
        return whole
    meters = [(hours.get(name) or unknown_hours(edges_s), w) for name, w, tank in terms if not tank]
    each_m3h = np.column_stack([weight * meter.mean for meter, weight in meters])
    each_m3h[np.isnan(flow_m3h)] = np.nan
    steps_m3 = np.column_stack([meter.resolution_m3 for meter, _ in meters])
    return replace(whole, meters_m3h=each_m3h, meters_resolution_m3=steps_m3)


def cut_days(hours: ZoneHours, first: date, last: date) -> ZoneHours:
    whole = hours.calendar
    starts = whole.day_starts[[(first - whole.first).days, (last - whole.first).days + 1]]
    arrays = {k: v[starts[0] : starts[1]] for k, v in vars(hours).items() if k != "calendar"}
    return ZoneHours(calendar=local_days(whole.timezone, first, last), **arrays)


def _whole_hour(part: Hours, lengths_h: Floats, is_tank: bool) -> Floats:
    """The change over the whole hour: a small unknown part goes at the rate of the rest."""
    estimated = (part.flags & Flag.ESTIMATED.value) != 0
    if is_tank:
        whole = part.change / np.where(estimated, 1, np.maximum(part.coverage, USABLE_COVERAGE))
    else:
        whole = part.mean * lengths_h
    return np.where(estimated | (part.coverage >= USABLE_COVERAGE), whole, np.nan)
