"""A zone's use between its bills: a steady part, plus a multiple of the day's swing.

The swing alone is a poor gauge of a real district's use: where K of use is 0.8, it multiplies
every change of habit by five. So bills fix the level of use, and the swing only moves it.

The steady part is a random walk that each bill measures. The multiple, the speed of the walk and
the noise of a bill are unknown, so one Kalman filter runs for each combination on a grid, and
they are weighted by their likelihoods (multiple model adaptive estimation).
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats, Ints, State
from nightflow.method.bills import UNLIKE_OTHERS, Bill, Period, Totals, billed_period
from nightflow.method.formulas import K_HOUSE
from nightflow.method.settings import ZoneMethod
from nightflow_drivers.messages import Message

MONTH_DAYS = 30
_SLOPES = np.array([0.5, 1, 1.5, 2, 3])  # m³ of use for each m³ of swing
_DRIFTS = np.array([0.01, 0.03, 0.08, 0.2])  # of the steady part, a month: suburb to hospital
_NOISES = np.array([0.01, 0.02, 0.05])  # of a bill: meters read on the day, to mostly estimated
# The prior is log-normal about these. Use that comes and goes is mostly that of households.
_USUAL_SLOPE, _SLOPE_SPREAD = 1 / (1 - K_HOUSE), 0.5
_USUAL_DRIFT, _DRIFT_SPREAD = 0.04, 1.0
_USUAL_NOISE, _NOISE_SPREAD = 0.02, 0.6
_LEAST_STEADY = 0.2  # of use: habits drift too where there are only households
_MEMORY = 0.96  # of the likelihoods, from one bill to the next: two years of monthly ones
_FREEDOM = 5  # of Student's t: one odd bill must not rule a model out
_OUTLIER = 4.0  # standard deviations
_CONSTANT_K = 1 / 3  # the prior of the paper's own model: all use goes with the swing


def _grid() -> Floats:
    """Each filter's slope, drift, noise and log prior. A NaN slope is that of a constant K."""

    def prior(values: Floats, usual: float, spread: float) -> dict[float, float]:
        density = np.exp(-0.5 * (np.log(values / usual) / spread) ** 2)
        return dict(zip(values.tolist(), (density / density.sum()).tolist(), strict=True))

    slopes = prior(_SLOPES, _USUAL_SLOPE, _SLOPE_SPREAD)
    drifts = prior(_DRIFTS, _USUAL_DRIFT, _DRIFT_SPREAD)
    uses = [(s, d, (1 - _CONSTANT_K) * slopes[s] * drifts[d]) for s in slopes for d in drifts]
    uses.append((np.nan, _DRIFTS[0], _CONSTANT_K))
    noises = prior(_NOISES, _USUAL_NOISE, _NOISE_SPREAD)
    return np.array([(s, d, n, np.log(p * noises[n])) for s, d, p in uses for n in noises]).T


_SLOPE, _DRIFT, _NOISE, _LOG_PRIOR = _grid()


class UseModel(NamedTuple):
    """Use after the latest bill: `steady_m3h + slope * swing`."""

    last: float  # the ordinal of that bill's last day
    small: bool
    steady_m3h: float
    slope: float
    swing_m3h: float  # that bill's
    variance: float  # of use at that swing, as the bill ended
    slope_variance: float
    daily_variance: float  # added by each day since
    estimated: float  # the share of it that rests on norms and averages

    def use_variance(self, day: int, swing_m3h: float) -> float:
        moved = self.slope_variance * (swing_m3h - self.swing_m3h) ** 2
        return self.variance + moved + self.daily_variance * (day - self.last)


