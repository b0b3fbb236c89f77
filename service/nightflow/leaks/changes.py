"""How much a zone's flow changed at about a known time: an intervention analysis.

The hourly flows of the week on each side, less their weekday effects, are regressed on a step by
generalised least squares, with the covariance of `demand`. A leak adds to every hour alike, so the
quiet hours and those next to the step count most. Since recorded times are rough, the steps at
nearby hours are averaged by their posterior probability. The variance is the mean of the model's
and that of placebo tests: the same weights, laid on each earlier day.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.leaks.demand import Demand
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
_REFITS = 2
_ROUGH_S = 2 * DAY_S  # how far off a time may be
# The share of recorded times that are off by hours, and by days, with the mean error of each.
_LOGGED = ((0.8, 3.0), (0.2, 36.0))
_LEAST_SIGMA_SHARE = 0.002  # of the mean flow
_UNKNOWN_SIGMA_SHARE = 0.05  # the same, while there are too few days for placebos
_LEAST_PLACEBOS = 3
_CLEAR_S = 3 * DAY_S  # of a placebo from a known change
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
    timing: float = 0.0  # `logged_density`, averaged over the times that the flow alone suggests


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
    times_s = starts_s[cells]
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
    usual_m3h = robust.median(adjusted_m3h, axis=0)
    residual_m3h = (adjusted_m3h - usual_m3h).ravel()

    factor = window.leak_factor.ravel()[cells]
    shape = np.where(np.isfinite(factor), factor / robust.mean(factor), 1.0)[:, None]
    demand = Demand(
        cells,
        _hourly_sigma(adjusted_m3h, least_m3h),
        usual_m3h,
        window.types[cells // HOURS] == HOLIDAY,
        _steps(times_s, np.array(others_s)) * shape,
    )
    onsets_s, prior = _onsets(times_s, when, others_s)
    steps = _steps(times_s, onsets_s) * shape
    values_m3h, stated = residual_m3h[cells], int(prior.argmax())
    back = _placebo_days(when, cells[len(before)] // HOURS, others_s)

    for turn in range(_REFITS + 2):
        precision = demand.precision()
        weights = precision @ steps
        variance = 1 / (weights * steps).sum(0)
        weights *= variance
        sizes_m3h = values_m3h @ weights
        placebo_m3h = _placebo_sigma(residual_m3h, cells, weights[:, stated], len(before), back)
        if placebo_m3h is None:
            noise = max((_UNKNOWN_SIGMA_SHARE * mean_m3h) ** 2, variance[stated])
        else:
            noise = (placebo_m3h**2 + variance[stated]) / 2
        variance *= max(noise, least_m3h**2) / variance[stated]
        log_fit = (np.log(variance) + sizes_m3h**2 / variance) / 2
        best = int((np.log(prior) + log_fit).argmax())
        left_m3h = values_m3h - sizes_m3h[best] * steps[:, best]
        if not turn:
            demand.discount_outliers(precision, left_m3h)
        elif turn <= _REFITS:
            demand.refit(precision, left_m3h, steps[:, best])
    fit = np.exp(log_fit - log_fit.max())
    posterior = prior * fit / (prior @ fit)
    change_m3h = float(posterior @ sizes_m3h)
    spread = float(posterior @ (variance + (sizes_m3h - change_m3h) ** 2))
    is_after = times_s >= onsets_s[best]
    by_head_m3h = _by_head_m3h(flow_m3h.ravel()[cells], factor, is_after)
    return Change(
        five_digits(change_m3h - by_head_m3h / 2),
        five_digits(np.sqrt(spread + by_head_m3h**2 / 12)),
        float(onsets_s[best]),
        float((times_s >= max(onsets_s[best], when.time_s + when.span_s)).sum()) / HOURS,
        five_digits(mean_m3h),
        five_digits(fit @ logged_density(when, onsets_s) / fit.sum()),
    )


def logged_density(when: When, times_s: Floats) -> Floats:
    """The probability that a repair recorded for `when` was made in the hour of each time."""
    off_h = (
        np.maximum(np.abs(times_s - when.time_s - when.span_s / 2) - when.span_s / 2, 0) / HOUR_S
    )
    shares, errors_h = np.array(_LOGGED).T
    widths_h = 2 * errors_h + when.span_s / HOUR_S
    density: Floats = np.exp(-off_h[:, None] / errors_h) @ (shares / widths_h)
    return density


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


def _placebo_days(when: When, day: int, others_s: Sequence[float]) -> Ints:
    """How many days back the placebos lie. Known changes are no noise, so they are avoided."""
    back = np.arange(2, day - 1)
    apart_s = np.abs(when.time_s - DAY_S * back[:, None] - np.array(others_s))
    clear = (apart_s > _CLEAR_S).all(axis=1)
    return back[clear] if clear.sum() >= 3 * WEEK else back


def _placebo_sigma(
    residual_m3h: Floats, cells: Ints, weights: Floats, before: int, back: Ints
) -> float | None:
    """The scatter of the estimate on earlier days, with the change itself taken out."""
    residual_m3h = residual_m3h.copy()
    residual_m3h[cells[before] :] -= residual_m3h[cells] @ weights
    shifted = cells - HOURS * back[:, None]
    if not len(shifted):
        return None
    values_m3h = np.where(shifted >= 0, residual_m3h[np.maximum(shifted, 0)], np.nan)
    sides = values_m3h[:, :before], values_m3h[:, before:]
    enough = np.isfinite(values_m3h) @ np.abs(weights) > 0.7 * np.abs(weights).sum()
    filled = [np.where(np.isnan(side), robust.median(side)[:, None], side) for side in sides]
    sizes_m3h = np.abs(np.concatenate(filled, axis=1)[enough] @ weights)
    if (placebos := int(robust.count(sizes_m3h))) < _LEAST_PLACEBOS:
        return None
    # Leaks that went unseen are among the placebos.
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
