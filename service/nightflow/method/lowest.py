"""The leak of a building or a small zone, from the lowest flows of its last nights.

A few dozen homes all but stand still at some time of the night, so what flows then is the leak,
and a little use. That use comes in draws of about a toilet flush, so its lowest value follows
from the Poisson law: it is nil in a house, and it shrinks as the readings get finer.

Use that never stops looks just like a leak. So the figure counts as uncalibrated, and its interval
reaches down to the most night use that such a zone may have.
"""

from dataclasses import dataclass, field
from math import isnan
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.measure import Measures, Spans
from nightflow.method.settings import Survey, ZoneMethod
from nightflow.method.use_reference import Z_90, survey_uncertainty_m3h
from nightflow.series.types import ZoneHours

# The most mean flow of a small zone: some 200 homes on a network, where a larger one has
# customers who draw all night, and 700 in a building.
SMALL_M3H = {"station": 3.0, "building": 10.0}
NIGHTS = 3  # the lowest of these counts: a running toilet seldom lasts them, and a leak does
QUIET_USE = 0.1  # of the mean use, in the small hours: the IWA's 0.6 L/h of a person's 6
MOST_QUIET_USE = 0.25  # the paper's K of a house with no leaks
DRAW_M3 = 0.008
NOISE = 0.025  # of use: the standard deviation of the lowest flow, and a meter's error in it
CLEAR_RISE = 4 * NOISE
# What K of use can be where nobody has calibrated it. The design patterns of settlements run
# from 0.25 to 0.82, leaks included; the older norm for a house gives 0.02.
PLAUSIBLE_K = {"station": (0.15, 0.85), "building": (0.02, 0.5)}
# Draws move a night's mean above its lowest by some 0.4 standard deviations of a span's use.
_LEAST_SCATTER = 0.2
_FINE_PULSE = 0.05  # of the mean flow: a span's flow is used if one pulse moves it by less
_COARSE_PULSE = 0.2  # and the whole night's, if by less than this
_LONG_GAP_DAYS = 7
_USUAL_DAYS = 14
_MOST_NIGHT_USE = 0.5  # of the day's: above it, a pump or a tank hides the homes


class Interval(NamedTuple):
    best: float
    low: float
    high: float


def lowest_flows(
    hours: ZoneHours, zone: ZoneMethod, spans: Spans, means: Measures
) -> tuple[Floats, Floats]:
    """Each night's lowest flow, and its span in hours: the shortest that the meter resolves."""
    pulse_m3 = np.nan_to_num(spans.highest(hours.resolution_m3[spans.hours]))
    night_h = np.maximum(means.night_hours, 1)
    fine = pulse_m3 <= _COARSE_PULSE * night_h * means.day_flow_m3h
    lowest_m3h, span_h = np.where(fine, means.night_flow_m3h, np.nan), night_h
    quarters_m3h = np.fmin.reduce(hours.quarters_m3h[spans.hours], axis=1)
    measured = spans.at_night & np.isfinite(hours.flow_m3h[spans.hours])
    for flow_m3h, length_h in (hours.flow_m3h[spans.hours], 1.0), (quarters_m3h, 0.25):
        known = measured & np.isfinite(flow_m3h)
        fine = pulse_m3 <= _FINE_PULSE * length_h * means.day_flow_m3h
        fine &= spans.hours_of(known) > night_h / 2
        lowest_m3h = np.where(fine, spans.lowest(np.where(known, flow_m3h, np.nan)), lowest_m3h)
        span_h = np.where(fine, length_h, span_h)
    return np.maximum(lowest_m3h, 0), span_h


def lowest_use_m3h(quiet_m3h: Floats | float, span_h: float, watched_h: float) -> Floats:
    """The expected lowest use of any span among `watched_h` hours whose mean is `quiet_m3h`."""
    count = max(watched_h / span_h, 1)
    sigmas = NormalDist().inv_cdf((count - 0.375) / (count + 0.25))  # Blom's order statistic
    return np.maximum(quiet_m3h - sigmas * np.sqrt(quiet_m3h * DRAW_M3 / span_h), 0)


def steady_use_m3h(
    zone: ZoneMethod,
    use_m3h: Floats | float,
    night_use_m3h: Floats | float,
    scatter_m3h: Floats | float,
    span_h: Floats | float,
) -> Floats:
    """The most use that may lie under the lowest flow, given the day's and the night's above it.

    `scatter_m3h` is the mean deviation of the latter. Nights too smooth for the draws of homes
    are those of other customers, or of a meter that hides the draws, and may hold far more.
    """
    is_homes = scatter_m3h >= _LEAST_SCATTER * np.sqrt(QUIET_USE * use_m3h * DRAW_M3 / span_h)
    most_k = np.where(is_homes, MOST_QUIET_USE, PLAUSIBLE_K[zone.type][1])
    steady_m3h: Floats = (use_m3h - night_use_m3h) / (1 - most_k) - use_m3h
    return steady_m3h