@dataclass(frozen=True, eq=False)
class Fit:
    """Every filter of the grid, after a period."""

    period: Period  # its `estimated` is that of all bills so far, as far as each still counts
    small: bool  # the swing is the flow above the lowest, and so all of use but its steady part
    slope: Floats
    steady_m3h: Floats  # the mean over the period
    variance: Floats
    log_likelihood: Floats

    @classmethod
    def first(cls, period: Period, *, small: bool) -> "Fit":
        own = period.use_m3h / max(period.swing_m3h, period.use_m3h / _SLOPES[-1])
        slope = np.ones_like(_SLOPE) if small else np.nan_to_num(_SLOPE, nan=own)
        steady_m3h = period.use_m3h - slope * period.swing_m3h
        return cls(period, small, slope, steady_m3h, _bill_variance(period), np.zeros_like(slope))

    @property
    def is_first(self) -> bool:
        """Whether it owes nothing to earlier bills."""
        return not self.log_likelihood.any()

    @property
    def weights(self) -> Floats:
        log_weights = self.log_likelihood + _LOG_PRIOR
        weights: Floats = np.exp(log_weights - log_weights.max())
        shares: Floats = weights / weights.sum()
        return shares

    @property
    def daily_variance(self) -> Floats:
        variance: Floats = (_DRIFT * _drifting_m3h(self.period)) ** 2 / MONTH_DAYS
        return variance

    def variance_over(self, period: Period) -> Floats:
        """Of the steady use in a later period. A walk's mean lies a third of a period back."""
        gap_days = period.last - period.days - self.period.last
        return self.variance + self.daily_variance * (
            gap_days + (self.period.days + period.days) / 3
        )

    def is_outlier(self, period: Period) -> bool:
        """Whether use would have leapt, and the leak as far the other way: a fault of billing."""
        weights, before = self.weights, self.period
        leap_m3h = self._innovation(period)
        mean_m3h = weights @ leap_m3h
        variance = self.variance_over(period) + _bill_variance(period) + (leap_m3h - mean_m3h) ** 2
        swung_m3h = weights @ self.slope * (period.swing_m3h - before.swing_m3h)
        supplied_m3h = period.flow_m3h - before.flow_m3h - swung_m3h
        far = mean_m3h**2 > _OUTLIER**2 * (weights @ variance)
        return bool(far and supplied_m3h / mean_m3h < 0.5)

    def after(self, period: Period) -> "Fit":
        predicted, innovation = self.variance_over(period), self._innovation(period)
        total = predicted + _bill_variance(period)
        gain = predicted / total
        fit = np.log(total) + (_FREEDOM + 1) * np.log1p(innovation**2 / total / _FREEDOM)
        kept = float(self.weights @ (1 - gain)) * (self.period.estimated - period.estimated)
        return Fit(
            period._replace(estimated=period.estimated + kept),
            self.small,
            self.slope,
            self.steady_m3h + gain * innovation,
            (1 - gain) * predicted,
            _MEMORY * self.log_likelihood - fit / 2,
        )

    def model(self) -> UseModel:
        weights, period = self.weights, self.period
        use_m3h = self.steady_m3h + self.slope * period.swing_m3h
        variance = self.variance + self.daily_variance * period.days / 3
        slope = float(weights @ self.slope)
        return UseModel(
            period.last,
            self.small,
            float(weights @ self.steady_m3h),
            slope,
            period.swing_m3h,
            float(weights @ (variance + (use_m3h - weights @ use_m3h) ** 2)),
            float(weights @ (self.slope - slope) ** 2),
            float(weights @ self.daily_variance),
            period.estimated,
        )

    def _innovation(self, period: Period) -> Floats:
        return period.use_m3h - self.slope * period.swing_m3h - self.steady_m3h


def _drifting_m3h(period: Period) -> float:
    """The use that households with this swing do not explain."""
    return max(period.use_m3h - _USUAL_SLOPE * period.swing_m3h, _LEAST_STEADY * period.use_m3h)


def _bill_variance(period: Period) -> Floats:
    variance: Floats = (_NOISE * period.use_m3h) ** 2 + period.error_m3h**2
    return variance


class BilledUse:
    """Takes a zone's bills in order."""

    def __init__(self, zone: ZoneMethod) -> None:
        self._zone = zone
        self.fit: Fit | None = None
        self.held = False  # the latest bill was an outlier

    def add(self, bill: Bill, totals: Totals, *, small: bool) -> Message | None:
        """Take in a bill, or say why not. A second outlier in a row is the new level."""
        period = billed_period(bill, totals, self._zone)
        if not isinstance(period, Period):
            return period
        fit = self.fit if self.fit and self.fit.small == small else None
        outlier = fit is not None and fit.is_outlier(period)
        if outlier and not self.held:
            self.held = True
            return bill.says(UNLIKE_OTHERS)
        self.held = False
        self.fit = fit.after(period) if fit and not outlier else Fit.first(period, small=small)
        return None


