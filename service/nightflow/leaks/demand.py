"""How a zone's demand strays from its usual week: a Gaussian process, fitted to the hours in hand.

Its covariance is a sum of parts. Their shares start from those of usual districts and are refitted
by restricted maximum likelihood, so a fortnight of watering or of drift widens its own doubt.
"""

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method.detection import robust
from nightflow.method.detection.table import HOURS

# Each part's usual share of an hour's variance: noise, deviations of some hours and of a day,
# changes of the daily shape, a drifting level, and use that drifts in proportion.
_SHARES = (0.45, 0.3, 0.05, 0.5, 0.15, 0.15)
_SHORT_H, _LONG_H, _SHAPE_H, _SHAPE_WIDTH_H, _LEVEL_H, _USE_H = 3.0, 24.0, 120.0, 2.0, 240.0, 120.0
_PRIOR_WEIGHT = 2.0  # of the usual shares, in degrees of freedom
_HOLIDAY, _HOLIDAY_H = 2.0, 4.0
_UNKNOWN = 1e5  # a variance so large that the data alone fix the term


class Demand:
    """Of the hours `cells`, counted from a midnight."""

    def __init__(
        self, cells: Ints, sigma_m3h: Floats, usual_m3h: Floats, holiday: Bools, steps: Floats
    ) -> None:
        """`sigma_m3h` and `usual_m3h` are by clock hour. `steps` are other changes, as columns."""
        apart = np.abs(cells[:, None] - cells)
        lag_h = np.arange(apart.max() + 1)
        clock_h = np.minimum(lag_h % HOURS, -lag_h % HOURS)
        own_m3h, typical_m3h = sigma_m3h[cells % HOURS], float(np.median(sigma_m3h))
        use_m3h = np.abs(usual_m3h[cells % HOURS])
        use_m3h -= use_m3h.min() / 2  # the rest is taken for leaks and steady use
        use_m3h *= typical_m3h / max(use_m3h.mean(), 1e-9)
        by_hour = np.outer(own_m3h, own_m3h)

        def fading(hours: float) -> Floats:
            return np.exp(-lag_h / hours)

        self._parts: list[Floats] = [
            np.diag(own_m3h**2),
            fading(_SHORT_H)[apart] * by_hour,
            fading(_LONG_H)[apart] * by_hour,
            (fading(_SHAPE_H) * np.exp(-clock_h / _SHAPE_WIDTH_H))[apart] * by_hour,
            (fading(_LEVEL_H) * typical_m3h**2)[apart],
            fading(_USE_H)[apart] * np.outer(use_m3h, use_m3h),
        ]
        self._shares = np.array(_SHARES)
        self._fixed = _UNKNOWN * typical_m3h**2 * ((clock_h == 0)[apart] + steps @ steps.T)
        if holiday.any():
            unusual = _HOLIDAY * fading(_HOLIDAY_H)
            self._fixed += np.outer(holiday, holiday) * unusual[apart] * by_hour

    def precision(self) -> Floats:
        covariance = self._fixed.copy()
        for share, part in zip(self._shares, self._parts, strict=True):
            covariance += share * part
        return np.asarray(np.linalg.inv(covariance), np.float64)

    def discount_outliers(self, precision: Floats, residual_m3h: Floats) -> None:
        """Add to each hour's variance by its leave-one-out residual (Huber's weights)."""
        score = np.abs(precision @ residual_m3h) / np.sqrt(precision.diagonal())
        score /= max(robust.MEDIAN_TO_SIGMA * float(np.median(score)), 0.1)
        self._fixed += np.diag(np.maximum((score / 2) ** 2 - 1, 0) / precision.diagonal())

    def refit(self, precision: Floats, residual_m3h: Floats, step: Floats) -> None:
        """One fixed-point update of the shares, given what a fitted `step` leaves."""
        misfit, weights = precision @ residual_m3h, precision @ step
        precision = precision - np.outer(weights, weights / (weights @ step))
        seen = np.array([misfit @ part @ misfit for part in self._parts]) * self._shares**2
        freedom = np.array([np.vdot(precision, part) for part in self._parts]) * self._shares
        self._shares = (seen + _PRIOR_WEIGHT * np.array(_SHARES)) / (freedom + _PRIOR_WEIGHT)
