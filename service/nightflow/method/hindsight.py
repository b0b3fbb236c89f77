"""A zone's lasting leak on each day, from the days and calibrations on both sides of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method import lowest
from nightflow.method.best import SUSTAINED_DAYS
from nightflow.method.billed_use import MONTH_DAYS, BilledUse, Fit, in_hindsight
from nightflow.method.bills import ESTIMATE_ERROR, UNLIKE_OTHERS, Bill, Totals, common_error
from nightflow.method.formulas import K_HOUSE
from nightflow.method.settings import Reference, Survey, ZoneMethod
from nightflow.method.smoothing import (
    WEEK,
    alike,
    opening,
    running_mean,
    running_median,
    scatter,
    weekday_effects,
    windows,
)
from nightflow.method.use_reference import USE_SWING, Z_90, survey_uncertainty_m3h
from nightflow.method.weekdays import WEEKS
from nightflow_drivers.messages import Message

_SMOOTHED = 0.5  # of a day's noise stays in the level: that of a median of seven
_SKEW_LIMIT = 4  # standard deviations: a day further out is an event, and no habit
# How far K of use wanders from a calibration in a month. It comes back with the seasons, so it
# gets no further after half a year.
_K_DRIFT, _K_DRIFT_DAYS = 0.02, 180


@dataclass(frozen=True, eq=False)
class Nights:
    """The days that tell of a zone's lasting leak. There is at least one."""

    day: Ints  # the dates' ordinals
    flow_m3h: Floats
    night_m3h: Floats
    k_leak: Floats
    lowest_m3h: Floats  # NaN unless the zone is small
    lowest_span_h: Floats

    @cached_property
    def small(self) -> bool:
        return bool(np.isfinite(self.lowest_m3h).mean() > 0.5)

    @cached_property
    def level_m3h(self) -> Floats:
        """Of a small zone: its lowest flows, less what did not last.

        A rise counts once it has lasted a week, or three nights if it is clear of the noise.
        """
        lowest_m3h = np.fmin(self.lowest_m3h, self.night_m3h) / self.k_leak
        brief_m3h, long_m3h = opening(lowest_m3h, lowest.NIGHTS), opening(lowest_m3h, WEEK)
        clear_m3h = lowest.CLEAR_RISE * self.above_lowest_m3h
        least_m3h = np.nanmin(alike(long_m3h, clear_m3h / 2), axis=1)
        return np.where(brief_m3h - long_m3h > clear_m3h, brief_m3h, least_m3h)

    @cached_property
    def above_lowest_m3h(self) -> Floats:
        above_m3h = self.flow_m3h - np.fmin(self.lowest_m3h, self.night_m3h) / self.k_leak
        return running_mean(np.maximum(above_m3h, 0), SUSTAINED_DAYS)

    @cached_property
    def adjusted(self) -> tuple[Floats, Floats]:
        """The flow and its swing, without the effects of weekdays."""
        flow_m3h, swing_m3h = self.flow_m3h, self.flow_m3h - self.night_m3h
        return (
            flow_m3h - weekday_effects(self.day, flow_m3h, self.day),
            swing_m3h - weekday_effects(self.day, swing_m3h, self.day),
        )

    @cached_property
    def adjusted_k_leak(self) -> Floats:
        """The head follows use, so it has weekdays too."""
        if (self.k_leak == 1).all():
            return self.k_leak
        return self.k_leak - weekday_effects(self.day, self.k_leak, self.day)

    def leak_m3h(self, slope: Floats | float, steady_m3h: Floats | float = 0) -> Floats:
        """Each day's, where use is `steady_m3h` plus `slope` times its own swing."""
        flow_m3h, swing_m3h = self.adjusted
        contrast = np.maximum(1 + slope * (self.adjusted_k_leak - 1), 0.1)
        return (flow_m3h - steady_m3h - slope * swing_m3h) / contrast

    def during(self, period: Survey | Bill) -> Bools:
        return (period.first.toordinal() <= self.day) & (self.day <= period.last.toordinal())


class _Estimate(NamedTuple):
    leak_m3h: Floats
    variance: Floats


