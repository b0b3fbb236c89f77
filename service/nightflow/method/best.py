"""The best estimate of each day's leak, and its 90% interval, from that day and earlier ones."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import date
from math import sqrt
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Ints, State
from nightflow.method import fit, messages
from nightflow.method.bills import Bill
from nightflow.method.drift import Drift, daytime_shape_m3h
from nightflow.method.kalman import Covariance, KalmanFilter, leak_variance
from nightflow.method.measure import Measures, Spans
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day
from nightflow.method.use_reference import Z_90, SurveyTotals, UseReference, reference_in_force
from nightflow.method.weekdays import Seen, Weekdays, scale_m3h
from nightflow.series.types import ZoneHours

# What K of use can be where nobody has calibrated it. The design patterns of settlements run
# from 0.25 to 0.82, leaks included; the older norm for a house gives 0.02.
PLAUSIBLE_K = {"station": (0.15, 0.85), "building": (0.02, 0.5)}
UNSEEN_WEEKDAY = 0.15  # of the swing: how far a weekday may be from the week until it is learnt
SUSTAINED_DAYS = 14
_FORGET_DAYS = 730  # an old low K counts for less, as the zone and its meter change
_FLAT_K = 0.85  # above every design pattern
_IRREGULAR = 0.25  # the leak's daily noise, as a share of the supply
_MIN_CONTRAST = 0.01
_OUTLIER_RATIO = 20  # times the usual flow, or as many times less: more than a burst or a holiday
_OUTLIER_DAYS = 3
_MOST_K = 1 - _MIN_CONTRAST


class Observed(NamedTuple):
    """What the estimate needs of one day."""

    date: date
    type: int
    flow_m3h: float
    night_m3h: float
    k_leak: float
    unmeasured: float  # the share of its hours
    shape_m3h: list[float]
    signs: list[bool]


def observe(
    hours: ZoneHours,
    zone: ZoneMethod,
    spans: Spans,
    means: Measures,
    dates: Sequence[date],
    types: Ints,
) -> list[Observed]:
    columns = (
        types[: spans.days],
        means.day_flow_m3h,
        means.night_flow_m3h,
        means.k_leak,
        1 - means.measured_hours / means.hours,
        daytime_shape_m3h(hours, zone, spans),
        fit.daily_signs(hours, zone, spans, means),
    )
    return [Observed(*row) for row in zip(dates, *(c.tolist() for c in columns), strict=True)]


@dataclass(slots=True)
class _History:
    days: float = 0
    last_day: float = 0
    since: float = 0  # of the reference that was then in force
    flow_m3h: float = 0  # of about the last fortnight
    recent_k: float = 0
    lowest_k: float = 0
    outlier_days: float = 0  # in a row


class Estimator:
    """Takes a zone's days in order. A day without data changes nothing."""

    def __init__(self, zone: ZoneMethod, state: State | None, bills: Sequence[Bill] = ()) -> None:
        self._zone = zone
        self._bills = bills
        self._surveyed = SurveyTotals()
        self._signs = [0.0] * len(fit.SIGNS)
        self._reset()
        if state:
            self._weekdays = Weekdays(state)
            self._kalman = KalmanFilter.unpack(state["tracker"].tolist())
            self._drift = Drift.unpack(state["drift"].tolist())
            self._surveyed = SurveyTotals.unpack(state["surveyed"].tolist())
            self._signs = state["signs"].tolist()
            self._history = _History(*state["past"].tolist())

    def state(self) -> State:
        lists = {
            "tracker": self._kalman.pack(),
            "drift": self._drift.pack(),
            "surveyed": self._surveyed.pack(),
            "signs": self._signs,
            "past": astuple(self._history),
        }
        arrays = {key: np.array(values, np.float64) for key, values in lists.items()}
        return {**arrays, **self._weekdays.state()}

    def add(self, seen: Observed, day: Day) -> None:
        """Take in a day, and write the estimate and the warnings into its record."""
        zone, warnings = self._zone, day["warnings"]
        if day["k_night"] is not None:
            warnings += fit.recurring(self._signs, seen.signs)
        survey = zone.survey_on(seen.date)
        usable = day["leak_m3"] is not None
        if usable and not self._accepts(seen, surveying=survey is not None):
            usable = False
            warnings.append(messages.UNLIKE_USUAL)
        if usable and survey:
            self._surveyed.add(
                survey, seen.date, seen.type, seen.flow_m3h, seen.night_m3h, seen.k_leak
            )
        reference, failed = reference_in_force(seen.date, zone, self._surveyed, self._weekdays)
        day["calibrated"] = reference.calibrated
        if not usable or seen.k_leak - 1 + reference.use_swing < _MIN_CONTRAST:
            return
        if failed:
            warnings.append(messages.SURVEY_UNUSABLE.format(date=failed.last))

        self._update(seen, reference)
        if (
            reference.days and self._history.days <= 2 * SUSTAINED_DAYS
        ):  # the weekdays are still new
            reference = self._surveyed.reference(self._weekdays) or reference
        best, low, high = self._estimate(reference, warnings)
        most_m3h, hours = seen.flow_m3h, day["hours"]
        day["best_leak_m3"] = round(min(best, most_m3h) * hours, 6)
        day["best_low_m3"] = round(min(low, most_m3h) * hours, 6)
        day["best_high_m3"] = round(min(high, most_m3h) * hours, 6)

    def _reset(self) -> None:
        self._weekdays, self._kalman, self._drift = Weekdays({}), KalmanFilter(), Drift()
        self._history = _History()

    def _accepts(self, seen: Observed, *, surveying: bool) -> bool:
        """Reject a day that is a gross outlier. After several in a row, start learning again."""
        history = self._history
        is_usual = (
            history.flow_m3h / _OUTLIER_RATIO <= seen.flow_m3h <= history.flow_m3h * _OUTLIER_RATIO
        )
        # A station's night never stops, unless its meter sticks or its main is shut.
        if self._zone.type == "station" and history.recent_k > PLAUSIBLE_K["station"][0]:
            is_usual &= seen.night_m3h >= history.recent_k * history.flow_m3h / _OUTLIER_RATIO
        if not history.days or is_usual:
            history.outlier_days = 0
            return True
        history.outlier_days += 1
        if history.outlier_days < _OUTLIER_DAYS:
            return False
        self._reset()
        if surveying:
            self._surveyed = SurveyTotals()
        return True

    def _update(self, seen: Observed, reference: UseReference) -> None:
        kalman, weekdays, history = self._kalman, self._weekdays, self._history
        today = seen.date.toordinal()
        # The swing as it would be at constant pressure, so that no leak changes it.
        use_m3h = (seen.k_leak * seen.flow_m3h - seen.night_m3h) / (
            seen.k_leak - 1 + reference.use_swing
        )
        swing_m3h = use_m3h * reference.use_swing
        own_scale = scale_m3h(seen.flow_m3h, swing_m3h)
        weekdays.add(Seen(today, seen.type, seen.flow_m3h, swing_m3h))
        if not history.days:
            kalman.start(seen.flow_m3h, swing_m3h, own_scale)
            history.last_day = today

        scale = scale_m3h(kalman.flow_m3h, kalman.swing_m3h)
        on_flow, on_swing = weekdays.effect(seen.type)
        count = weekdays.count(seen.type)
        kalman.update(
            seen.flow_m3h - on_flow * scale,
            swing_m3h - on_swing * scale,
            use_swing=reference.use_swing,
            after_days=today - history.last_day,
            extra=_extra_noise(kalman.noise, scale, count, seen.unmeasured),
            learn_noise=count > 0 and not weekdays.has_learnt_from(today),
        )
        history.last_day = today

        self._drift.add(today, seen.shape_m3h, own_scale, seen.flow_m3h)
        if reference.since != history.since:
            history.since = reference.since
            self._drift.rebase()

        history.days += 1
        history.flow_m3h += (seen.flow_m3h - history.flow_m3h) / min(history.days, SUSTAINED_DAYS)
        k_night = min(
            1 - kalman.swing_m3h / max(kalman.flow_m3h, history.flow_m3h / _OUTLIER_RATIO), _MOST_K
        )
        # The first week's K is that of its weekdays so far, and must leave no trace.
        history.recent_k += (k_night - history.recent_k) / min(
            max(history.days - 7, 1), SUSTAINED_DAYS
        )
        if history.days <= SUSTAINED_DAYS or history.recent_k < history.lowest_k:
            history.lowest_k = history.recent_k
        history.lowest_k += (history.recent_k - history.lowest_k) / _FORGET_DAYS

    def _estimate(self, reference: UseReference, warnings: list[str]) -> tuple[float, float, float]:
        """The leak, and the ends of its interval, in m³/h."""
        kalman, history, swing = self._kalman, self._history, reference.use_swing
        flow_m3h, swing_m3h = kalman.flow_m3h, max(kalman.swing_m3h, 0)
        use_m3h = swing_m3h / swing
        best = low = high = flow_m3h - use_m3h
        noise = leak_variance(kalman.noise, swing)
        variance = leak_variance(kalman.covariance, swing)
        variance += (use_m3h * reference.error) ** 2
        variance += self._drift.leak_variance(use_m3h, kalman.noise[2] / swing**2)
        if reference.days:
            variance += noise / reference.days
        margin = Z_90 * sqrt(variance)

        if history.days >= 7:
            if (1 - swing if reference.calibrated else history.recent_k) > _FLAT_K:
                warnings.append(messages.FLAT_DEMAND)
            if noise > (_IRREGULAR * flow_m3h) ** 2:
                warnings.append(messages.IRREGULAR)
            if best < -max(margin, flow_m3h / 100):
                warnings.append(messages.REFERENCE_TOO_HIGH)

        if not reference.calibrated:
            # Use has no higher K than the whole supply has had for a fortnight.
            least_k, most_k = PLAUSIBLE_K[self._zone.type]
            most_k = max(most_k, 1 - swing)
            low = flow_m3h - swing_m3h / (1 - min(history.lowest_k, most_k))
            best = max(best, low)
            high = max(best, flow_m3h - swing_m3h / (1 - least_k))
        return max(best, 0.0), max(low - margin, 0.0), max(high, 0.0) + margin


def _extra_noise(noise: Covariance, scale: float, count: int, unmeasured: float) -> Covariance:
    """The covariance added by a weekday effect from `count` samples, and by imputed hours."""
    gaps = (unmeasured * scale) ** 2
    if not count:
        unseen = (UNSEEN_WEEKDAY * scale) ** 2
        return unseen + gaps, gaps, unseen + gaps
    return noise[0] / count + gaps, noise[1] / count + gaps, noise[2] / count + gaps
