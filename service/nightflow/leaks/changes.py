"""How much a zone's flow changed at about a known time: an intervention analysis.

The hourly flows of the week on each side, less their weekday effects, are regressed on a step by
generalised least squares. Their covariance is a Gaussian process of demand: noise, lasting
deviations, changes of the daily shape and a drifting level. A leak adds to every hour alike, so
the quiet hours and those next to the step count most. Since recorded times are rough, the steps
at nearby hours are averaged by their posterior probability. The standard error comes from placebo
tests: the same weights, laid on each earlier day.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method.daytypes import HOLIDAY
from nightflow.method.detection import robust
from nightflow.method.detection.table import HOURS, WEEK
from nightflow.rounding import five_digits
from nightflow.series.calendar import DAY_S, HOUR_S

SIDE_HOURS = WEEK * HOURS
REACH_S = 3 * WEEK * DAY_S  # how far a side reaches over a gap for its measured hours
LEARNT_S = 10 * WEEK * DAY_S

_SUNDAY = 6
_OUTLIER_SIGMAS = 2.5
# Each part of the covariance: its share of an hour's variance, and the hours over which it fades.
_NOISE = 0.5
_DEVIATIONS = ((0.3, 3.0), (0.05, 24.0))
_SHAPE, _SHAPE_H, _SHAPE_WIDTH_H = 0.6, 120.0, 2.0
_LEVEL, _LEVEL_H = 0.3, 240.0
_HOLIDAY, _HOLIDAY_H = 2.0, 4.0
_UNKNOWN = 1e5  # a variance so large that the data alone fix the term
_ROUGH_S = 2 * DAY_S  # how far off a time may be
_LEAST_SIGMA_SHARE = 0.002  # of the mean flow
_UNKNOWN_SIGMA_SHARE = 0.05  # the same, while there are too few days for placebos
_LEAST_PLACEBOS = 3
_LEAST_HOURS = 2
_BURST_PROOF = 3.0  # six hours of the usual flow
_BURST_HOURS = 8 * HOURS


@dataclass(frozen=True, eq=False)
class Window:
    """Whole local days, (days, 24) by clock hour. NaN is unknown."""

    types: Ints
    starts_s: Floats
    flow_m3h: Floats
    leak_factor: Floats  # the head to the power of the leak exponent


class When(NamedTuple):
    """When a change is thought to have come."""

    time_s: float
    span_s: float = 0.0  # at some time within this much after it
    doubt: float = 0.1  # the probability that this is wrong, by up to two days


class Change(NamedTuple):
    m3h: float  # after less before, beyond what a change of head explains
    sigma_m3h: float
    time_s: float  # the likeliest
    days: float  # measured after it
    mean_flow_m3h: float


class Burst(NamedTuple):
    m3h: float
    ended_s: float | None


def measure_change(window: Window, when: When, others_s: Sequence[float]) -> Change | None:
    """`others_s` are the times of other changes. None if either side has hardly any hours."""
    starts_s, flow_m3h = window.starts_s.ravel(), window.flow_m3h.ravel()
    known = np.isfinite(flow_m3h) & (np.abs(starts_s - when.time_s) <= REACH_S)
    before = np.flatnonzero(known & (starts_s + HOUR_S <= when.time_s))[-SIDE_HOURS:]
    after = np.flatnonzero(known & (starts_s >= when.time_s))[:SIDE_HOURS]
    if min(len(before), (starts_s[after] >= when.time_s + when.span_s).sum()) < _LEAST_HOURS:
        return None
    cells = np.concatenate([before, after])
    times_s, clock = starts_s[cells], cells % HOURS
    # Later hours are left out, so that a finished measurement never changes.
    flow_m3h = np.where(window.starts_s <= times_s[-1], window.flow_m3h, np.nan)
    flow_m3h = flow_m3h[: cells[-1] // HOURS + 1]
    types, is_later = window.types[: len(flow_m3h)], window.starts_s[: len(flow_m3h)] >= when.time_s
    # The step must not leak into the weekday effects, so a rough measure of it is taken out.
    hourly_m3h = flow_m3h.ravel()
    rough_m3h = robust.zeroed(robust.median(hourly_m3h[after] - hourly_m3h[after - SIDE_HOURS]))
    adjusted_m3h = flow_m3h - _weekday_effects(flow_m3h - rough_m3h * is_later, types)[types]
    mean_m3h = float(np.abs(flow_m3h.ravel()[cells]).mean())
    least_m3h = max(_LEAST_SIGMA_SHARE * mean_m3h, 1e-6)
    sigma_m3h = _hourly_sigma(adjusted_m3h, least_m3h)[clock]
    residual_m3h = (adjusted_m3h - robust.median(adjusted_m3h, axis=0)).ravel()

    factor = window.leak_factor.ravel()[cells]
    shape = np.where(np.isfinite(factor), factor / robust.mean(factor), 1.0)
    covariance = _covariance(cells, sigma_m3h, window.types[cells // HOURS] == HOLIDAY)
    for other_s in others_s:
        step = _steps(times_s, np.array([other_s]))[:, 0] * shape
        covariance += _UNKNOWN * float(np.median(sigma_m3h)) ** 2 * np.outer(step, step)
    onsets_s, prior = _onsets(times_s, when, others_s)
    steps = _steps(times_s, onsets_s) * shape[:, None]
    values_m3h = residual_m3h[cells]

    for downweight_outliers in (True, False):
        precision = np.asarray(np.linalg.inv(covariance), np.float64)
        weights = precision @ steps
        variance = 1 / (weights * steps).sum(0)
        weights *= variance
        sizes_m3h = values_m3h @ weights
        if downweight_outliers:
            stated = int(prior.argmax())
            noise_m3h = _placebo_sigma(residual_m3h, cells, weights[:, stated], len(before))
            noise_m3h = _UNKNOWN_SIGMA_SHARE * mean_m3h if noise_m3h is None else noise_m3h
            scale = max(noise_m3h, least_m3h) ** 2 / variance[stated]
        log_odds = np.log(prior) + (np.log(variance) + sizes_m3h**2 / (scale * variance)) / 2
        best = int(log_odds.argmax())
        if downweight_outliers:
            misfit = precision @ (values_m3h - sizes_m3h[best] * steps[:, best])
            covariance += np.diag(_outlier_variance(misfit, precision.diagonal()))
    posterior = np.exp(log_odds - log_odds.max())
    posterior /= posterior.sum()
    change_m3h = float(posterior @ sizes_m3h)
    spread = float(posterior @ (scale * variance + (sizes_m3h - change_m3h) ** 2))
    is_after = times_s >= onsets_s[best]
    by_head_m3h = _by_head_m3h(flow_m3h.ravel()[cells], factor, is_after)
    return Change(
        five_digits(change_m3h - by_head_m3h / 2),
        five_digits(np.sqrt(spread + by_head_m3h**2 / 12)),
        float(onsets_s[best]),
        float((times_s >= max(onsets_s[best], when.time_s + when.span_s)).sum()) / HOURS,
        five_digits(mean_m3h),
    )


def follow_burst(window: Window, start_s: float, size_m3h: float) -> Burst:
    """Its mean size, and its end: the maximum of a cumulative sum (CUSUM) of its hourly excess."""
    earlier = window.starts_s + HOUR_S <= start_s
    past_m3h = np.where(earlier, window.flow_m3h, np.nan)
    effect_m3h = _weekday_effects(past_m3h, window.types)[window.types]
    days = int(earlier.any(1).sum())
    if not days:
        return Burst(size_m3h, None)
    usual_m3h = robust.median((past_m3h - effect_m3h)[:days][-WEEK:], axis=0)
    excess_m3h = (window.flow_m3h - effect_m3h - usual_m3h).ravel()
    starts_s = window.starts_s.ravel()
    cells = np.flatnonzero(np.isfinite(excess_m3h) & (starts_s + HOUR_S > start_s))[:_BURST_HOURS]
    if not len(cells):
        return Burst(size_m3h, None)
    cusum = np.cumsum(robust.clip(excess_m3h[cells] / size_m3h - 0.5, 0.0, 0.6))
    last = int(cusum.round(9).argmax())
    is_over = cusum[last] - cusum[-1] >= _BURST_PROOF
    end_s = float(starts_s[cells[last if is_over else -1]] + HOUR_S)
    own = cells[: last + 1] if is_over else cells
    hours = len(own) - max(start_s - starts_s[cells[0]], 0) / HOUR_S
    mean_m3h = float(excess_m3h[own].sum() / hours) if hours >= 1 else size_m3h
    return Burst(five_digits(max(mean_m3h, size_m3h / 2)), end_s if is_over else None)


def less_weekdays(flow_m3h: Floats, types: Ints) -> Floats:
    """(days, columns) less each weekday's effect. A holiday is taken for a Sunday."""
    adjusted_m3h: Floats = flow_m3h - _weekday_effects(flow_m3h, types)[types]
    return adjusted_m3h