def lasting_leak(nights: Nights, zone: ZoneMethod, bills: Sequence[Bill]) -> tuple[Floats, bool]:
    """(days, 3): the leak and the ends of its interval, in m³/h; and whether it is calibrated."""
    by_survey = _small_by_surveys(nights, zone) if nights.small else None
    by_bills = _by_bills(nights, zone, bills)
    found = [estimate for estimate in (by_bills, by_survey) if estimate]
    dated = [entry for entry in zone.references if not entry.upper_bound]
    whole = [entry for entry in dated if not entry.from_sample]
    if not (nights.small and found) and (by_k := _by_references(nights, zone, whole)):
        found.append(by_k)
    sampled = not found and bool(dated)  # a sample of buildings counts only where nothing else does
    if sampled and (by_k := _by_references(nights, zone, dated)):
        found.append(by_k)
    if found:
        # Weighted by precision, so that each day follows the calibrations nearest to it.
        leaks_m3h, variances = np.array(found).transpose(1, 0, 2)
        weights = 1 / (variances + (1e-6 * nights.flow_m3h) ** 2)
        weights /= weights.sum(axis=0)
        leak_m3h = (weights * leaks_m3h).sum(axis=0)
        variance = (weights * (variances + (leaks_m3h - leak_m3h) ** 2)).sum(axis=0)
        margin_m3h = Z_90 * np.sqrt(variance)
        best, low, high = leak_m3h, leak_m3h - margin_m3h, np.maximum(leak_m3h, 0) + margin_m3h
        if sampled:
            low = np.minimum(low, _uncalibrated(nights, zone)[1])
        if nights.small and not (by_bills or by_survey):
            bound_m3h = _by_lowest(nights, zone)[2]
            best, low, high = (np.minimum(end, bound_m3h) for end in (best, low, high))
    else:
        best, low, high = (_by_lowest if nights.small else _uncalibrated)(nights, zone)
    # A step is dated to within a day.
    near = windows(best, 3)
    low, high = np.minimum(low, near.min(axis=1)), np.maximum(high, near.max(axis=1))
    return np.maximum(np.column_stack([best, low, high]), 0), bool(found)


def fit_bills(
    nights: Nights, zone: ZoneMethod, bills: Sequence[Bill]
) -> tuple[list[Fit], list[Message]]:
    """The filters after each bill that can be used, and why each other one cannot."""
    use, first = BilledUse(zone), bills[0]
    fits: list[Fit] = []
    refusals: list[Message] = []
    if nights.small:
        columns = nights.flow_m3h, nights.flow_m3h - nights.level_m3h, np.ones(len(nights.day))
    else:
        columns = *nights.adjusted, nights.adjusted_k_leak
    table = np.column_stack([np.ones(len(nights.day)), *columns])
    for bill in bills:
        if not (own := nights.during(bill)).any():
            continue
        if refusal := use.add(bill, Totals(*table[own].sum(axis=0).tolist()), small=nights.small):
            refusals.append(refusal)
        elif use.fit:
            if len(fits) == 1 and use.fit.is_first:  # two later bills have outvoted it
                refusals.append(first.says(UNLIKE_OTHERS))
                fits.clear()
            first = first if fits else bill
            fits.append(use.fit)
    return fits, refusals


def _smoothed(daily_m3h: Floats) -> _Estimate:
    noise_m3h = scatter(daily_m3h)
    leak_m3h = np.nanmean(alike(running_median(daily_m3h, WEEK), noise_m3h), axis=1)
    # Use is skewed, and calibrations are means, so the median's offset from the mean is put back.
    residuals_m3h = np.clip(daily_m3h - leak_m3h, -_SKEW_LIMIT * noise_m3h, _SKEW_LIMIT * noise_m3h)
    leak_m3h += running_mean(residuals_m3h, WEEKS * WEEK)
    return _Estimate(leak_m3h, (_SMOOTHED * noise_m3h) ** 2)


def _by_bills(nights: Nights, zone: ZoneMethod, bills: Sequence[Bill]) -> _Estimate | None:
    fits, _ = fit_bills(nights, zone, bills) if bills else ([], [])
    if not fits:
        return None
    use = in_hindsight(fits, nights.day, running_median(nights.adjusted[1], WEEK))
    if nights.small:
        leak_m3h = nights.level_m3h - use.steady_m3h
        noise = (lowest.NOISE * nights.above_lowest_m3h) ** 2
    else:
        leak_m3h, noise = _smoothed(nights.leak_m3h(use.slope, use.steady_m3h))
    error = np.hypot(common_error(zone), ESTIMATE_ERROR * use.estimated)
    common = (error * running_mean(nights.flow_m3h - leak_m3h, WEEK)) ** 2
    return _Estimate(leak_m3h, noise + use.variance + common)


class _Anchor(NamedTuple):
    """A calibration, as it stands on one day."""

    day: float
    value: float
    error: float


def _between(anchors: list[_Anchor], day: Ints) -> tuple[Floats, Floats]:
    """The value and its error on each day. The first holds before it, and the last after."""
    days, values, errors = np.array(sorted(anchors)).T
    return np.interp(day, days, values), np.interp(day, days, errors)


