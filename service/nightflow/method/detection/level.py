"""One number a day that follows leakage closely and demand as little as it can.

A leak adds about the same flow to every hour. The least noisy estimate of such a flow is the
generalised least-squares mean: hours weighted by the inverse of their covariance. It favours the
quiet hours, and cancels noise between correlated hours, such as evening and night watering.
Residuals are clipped, as in Huber's M-estimator, and the correlations are shrunk towards zero.
"""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.detection import robust
from nightflow.method.detection.pattern import LEARNT_DAYS, Pattern
from nightflow.method.detection.table import HOURS, WEEK

_LAGS_DAYS = (1, 3)  # changes over so few days are nearly all demand
_SCATTER_LAGS_DAYS = (2, 4, WEEK)  # long enough to show a level that drifts
_OUTLIER_SIGMAS = 2.5
_LEAST_DAYS = 10
_LEAST_SIGMA_SHARE = 0.003  # of the mean flow: no hour is ever taken to be exact
_LEAST_SIGMA_M3H = 1e-6
_IDENTITY = np.eye(HOURS)


@dataclass(frozen=True, eq=False)
class Level:
    """Laid out by week, as the pattern is. Levels compare only within one week's array."""

    level_m3h: Floats  # (weeks, days); NaN where too little of the day is known
    scatter_m3h: Floats  # weeks: the level's usual change over a few days
    precision: Floats  # (weeks, 24): inverse variances


def measure(pattern: Pattern) -> Level:
    residual_m3h = pattern.adjusted_m3h - pattern.usual_m3h[:, None]
    weights, sigma_m3h = _weights(residual_m3h[:, :LEARNT_DAYS], pattern.mean_m3h)
    precision = sigma_m3h**-2
    known_precision = (residual_m3h == residual_m3h) * precision[:, None]
    total = known_precision.sum(-1)
    level_m3h = robust.median(residual_m3h)
    # On a day whose whole shape is unusual, no single hour is an outlier.
    misfit = robust.median(np.abs(residual_m3h - level_m3h[..., None]) / sigma_m3h[:, None])
    stretch = np.maximum(robust.MEDIAN_TO_SIGMA * misfit, 1)
    limit = _OUTLIER_SIGMAS * sigma_m3h[:, None] * stretch[..., None]

    def about(level_m3h: Floats) -> Floats:
        return robust.zeroed(robust.clip(residual_m3h - level_m3h[..., None], 0.0, limit))

    for _ in range(2):
        level_m3h = level_m3h + (about(level_m3h) * known_precision).sum(-1) / total
    level_m3h = level_m3h + (about(level_m3h) * weights[:, None]).sum(-1)
    level_m3h[total < precision.sum(-1)[:, None] / 2] = np.nan
    # A step in the last week must not raise its own threshold.
    learnt_m3h = np.stack([level_m3h[:, :LEARNT_DAYS]] * 2)
    learnt_m3h[1, :, -WEEK:] = np.nan
    return Level(level_m3h, np.fmin(*_scatter(learnt_m3h)), precision)


def _weights(residual_m3h: Floats, mean_m3h: Floats) -> tuple[Floats, Floats]:
    """Each hour's weight and standard deviation."""
    changes = np.concatenate(
        [residual_m3h[:, lag:] - residual_m3h[:, :-lag] for lag in _LAGS_DAYS], axis=1
    )
    limit = _OUTLIER_SIGMAS * robust.MEDIAN_TO_SIGMA * robust.median(np.abs(changes), axis=1)
    pairs = robust.count(changes, axis=1)
    changes = robust.zeroed(robust.clip(changes, 0.0, limit[:, None]))
    changes /= np.sqrt(2 * np.maximum(pairs, 1))[:, None]
    covariance = changes.swapaxes(1, 2) @ changes
    least_m3h = np.fmax(_LEAST_SIGMA_SHARE * mean_m3h, _LEAST_SIGMA_M3H)[:, None]
    sigma_m3h = np.sqrt(covariance.diagonal(0, 1, 2) + least_m3h**2)
    # An hour that was hardly ever measured gets the largest sigma.
    sigma_m3h = np.where(pairs < WEEK, sigma_m3h.max(-1, keepdims=True), sigma_m3h)
    # The fewer the days for 24 hours, the more their correlations are shrunk.
    days = pairs.sum(-1) / (HOURS * len(_LAGS_DAYS))
    shrinkage = (days / (days + HOURS))[:, None, None]
    correlation = shrinkage * covariance / (sigma_m3h[:, None] * sigma_m3h[..., None])
    correlation = np.where(_IDENTITY, 1.0, correlation)
    weights = np.linalg.solve(correlation, 1 / sigma_m3h[..., None])[..., 0] / sigma_m3h
    return weights / weights.sum(-1, keepdims=True), sigma_m3h


def _scatter(level_m3h: Floats) -> Floats:
    changes = [level_m3h[..., lag:] - level_m3h[..., :-lag] for lag in _SCATTER_LAGS_DAYS]
    sizes = np.abs(np.concatenate(changes, axis=-1))
    typical = robust.mean(np.minimum(sizes, _OUTLIER_SIGMAS * robust.median(sizes)[..., None]))
    # These days also fitted the weekdays and the weights, so correct for degrees of freedom.
    days = robust.count(level_m3h)
    return np.where(days >= _LEAST_DAYS, typical * (days + WEEK) / (days - WEEK), np.nan)
