"""Three ways to find the night coefficient of use, and a bound for when none can."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats, Ints
from nightflow.method.best import SUSTAINED_DAYS
from nightflow.method.daytypes import HOLIDAY, day_types
from nightflow.method.findings import screen
from nightflow.method.formulas import ROUNDING, leak_share
from nightflow.method.measure import Spans, measure
from nightflow.method.settings import Survey, ZoneMethod
from nightflow.method.use_reference import USE_SWING, Z_90, survey_uncertainty_m3h
from nightflow.series.types import ZoneHours

# Standard deviations of K to start from, where the data are too few to show them.
_BETWEEN_DAYS = 0.03
_BETWEEN_WEEKDAYS = 0.06
_BETWEEN_HOUSES = 0.08  # the paper's three: 0.40, 0.27 and 0.25

_K_STEP = 0.001
_METER_ERROR = 0.005  # a coefficient of variation that no set of meters can get under
_DECIDED_WITHIN = 0.1  # a wider range of K_min than this says no more than the paper's default


@dataclass(frozen=True, eq=False)
class Sample:
    """A zone's usable days: those whose K some mix of use and leak can give."""

    day: Ints  # the dates' ordinals
    types: Ints
    flow_m3h: Floats
    night_m3h: Floats
    k_leak: Floats

    @classmethod
    def of(
        cls,
        hours: ZoneHours,
        zone: ZoneMethod,
        *,
        has_pressure: bool,
        first: date | None = None,
        last: date | None = None,
    ) -> "Sample":
        calendar = hours.calendar
        types = day_types(calendar, zone.country)
        hours = screen(hours, zone, types, until_s=float(calendar.edges_s[-1])).hours
        means = measure(hours, zone, Spans.of_days(hours, zone), has_pressure=has_pressure)
        day = np.arange(calendar.days) + calendar.first.toordinal()
        usable = means.k_night <= means.k_leak + ROUNDING
        usable &= ((first or date.min).toordinal() <= day) & (day <= (last or date.max).toordinal())
        columns = day, types, means.day_flow_m3h, means.night_flow_m3h, means.k_leak
        return cls(*(column[usable] for column in columns))  # type: ignore[arg-type]

    @property
    def k_night(self) -> float:
        return float(self.night_m3h.sum() / self.flow_m3h.sum())

    @property
    def lowest_sustained_k(self) -> float:
        """The K of the quietest run of 14 usable days, or of all if there are fewer."""
        run = np.ones(min(SUSTAINED_DAYS, len(self.day)))
        sums = (np.convolve(flow, run, "valid") for flow in (self.night_m3h, self.flow_m3h))
        return max(float(np.min(np.divide(*sums))), 0)


class SurveyFit(NamedTuple):
    k_reference: float
    doubt: float  # at 90%
    by_type: dict[int, float]  # K of use on each weekday, and on holidays, that was surveyed


def fit_survey(sample: Sample, survey: Survey) -> SurveyFit | None:
    """K of what is left when the surveyed leak is taken out. None if that is no pattern of use.

    Each weekday counts once, however often the survey fell on it, and holidays are left out.
    """
    use_m3h = sample.flow_m3h - survey.leak_m3h
    night_m3h = sample.night_m3h - sample.k_leak * survey.leak_m3h
    means = {
        day_type: (night_m3h[on].mean(), use_m3h[on].mean())
        for day_type in np.unique(sample.types).tolist()
        for on in [sample.types == day_type]
    }
    week = [mean for day_type, mean in means.items() if day_type != HOLIDAY] or [means[HOLIDAY]]
    week_night_m3h, week_use_m3h = np.mean(week, axis=0).tolist()
    if min(use for _, use in means.values()) <= 0:
        return None
    k = week_night_m3h / week_use_m3h
    if not USE_SWING[0] <= 1 - k <= USE_SWING[1]:
        return None

    by_type = {day_type: float(night / use) for day_type, (night, use) in means.items()}
    expected_m3h = use_m3h * [by_type[day_type] for day_type in sample.types.tolist()]
    squares = float((((night_m3h - expected_m3h) / week_use_m3h) ** 2).sum())
    days = len(sample.day)
    noise = sqrt((squares + _BETWEEN_DAYS**2) / (days - len(means) + 1) / days)
    unseen = _BETWEEN_WEEKDAYS * sqrt((1 - len(week) / 7) / len(week))
    of_leak = survey_uncertainty_m3h(survey) * (sample.k_leak.mean() - k) / week_use_m3h
    return SurveyFit(max(k, 0), hypot(Z_90 * noise, Z_90 * unseen, of_leak), by_type)


def mean_house(k_nights: Sequence[float]) -> tuple[float, float]:
    """K_house, the mean K of the buildings, and its uncertainty at 90%."""
    k, count = np.array(k_nights), len(k_nights)
    variance = (((k - k.mean()) ** 2).sum() + _BETWEEN_HOUSES**2) / count
    return float(k.mean()), Z_90 * sqrt(variance / count)


class Variation(NamedTuple):
    k_min: float  # where the variation is least
    low: float  # the range of K_min that fits as well, within the scatter
    high: float
    least: float  # the coefficient of variation there
    most: float
    decided: bool


def minimum_variation(samples: Sequence[Sample], people: Sequence[int]) -> Variation:
    """The paper's rule: the K_min at which similar buildings use most alike per person.

    K_min cannot pass the lowest K of any building, so only the range below is searched. At
    constant pressure 1 - K_min is a common factor there, and the criterion is flat.
    """
    k_min = np.arange(0, max(min(sample.k_night for sample in samples), 0) + ROUNDING, _K_STEP)
    use = np.array(
        [
            sample.flow_m3h.mean()
            * (1 - np.nan_to_num(leak_share(sample.k_night, k_min, sample.k_leak.mean()), nan=1))
            / count
            for sample, count in zip(samples, people, strict=True)
        ]
    )
    variation = use.std(axis=0, ddof=1) / np.maximum(use.mean(axis=0), ROUNDING)
    best, freedom = int(variation.argmin()), len(samples) - 2
    # The profile likelihood at 90%, with two values fitted: the use per person and K_min.
    scatter = max(float(variation[best]), _METER_ERROR)
    alike = k_min[
        variation**2 <= variation[best] ** 2 + (scatter * _t_90(freedom)) ** 2 / max(freedom, 1)
    ]
    low, high = float(alike.min()), float(alike.max())
    inside = k_min[0] < low and 0 < best < len(k_min) - 1
    decided = bool(freedom > 0 and inside and high - low <= _DECIDED_WITHIN)
    least, most = float(variation[best]), float(variation.max())
    return Variation(float(k_min[best]), low, high, least, most, decided)


def _t_90(freedom: int) -> float:
    """Student's two-sided 90% point, never under it."""
    return {1: 6.32, 2: 2.92, 3: 2.36, 4: 2.14}.get(freedom, 2.02)