def _weekday_effects(flow_m3h: Floats, types: Ints) -> Floats:
    """By day type: the winsorised mean difference from the median of the week around the day."""
    offset_m3h = flow_m3h - weekly_median(flow_m3h, at_least=5)
    effect_m3h = np.zeros((HOLIDAY + 1, flow_m3h.shape[1]))
    for weekday in np.unique(types[types != HOLIDAY]):
        own_m3h = offset_m3h[types == weekday]
        typical_m3h = robust.median(own_m3h, axis=0)
        scatter_m3h = robust.MEDIAN_TO_SIGMA * robust.median(np.abs(own_m3h - typical_m3h), axis=0)
        clipped_m3h = robust.clip(own_m3h, typical_m3h, _OUTLIER_SIGMAS * scatter_m3h)
        effect_m3h[weekday] = robust.zeroed(robust.mean(clipped_m3h, axis=0))
    effect_m3h[HOLIDAY] = effect_m3h[_SUNDAY]
    return effect_m3h


def weekly_median(values: Floats, at_least: int) -> Floats:
    """(days, columns): of the seven days around each."""
    padded = np.pad(values, ((WEEK // 2, WEEK // 2), (0, 0)), constant_values=np.nan)
    return robust.median(robust.windows(padded, WEEK), axis=1, at_least=at_least)


def _hourly_sigma(adjusted_m3h: Floats, least_m3h: float) -> Floats:
    """Each clock hour's scatter from day to day. An hour that has none takes the largest."""
    sizes_m3h = np.abs(np.diff(adjusted_m3h, axis=0, prepend=np.nan))
    typical_m3h = robust.mean(np.minimum(sizes_m3h, 4 * robust.median(sizes_m3h, axis=0)), axis=0)
    sigma_m3h = robust.MEAN_TO_SIGMA * typical_m3h / np.sqrt(2)
    largest_m3h = np.fmax.reduce(sigma_m3h, initial=least_m3h)
    # A coarse meter's night may never move, and is no surer for it.
    floor_m3h = max(least_m3h, largest_m3h / 20)
    floored_m3h: Floats = np.maximum(sigma_m3h, floor_m3h)
    floored_m3h[np.isnan(sigma_m3h)] = largest_m3h
    return floored_m3h


def _covariance(cells: Ints, sigma_m3h: Floats, holiday: Bools) -> Floats:
    apart = np.abs(cells[:, None] - cells)
    lag_h = np.arange(apart.max() + 1)
    clock_h = np.minimum(lag_h % HOURS, -lag_h % HOURS)
    scaled = _NOISE * (lag_h == 0) + _SHAPE * np.exp(-lag_h / _SHAPE_H - clock_h / _SHAPE_WIDTH_H)
    for share, fade_h in _DEVIATIONS:
        scaled += share * np.exp(-lag_h / fade_h)
    common = _LEVEL * np.exp(-lag_h / _LEVEL_H) + _UNKNOWN * (clock_h == 0)
    correlation = scaled[apart]
    if holiday.any():
        correlation += np.outer(holiday, holiday) * (_HOLIDAY * np.exp(-lag_h / _HOLIDAY_H))[apart]
    covariance: Floats = correlation * np.outer(sigma_m3h, sigma_m3h)
    covariance += (np.median(sigma_m3h) ** 2 * common)[apart]
    return covariance


def _steps(times_s: Floats, onsets_s: Floats) -> Floats:
    """(hours, onsets): the share of each hour that lies after the onset."""
    shares: Floats = np.clip((times_s[:, None] + HOUR_S - onsets_s) / HOUR_S, 0, 1)
    return shares


def _onsets(times_s: Floats, when: When, others_s: Sequence[float]) -> tuple[Floats, Floats]:
    """The times at which the step may lie, and their prior probabilities."""
    reach_h = int(_ROUGH_S // HOUR_S)
    offsets_s = np.arange(-reach_h, reach_h + when.span_s // HOUR_S + 1) * HOUR_S
    onsets_s = when.time_s + offsets_s
    stated = (offsets_s >= 0) & (offsets_s <= when.span_s)
    # A rough time must not move to another change, nor so far that a side is left a few hours.
    free = (onsets_s >= times_s[0] + DAY_S) & (onsets_s <= times_s[-1] - DAY_S)
    for other_s in others_s:
        free &= np.abs(onsets_s - when.time_s) < np.abs(onsets_s - other_s) / 2
    near = np.exp(-np.abs(offsets_s - when.span_s / 2) / (_ROUGH_S / 4))
    prior = (1 - when.doubt) * stated / stated.sum() + when.doubt * near / near.sum()
    return onsets_s[stated | free], prior[stated | free]


def _outlier_variance(misfit: Floats, precision: Floats) -> Floats:
    """What to add to each hour's variance, by its leave-one-out residual (Huber's weights)."""
    score = np.abs(misfit) / np.sqrt(precision)
    score /= max(robust.MEDIAN_TO_SIGMA * float(np.median(score)), 0.1)
    extra: Floats = np.maximum((score / 2) ** 2 - 1, 0) / precision
    return extra


def _placebo_sigma(residual_m3h: Floats, cells: Ints, weights: Floats, before: int) -> float | None:
    """The scatter of the estimate on earlier days, with the change itself taken out."""
    residual_m3h = residual_m3h.copy()
    residual_m3h[cells[before] :] -= residual_m3h[cells] @ weights
    shifted = cells - HOURS * np.arange(2, cells[before] // HOURS - 1)[:, None]
    if not len(shifted):
        return None
    values_m3h = np.where(shifted >= 0, residual_m3h[np.maximum(shifted, 0)], np.nan)
    sides = values_m3h[:, :before], values_m3h[:, before:]
    enough = np.isfinite(values_m3h) @ np.abs(weights) > 0.7 * np.abs(weights).sum()
    filled = [np.where(np.isnan(side), robust.median(side)[:, None], side) for side in sides]
    sizes_m3h = np.abs(np.concatenate(filled, axis=1)[enough] @ weights)
    if (placebos := int(robust.count(sizes_m3h))) < _LEAST_PLACEBOS:
        return None
    # Other leaks are among the placebos, and are no noise.
    typical_m3h = robust.mean(np.minimum(sizes_m3h, 3 * robust.median(sizes_m3h)))
    # Neighbouring placebos overlap, so a short history says little of its own scatter.
    return float(robust.MEAN_TO_SIGMA * typical_m3h * (1 + WEEK / placebos))


def _by_head_m3h(flow_m3h: Floats, factor: Floats, is_after: Bools) -> float:
    """The most that a change of head explains: all the lowest flows might be leakage."""
    if min(is_after.sum(), (~is_after).sum()) < HOURS:
        return 0.0
    ratio = robust.mean(factor[is_after]) / robust.mean(factor[~is_after])
    lowest_m3h = max(float(np.quantile(flow_m3h[is_after], 0.1)), 0)
    return float(lowest_m3h * (1 - 1 / ratio)) if ratio > 0 else 0.0
