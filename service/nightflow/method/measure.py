"""Each day's means, from its hours."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method.formulas import leak_coefficient, ratio
from nightflow.method.settings import ZoneMethod
from nightflow.series.calendar import HOUR_S
from nightflow.series.types import Flag, ZoneHours

MIN_NIGHT = 0.75  # three hours of four: night flow is nearly level
MIN_DAY = 0.8  # twenty hours of 24: more could hide a whole peak
MIN_MEASURED = 0.5  # a counter keeps the total over a gap, but not which day it belongs to


@dataclass(frozen=True, eq=False)
class Spans:
    """Consecutive hours of a zone, grouped into days."""

    hours: slice
    day: Ints  # each hour's day, from 0
    days: int
    length_h: Floats
    at_night: Bools

    @classmethod
    def of_days(cls, hours: ZoneHours, zone: ZoneMethod, days: int | None = None) -> Self:
        """The calendar's first `days` days, or all."""
        calendar = hours.calendar
        days = calendar.days if days is None else days
        span = slice(0, int(calendar.day_starts[days]))
        clock = calendar.clock_hour[span]
        at_night = (zone.night_start_h <= clock) & (clock < zone.night_end_h)
        length_h = (calendar.edges_s[1:][span] - calendar.edges_s[span]) / HOUR_S
        return cls(span, calendar.day[span], days, length_h, at_night)

    def total(self, values: Floats | float, where: Bools | bool = True) -> Floats:
        """Each day's sum of value times hours."""
        weights = values * self.length_h
        weights = weights if where is True else np.where(where, weights, 0.0)
        return np.bincount(self.day, weights, self.days).astype(np.float64, copy=False)

    def hours_of(self, where: Bools) -> Floats:
        return self.total(1, where)

    @cached_property
    def day_h(self) -> Floats:
        return self.total(1)

    @cached_property
    def night_h(self) -> Floats:
        return self.hours_of(self.at_night)

    def highest(self, values: Floats) -> Floats:
        """Each day's highest known value."""
        if not self.days:
            return np.empty(0)
        return np.fmax.reduceat(values, np.searchsorted(self.day, np.arange(self.days)))

    def lowest(self, values: Floats) -> Floats:
        return -self.highest(-values)

    def night_mean(self, values: Floats) -> Floats:
        """NaN where too little of the night is known."""
        known = self.at_night & np.isfinite(values)
        known_h = self.hours_of(known)
        enough = known_h >= MIN_NIGHT * self.night_h
        return np.where(enough, ratio(self.total(values, known), known_h), np.nan)

    def day_mean(self, values: Floats) -> Floats:
        """A missing hour counts as the mean of its part, night or rest. NaN if too many do."""
        known = np.isfinite(values)
        total = np.zeros(self.days)
        day_h, night = self.day_h, self.at_night
        for part, part_h in ((known & night, self.night_h), (known & ~night, day_h - self.night_h)):
            mean = ratio(self.total(values, part), self.hours_of(part))
            total += np.where(part_h > 0, mean * part_h, 0)
        return np.where(self.hours_of(known) >= MIN_DAY * day_h, ratio(total, day_h), np.nan)


@dataclass(frozen=True, eq=False)
class Measures:
    """One value a day. NaN where too little was measured."""

    hours: Floats
    night_hours: Floats
    measured_hours: Floats
    measured_night_hours: Floats
    coverage: Floats
    supplied_m3: Floats
    night_flow_m3h: Floats
    day_flow_m3h: Floats
    k_night: Floats
    lowest_flow_m3h: Floats
    k_step: Floats  # what one pulse more at night would add to K
    night_head_m: Floats  # effective; both heads are known or neither is
    day_head_m: Floats
    k_leak: Floats  # 1 without heads; NaN where a head is not positive


def _bridged_at_night(flags: Ints, measured: Bools, spans: Spans) -> Bools:
    """The hours of gaps that begin and end within one night, which leave its total exact."""
    estimated = flags & Flag.ESTIMATED.value > 0
    if not (estimated & spans.at_night).any():
        return np.zeros(len(flags), np.bool_)
    new_day = np.append(True, spans.day[1:] != spans.day[:-1])
    at_midnight = new_day | np.roll(new_day, -1)  # the gap may go on in another day
    unreliable = flags & (Flag.BROKEN | Flag.EXCLUDED).value > 0
    # A night that was silent throughout is not judged by its two ends alone.
    reported = measured | (flags & Flag.REPAIRED.value > 0)
    silent = spans.hours_of(reported & spans.at_night)[spans.day] == 0
    run = np.cumsum(~estimated)
    unusable = np.bincount(run, estimated & (~spans.at_night | at_midnight | unreliable | silent))
    bridged: Bools = estimated & (unusable[run] == 0)
    return bridged


def measure(hours: ZoneHours, zone: ZoneMethod, spans: Spans, *, has_pressure: bool) -> Measures:
    head_m = hours.head_m[spans.hours] - zone.head_offset_m if has_pressure else None
    return measure_with_heads(hours, spans, head_m, zone.leak_exponent)


def measure_with_heads(
    hours: ZoneHours, spans: Spans, head_m: Floats | None, exponent: Floats | float
) -> Measures:
    """`head_m` is the effective head of the spans' hours. The exponent may be one a day."""
    flow = hours.flow_m3h[spans.hours]
    measured = np.isfinite(flow)
    whole = np.where(measured, flow, hours.volume_m3[spans.hours] / spans.length_h)
    excluded = hours.flags[spans.hours] & Flag.EXCLUDED.value > 0
    day_h, night_h, measured_h = spans.day_h, spans.night_h, spans.hours_of(measured)
    pulse_m3 = spans.lowest(hours.resolution_m3[spans.hours])

    bridged = _bridged_at_night(hours.flags[spans.hours], measured, spans)
    night_flow = spans.night_mean(np.where(bridged, whole, flow))
    supplied_m3h = spans.day_mean(whole)
    day_flow = spans.day_mean(np.where(excluded, np.nan, whole)) if excluded.any() else supplied_m3h
    day_flow = np.where(measured_h < MIN_MEASURED * day_h, np.nan, day_flow)

    night_head = day_head = np.full(spans.days, np.nan)
    k_leak = np.ones(spans.days)
    if head_m is not None:
        head = np.where(excluded, np.nan, head_m)
        night_head, day_head = spans.night_mean(head), spans.day_mean(head)
        silent = np.isnan(night_head + day_head)
        night_head[silent] = day_head[silent] = np.nan
        k_leak = np.where(silent, 1, leak_coefficient(night_head, day_head, exponent))

    return Measures(
        hours=day_h,
        night_hours=night_h,
        measured_hours=measured_h,
        measured_night_hours=spans.hours_of(measured & spans.at_night),
        coverage=ratio(spans.total(np.fmax(hours.coverage[spans.hours], 0)), day_h),
        supplied_m3=supplied_m3h * day_h,
        night_flow_m3h=night_flow,
        day_flow_m3h=day_flow,
        k_night=ratio(night_flow, day_flow),
        lowest_flow_m3h=spans.lowest(flow),
        k_step=ratio(pulse_m3, night_h * day_flow),
        night_head_m=night_head,
        day_head_m=day_head,
        k_leak=k_leak,
    )