@dataclass(slots=True)
class LowestFlows:
    """Takes a zone's usable days in order."""

    days: float = 0
    last_day: float = 0
    least_flow_m3h: float = 0  # of any fortnight, so that a leak does not make a zone large
    use_m3h: float = 0  # the usual flow above the night's lowest
    night_use_m3h: float = 0
    scatter_m3h: float = 0  # the mean deviation of that
    survey_first: float = 0
    survey_days: float = 0
    survey_use_m3h: float = 0  # the sum of the level less the surveyed leak
    survey_error_m3h: float = 0
    recent_m3h: list[float] = field(default_factory=list)

    def pack(self) -> list[float]:
        return [*(getattr(self, name) for name in self.__slots__[:-1]), *self.recent_m3h]

    @classmethod
    def unpack(cls, v: list[float]) -> "LowestFlows":
        return cls(*v[:10], v[10:])  # type: ignore[call-arg,arg-type]

    @property
    def level_m3h(self) -> float:
        """The lowest of the last nights; or of two, if both are far above the one before."""
        first, *rest = self.recent_m3h
        risen = len(rest) > 1 and min(rest) - first > CLEAR_RISE * self.use_m3h
        return min(rest) if risen else min(self.recent_m3h)

    def add(
        self, zone: ZoneMethod, day: int, lowest_m3h: float, night_m3h: float, flow_m3h: float
    ) -> bool:
        """Take in a day, whose night flows are at the day's mean head. True if they tell."""
        if isnan(lowest_m3h):
            return False
        kept = self.recent_m3h[1 - NIGHTS :] if day - self.last_day <= _LONG_GAP_DAYS else []
        self.recent_m3h, self.last_day = [*kept, lowest_m3h], day
        self.days += 1
        gain = 1 / min(self.days, _USUAL_DAYS)
        self.use_m3h += gain * (max(flow_m3h - lowest_m3h, 0) - self.use_m3h)
        self.night_use_m3h += gain * (night_m3h - lowest_m3h - self.night_use_m3h)
        deviation_m3h = abs(night_m3h - lowest_m3h - self.night_use_m3h)
        self.scatter_m3h += gain * (deviation_m3h - self.scatter_m3h)
        usual_m3h = self.use_m3h + self.level_m3h
        if self.days <= _USUAL_DAYS or usual_m3h < self.least_flow_m3h:
            self.least_flow_m3h = usual_m3h
        quiet = self.night_use_m3h <= _MOST_NIGHT_USE * self.use_m3h + NOISE * usual_m3h
        return quiet and max(self.least_flow_m3h, self.use_m3h) <= SMALL_M3H[zone.type]

    def add_survey(self, survey: Survey) -> None:
        if self.survey_first != survey.first.toordinal():
            self.survey_first = survey.first.toordinal()
            self.survey_days = self.survey_use_m3h = 0
        self.survey_days += 1
        self.survey_use_m3h += self.level_m3h - survey.leak_m3h
        self.survey_error_m3h = survey_uncertainty_m3h(survey) / Z_90

    def uncalibrated(self, zone: ZoneMethod, span_h: float) -> Interval:
        watched_h = len(self.recent_m3h) * (zone.night_end_h - zone.night_start_h)
        usual_m3h, most_m3h = lowest_use_m3h(
            np.array([QUIET_USE, MOST_QUIET_USE]) * self.use_m3h, span_h, watched_h
        ).tolist()
        level_m3h, margin_m3h = self.level_m3h, NOISE * self.use_m3h
        # A leak that began last night is under that night's lowest flow, and no other's.
        high_m3h = max(level_m3h + margin_m3h, self.recent_m3h[-1])
        steady_m3h = steady_use_m3h(
            zone, self.use_m3h, self.night_use_m3h, self.scatter_m3h, span_h
        )
        low_m3h = level_m3h - max(most_m3h, usual_m3h + margin_m3h, float(steady_m3h))
        return Interval(level_m3h - usual_m3h, low_m3h, high_m3h)

    def surveyed(self) -> Interval:
        noise = (NOISE * self.use_m3h) ** 2 * NIGHTS / max(self.survey_days, NIGHTS)
        return self.less(self.survey_use_m3h / self.survey_days, self.survey_error_m3h**2 + noise)

    def less(self, use_m3h: float, variance: float) -> Interval:
        """Given how much of the level is use."""
        best_m3h = self.level_m3h - use_m3h
        margin_m3h = Z_90 * (variance + (NOISE * self.use_m3h) ** 2) ** 0.5
        high_m3h = max(best_m3h + margin_m3h, self.recent_m3h[-1] - use_m3h)
        return Interval(best_m3h, best_m3h - margin_m3h, high_m3h)