class BillTracker:
    """Takes a zone's days in order. A bill counts from the day after its last."""

    def __init__(self, zone: ZoneMethod, bills: Sequence[Bill], state: State) -> None:
        self._zone, self._bills = zone, bills
        self._use = BilledUse(zone)
        self._next = 0  # the bill whose period is under way, or is to come
        # Of that bill: by the swing, and by the lowest flows. Then of the last one, if refused.
        self._totals, self._small_totals, self._refused = Totals(), Totals(), Totals()
        if "bills" in state:
            v = state["bills"].tolist()
            self._next, self._use.held = int(v[0]), bool(v[1])
            self._totals, self._small_totals, self._refused = (
                Totals(*v[i : i + 4]) for i in (2, 6, 10)
            )
            if "bill_filters" in state:
                self._use.fit = Fit(Period(*v[15:]), bool(v[14]), *state["bill_filters"])
        self.model = self._use.fit.model() if self._use.fit else None

    def state(self) -> State:
        if not self._bills:
            return {}
        values: list[float] = [self._next, self._use.held]
        for totals in self._totals, self._small_totals, self._refused:
            values += astuple(totals)
        if not (fit := self._use.fit):
            return {"bills": np.array(values, np.float64)}
        return {
            "bills": np.array([*values, fit.small, *fit.period], np.float64),
            "bill_filters": np.array([fit.slope, fit.steady_m3h, fit.variance, fit.log_likelihood]),
        }

    def forget(self) -> None:
        """The zone or its meter is no longer the one that the bills were set against."""
        self._use, self.model = BilledUse(self._zone), None
        self._totals, self._small_totals = Totals(), Totals()

    def begin(self, day: date) -> Message | None:
        """Take in the bills that ended before this day. Say why, if the last is not used."""
        bills = self._bills
        while self._next < len(bills) and bills[self._next].last < day:
            small = self._small_totals.days > self._totals.days / 2
            totals = self._small_totals if small else self._totals
            refusal = self._use.add(bills[self._next], totals, small=small)
            self._refused = totals if refusal else Totals()
            self._totals, self._small_totals, self._next = Totals(), Totals(), self._next + 1
            self.model = self._use.fit.model() if self._use.fit else None
        if not self._refused.days:
            return None
        bill = bills[self._next - 1]
        if (day - bill.last).days > MONTH_DAYS:
            return None
        period = billed_period(bill, self._refused, self._zone)
        return bill.says(UNLIKE_OTHERS) if isinstance(period, Period) else period

    def add(
        self, day: date, flow_m3h: float, swing_m3h: float, k_leak: float, lowest_m3h: float | None
    ) -> None:
        if self._next < len(self._bills) and self._bills[self._next].first <= day:
            self._totals.add(flow_m3h, swing_m3h, k_leak)
            if lowest_m3h is not None:
                self._small_totals.add(flow_m3h, flow_m3h - lowest_m3h, 1)


class Hindsight(NamedTuple):
    """Use on each day, from earlier and later bills: `steady_m3h + slope * swing`."""

    steady_m3h: Floats
    slope: float
    variance: Floats
    estimated: Floats  # the share of it that rests on norms and averages


def in_hindsight(fits: Sequence[Fit], day: Ints, swing_m3h: Floats) -> Hindsight:
    """The Rauch-Tung-Striebel smoother over the periods, interpolated to days."""
    weights, slopes = fits[-1].weights, fits[-1].slope
    slope = float(weights @ slopes)
    means, variances = [fits[-1].steady_m3h], [fits[-1].variance]
    for fit, later in zip(fits[-2::-1], fits[:0:-1], strict=True):
        predicted = fit.variance_over(later.period)
        gain = 0 if later.is_first else fit.variance / predicted
        means.append(fit.steady_m3h + gain * (means[-1] - fit.steady_m3h))
        variances.append(fit.variance + gain**2 * (variances[-1] - predicted))
    last, days, _, _, swings_m3h, _, estimated = np.array([fit.period for fit in fits]).T
    uses_m3h = np.array(means[::-1]) + np.array([fit.slope for fit in fits]) * swings_m3h[:, None]
    middle, steady_m3h = last - (days - 1) / 2, uses_m3h @ weights - slope * swings_m3h
    spread = (uses_m3h - (uses_m3h @ weights)[:, None]) ** 2
    variance = np.interp(day, middle, (np.array(variances[::-1]) + spread) @ weights)

    # A walk strays from its period's mean, and further on the days that no bill covers.
    after = np.minimum(np.searchsorted(last, day), len(last) - 1)
    before = np.maximum(after - 1, 0)
    away = np.maximum(np.abs(day - middle[[before, after]]) - days[[before, after]] / 2, 0).min(0)
    strayed_days = days[after] / 6 + np.where(away > 0, days[after] / 6 + away, 0)
    variance += (np.array([fit.daily_variance for fit in fits]) @ weights)[after] * strayed_days
    moved_m3h = swing_m3h - np.interp(day, middle, swings_m3h)
    variance += (weights @ (slopes - slope) ** 2) * moved_m3h**2

    # Straight lines blunt a peak, so the knots are moved until each period keeps its mean.
    knots_m3h, inside = steady_m3h.copy(), (last - days)[after] < day
    inside &= day <= last[after]
    counts = np.maximum(np.bincount(after[inside], minlength=len(last)), 1)
    for _ in range(2):
        lacking_m3h = steady_m3h[after] - np.interp(day, middle, knots_m3h)
        knots_m3h += np.bincount(after[inside], lacking_m3h[inside], len(last)) / counts
    estimated = np.maximum(np.interp(day, middle, estimated), estimated[after])
    return Hindsight(np.interp(day, middle, knots_m3h), slope, variance, estimated)
