"""The best estimate of each day's leak, and its 90% interval, from that day and earlier ones."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import date
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Ints, State
from nightflow.method import fit, messages
from nightflow.method.billed_use import BillTracker, UseModel
from nightflow.method.bills import Bill, common_error
from nightflow.method.drift import Drift, daytime_shape_m3h
from nightflow.method.kalman import Covariance, KalmanFilter, leak_variance
from nightflow.method.lowest import PLAUSIBLE_K, Interval, LowestFlows, lowest_flows
from nightflow.method.measure import Measures, Spans
from nightflow.method.settings import Survey, ZoneMethod
from nightflow.method.types import Day
from nightflow.method.use_reference import Z_90, SurveyTotals, UseReference, reference_in_force
from nightflow.method.weekdays import Seen, Weekdays, scale_m3h
from nightflow.series.types import ZoneHours

UNSEEN_WEEKDAY = 0.15  # of the swing: how far a weekday may be from the week until it is learnt
SUSTAINED_DAYS = 14
_FORGET_DAYS = 730  # an old low K counts for less, as the zone and its meter change
_FLAT_K = 0.85  # above every design pattern
_IRREGULAR = 0.25  # the leak's daily noise, as a share of the supply
_MIN_CONTRAST = 0.01
_OUTLIER_RATIO = 20  # times the usual flow, or as many times less: more than a burst or a holiday
_OUTLIER_DAYS = 3
_NEW_HEAD = 0.05  # a change of the mean head by this share is no daily wobble
_BETWEEN_WEEKS = 0.015  # of use: how far weeks stray from their month, which no bill can show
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
    head_m: float
    lowest_m3h: float
    lowest_span_h: float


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
        means.day_head_m,
        *lowest_flows(hours, zone, spans, means),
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
    head_m: float = 0  # at which the filter's leak stands


class Estimator:
    """Takes a zone's days in order. A day without data changes nothing."""

    def __init__(self, zone: ZoneMethod, state: State | None, bills: Sequence[Bill] = ()) -> None:
        self._zone = zone
        self._billed = BillTracker(zone, bills, state or {})
        self._surveyed = SurveyTotals()
        self._signs = [0.0] * len(fit.SIGNS)
        self._reset()
        if state:
            self._weekdays = Weekdays(state)
            self._kalman = KalmanFilter.unpack(state["tracker"].tolist())
            self._drift = Drift.unpack(state["drift"].tolist())
            self._surveyed = SurveyTotals.unpack(state["surveyed"].tolist())
            self._lowest = LowestFlows.unpack(state["lowest"].tolist())
            self._signs = state["signs"].tolist()
            self._history = _History(*state["past"].tolist())

    def state(self) -> State:
        lists = {
            "tracker": self._kalman.pack(),
            "drift": self._drift.pack(),
            "surveyed": self._surveyed.pack(),
            "lowest": self._lowest.pack(),
            "signs": self._signs,
            "past": astuple(self._history),
        }
        arrays = {key: np.array(values, np.float64) for key, values in lists.items()}
        return {**arrays, **self._weekdays.state(), **self._billed.state()}

    def add(self, seen: Observed, day: Day) -> None:
        """Take in a day, and write the estimate and the warnings into its record."""
        zone, warnings = self._zone, day["warnings"]
        if day["k_night"] is not None:
            warnings += fit.recurring(self._signs, seen.signs)
        if refusal := self._billed.begin(seen.date):
            warnings.append(refusal)
        survey = zone.survey_on(seen.date)
        usable = day["leak_m3"] is not None
        if usable and not self._accepts(seen, surveying=survey is not None):
            usable = False
            warnings.append(messages.UNLIKE_USUAL)
        if usable and survey:
            self._surveyed.add(
                survey, seen.date, seen.type, seen.flow_m3h, seen.night_m3h, seen.k_leak
            )
        small = usable and self._add_lowest(seen, survey)
        if usable:
            level_m3h = self._lowest.level_m3h if small else None
            swing_m3h = seen.flow_m3h - seen.night_m3h
            self._billed.add(seen.date, seen.flow_m3h, swing_m3h, seen.k_leak, level_m3h)

        reference, failed = reference_in_force(seen.date, zone, self._surveyed, self._weekdays)
        billed = self._billed_in_force(reference, small=small or not usable)
        if billed and not billed.small:
            since, error = int(billed.last) + 1, common_error(zone, billed.estimated)
            reference = UseReference(since, 1 / billed.slope, error, True, 0, billed.steady_m3h)
        day["calibrated"] = reference.calibrated or billed is not None
        if not usable or seen.k_leak - 1 + reference.use_swing < _MIN_CONTRAST:
            return
        if failed and not billed:
            warnings.append(messages.SURVEY_UNUSABLE.format(date=failed.last))

        self._update(seen, reference)
        if reference.days and self._history.days <= 2 * SUSTAINED_DAYS:  # weekdays are still new
            reference = self._surveyed.reference(self._weekdays) or reference
        by_swing = self._estimate(reference, billed, warnings)
        if small:
            day["lowest_flow_m3h"] = round(seen.lowest_m3h, 6)
            day["lowest_span_h"] = seen.lowest_span_h
        estimate = (
            self._by_lowest(seen, reference, billed, by_swing, warnings) if small else by_swing
        )
        day["best_leak_m3"], day["best_low_m3"], day["best_high_m3"] = (
            round(min(max(end_m3h, 0.0), seen.flow_m3h) * day["hours"], 6) for end_m3h in estimate
        )

    def _reset(self) -> None:
        self._weekdays, self._kalman, self._drift = Weekdays({}), KalmanFilter(), Drift()
        self._history, self._lowest = _History(), LowestFlows()

    def _add_lowest(self, seen: Observed, survey: Survey | None) -> bool:
        """Whether the zone is small enough for its lowest flows to tell."""
        at_mean_head = seen.lowest_m3h / seen.k_leak, seen.night_m3h / seen.k_leak
        small = self._lowest.add(self._zone, seen.date.toordinal(), *at_mean_head, seen.flow_m3h)
        if small and survey:
            self._lowest.add_survey(survey)
        return small

    def _billed_in_force(self, reference: UseReference, *, small: bool) -> UseModel | None:
        """The bills' model, unless a survey or a reference is newer."""
        model = self._billed.model
        if not model or (model.small and not small):
            return None
        of_whole_zone = reference.calibrated and not reference.from_sample
        return None if of_whole_zone and reference.since > model.last else model

    def _by_lowest(
        self,
        seen: Observed,
        reference: UseReference,
        billed: UseModel | None,
        by_swing: Interval,
        warnings: list[str],
    ) -> Interval:
        lowest = self._lowest
        if billed and billed.small:
            variance = billed.use_variance(seen.date.toordinal(), 0)
            variance += (common_error(self._zone, billed.estimated) * lowest.use_m3h) ** 2
            estimate = lowest.less(billed.steady_m3h, variance)
        elif reference.calibrated and lowest.survey_days:
            estimate = lowest.surveyed()
        else:
            estimate = lowest.uncalibrated(self._zone, seen.lowest_span_h)
            if reference.calibrated:  # a stated K holds, but no leak exceeds the lowest flow
                return Interval(*(min(end_m3h, estimate.high) for end_m3h in by_swing))
        # These speak of the swing, which this estimate does not rest on.
        warnings[:] = [
            w for w in warnings if w not in (messages.IRREGULAR, messages.REFERENCE_TOO_HIGH)
        ]
        return estimate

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
        self._billed.forget()
        if surveying:
            self._surveyed = SurveyTotals()
        return True

    def _update(self, seen: Observed, reference: UseReference) -> None:
        kalman, weekdays, history = self._kalman, self._weekdays, self._history
        today = seen.date.toordinal()
        # The swing as it would be at constant pressure, so that no leak changes it.
        rise = seen.k_leak - 1
        use_m3h = (seen.k_leak * seen.flow_m3h - seen.night_m3h - rise * reference.steady_m3h) / (
            rise + reference.use_swing
        )
        swing_m3h = use_m3h * reference.use_swing
        own_scale = scale_m3h(seen.flow_m3h, swing_m3h)
        weekdays.add(Seen(today, seen.type, seen.flow_m3h, swing_m3h))
        if not history.days:
            kalman.start(seen.flow_m3h, swing_m3h, own_scale)
            history.last_day = today
        self._follow_head(seen.head_m, reference)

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

    def _follow_head(self, head_m: float, reference: UseReference) -> None:
        """A new head moves the leak at once, by the zone's exponent."""
        kalman, history = self._kalman, self._history
        if isnan(head_m):
            return
        if history.head_m and abs(head_m / history.head_m - 1) > _NEW_HEAD:
            use_m3h = reference.steady_m3h + kalman.swing_m3h / reference.use_swing
            factor = (head_m / history.head_m) ** self._zone.leak_exponent
            kalman.shift_leak(max(kalman.flow_m3h - use_m3h, 0) * (factor - 1))
        history.head_m = head_m

    def _estimate(
        self, reference: UseReference, billed: UseModel | None, warnings: list[str]
    ) -> Interval:
        """The leak, and the ends of its interval, in m³/h."""
        kalman, history, swing = self._kalman, self._history, reference.use_swing
        flow_m3h, swing_m3h = kalman.flow_m3h, max(kalman.swing_m3h, 0)
        use_m3h = reference.steady_m3h + swing_m3h / swing
        best = low = high = flow_m3h - use_m3h
        noise = leak_variance(kalman.noise, swing)
        variance = leak_variance(kalman.covariance, swing)
        variance += (use_m3h * reference.error) ** 2
        if billed:
            variance += billed.use_variance(int(history.last_day), swing_m3h)
            variance += (_BETWEEN_WEEKS * use_m3h) ** 2
        else:
            variance += self._drift.leak_variance(use_m3h, kalman.noise[2] / swing**2)
        if reference.days:
            variance += noise / reference.days
        margin = Z_90 * sqrt(variance)

        if history.days >= 7:
            if (1 - swing if reference.calibrated else history.recent_k) > _FLAT_K:
                warnings.append(messages.FLAT_DEMAND)
            if noise > (_IRREGULAR * flow_m3h) ** 2:
                warnings.append(messages.IRREGULAR)
            if best < -max(margin, flow_m3h / 100) and not billed:
                warnings.append(messages.REFERENCE_TOO_HIGH)

        if reference.from_sample or not reference.calibrated:
            # Use has no higher K than the whole supply has had for a fortnight.
            least_k, most_k = PLAUSIBLE_K[self._zone.type]
            most_k = max(most_k, 1 - swing)
            low = flow_m3h - swing_m3h / (1 - min(history.lowest_k, most_k))
            best = max(best, low)
            high = best if reference.calibrated else max(best, flow_m3h - swing_m3h / (1 - least_k))
        return Interval(best, low - margin, max(high, 0.0) + margin)


def _extra_noise(noise: Covariance, scale: float, count: int, unmeasured: float) -> Covariance:
    """The covariance added by a weekday effect from `count` samples, and by imputed hours."""
    gaps = (unmeasured * scale) ** 2
    if not count:
        unseen = (UNSEEN_WEEKDAY * scale) ** 2
        return unseen + gaps, gaps, unseen + gaps
    return noise[0] / count + gaps, noise[1] / count + gaps, noise[2] / count + gaps