def _by_references(
    nights: Nights, zone: ZoneMethod, references: list[Reference]
) -> _Estimate | None:
    """With K of use from surveys and dated references."""
    flow_m3h, swing_m3h = nights.adjusted
    anchors = []  # of 1 - K
    for survey in zone.survey:
        own = nights.during(survey)
        use_m3h = flow_m3h[own].mean() - survey.leak_m3h if own.any() else 0
        if use_m3h <= 0:
            continue
        swing = (swing_m3h + (nights.adjusted_k_leak - 1) * survey.leak_m3h)[own].mean() / use_m3h
        if USE_SWING[0] <= swing <= USE_SWING[1]:
            noise_m3h = scatter(nights.leak_m3h(1 / swing))[own].mean() / own.sum() ** 0.5
            error = swing * np.hypot(survey_uncertainty_m3h(survey) / Z_90, noise_m3h) / use_m3h
            anchors += [_Anchor(day, swing, error) for day in nights.day[own][[0, -1]]]
    dated = [
        _Anchor(entry.first.toordinal(), 1 - entry.k_reference, entry.doubt / Z_90)
        for entry in references
    ]
    if not (anchors := sorted(anchors + dated)):
        return None
    away_days = np.abs(nights.day - np.array(anchors)[:, :1]).min(axis=0)
    swing, error = _between(anchors, nights.day)
    leak_m3h, noise = _smoothed(nights.leak_m3h(1 / swing))
    drift = _K_DRIFT**2 * np.minimum(away_days, _K_DRIFT_DAYS) / MONTH_DAYS
    use_m3h = running_mean(flow_m3h - leak_m3h, WEEK)
    # Use that has come or gone since may be that of households, whatever K the rest has.
    usual_m3h = running_mean(swing_m3h, SUSTAINED_DAYS)
    days = [anchor.day for anchor in anchors]
    moved_m3h = usual_m3h - np.interp(nights.day, days, np.interp(days, nights.day, usual_m3h))
    seasonal = ((1 / swing - 1 / (1 - K_HOUSE)) * moved_m3h) ** 2
    return _Estimate(leak_m3h, noise + seasonal + (use_m3h / swing) ** 2 * (error**2 + drift))


def _small_by_surveys(nights: Nights, zone: ZoneMethod) -> _Estimate | None:
    anchors = []  # of the use that is in the lowest flows
    for survey in zone.survey:
        own = nights.during(survey)
        if own.any() and nights.flow_m3h[own].mean() > survey.leak_m3h:
            use_m3h = nights.level_m3h[own].mean() - survey.leak_m3h
            error_m3h = survey_uncertainty_m3h(survey) / Z_90
            anchors += [_Anchor(day, use_m3h, error_m3h) for day in nights.day[own][[0, -1]]]
    if not anchors:
        return None
    use_m3h, errors_m3h = _between(anchors, nights.day)
    noise = 2 * (lowest.NOISE * nights.above_lowest_m3h) ** 2  # that of the day and the survey
    return _Estimate(nights.level_m3h - use_m3h, errors_m3h**2 + noise)


def _by_lowest(nights: Nights, zone: ZoneMethod) -> tuple[Floats, Floats, Floats]:
    level_m3h, use_m3h = nights.level_m3h, nights.above_lowest_m3h
    watched_h = min(len(nights.day), 2 * WEEK + 1) * (zone.night_end_h - zone.night_start_h)
    spans_h = np.nan_to_num(nights.lowest_span_h, nan=zone.night_end_h - zone.night_start_h)
    spans_h = running_median(spans_h, WEEK)
    quiet_m3h = np.outer([lowest.QUIET_USE, lowest.MOST_QUIET_USE], use_m3h)
    for span_h in np.unique(spans_h).tolist():
        own = spans_h == span_h
        quiet_m3h[:, own] = lowest.lowest_use_m3h(quiet_m3h[:, own], span_h, watched_h)
    margin_m3h = lowest.NOISE * use_m3h
    drawn_m3h = (nights.night_m3h - np.fmin(nights.lowest_m3h, nights.night_m3h)) / nights.k_leak
    night_use_m3h = running_mean(drawn_m3h, SUSTAINED_DAYS)
    scatter_m3h = running_mean(np.abs(drawn_m3h - night_use_m3h), SUSTAINED_DAYS)
    steady_m3h = lowest.steady_use_m3h(zone, use_m3h, night_use_m3h, scatter_m3h, spans_h)
    low_m3h = level_m3h - np.max([quiet_m3h[1], quiet_m3h[0] + margin_m3h, steady_m3h], axis=0)
    return level_m3h - quiet_m3h[0], low_m3h, level_m3h + margin_m3h


def _uncalibrated(nights: Nights, zone: ZoneMethod) -> tuple[Floats, Floats, Floats]:
    """Use has no higher K than the whole supply has had in any fortnight, earlier or later."""
    flow_m3h, swing_m3h = (running_mean(values, SUSTAINED_DAYS) for values in nights.adjusted)
    lowest_k = float(np.clip(1 - (swing_m3h / flow_m3h).max(), 0, 1 - USE_SWING[0]))
    least_k, most_k = lowest.PLAUSIBLE_K[zone.type]
    k = zone.references[-1].k_reference if zone.references else zone.undated_reference
    most_k = min(max(most_k, k), lowest_k + Z_90 * _K_DRIFT)
    ks = min(k, lowest_k), most_k, min(least_k, k, lowest_k)
    (best, _), (low, low_noise), (high, high_noise) = (
        _smoothed(nights.leak_m3h(1 / (1 - k))) for k in ks
    )
    low, high = np.minimum(low, best), np.maximum(np.maximum(high, best), 0)
    return best, low - Z_90 * np.sqrt(low_noise), high + Z_90 * np.sqrt(high_noise)
