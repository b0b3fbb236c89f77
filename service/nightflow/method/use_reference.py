"""The night coefficient of use that is in force: from a survey, a dated reference, or default."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from nightflow.method.settings import Survey, ZoneMethod
from nightflow.method.weekdays import TYPES, Weekdays

Z_90 = 1.645
SURVEY_UNCERTAINTY = 0.05  # of the surveyed leak, at 90%, where the survey states none

# Use must fall at night by more than a meter's error, and cannot fall below zero by more.
USE_SWING = (0.02, 1.02)


class UseReference(NamedTuple):
    since: int  # the ordinal of the day on which it was last fixed; 0 if it never was
    use_swing: float  # 1 - K of use, over a whole week
    error: float  # the standard deviation that it gives the leak, as a share of use
    calibrated: bool
    days: float = 0  # surveyed: their noise is in it too
    steady_m3h: float = 0  # use that has no swing. Only bills find it
    from_sample: bool = False


def survey_uncertainty_m3h(survey: Survey) -> float:
    return SURVEY_UNCERTAINTY * survey.leak_m3h if survey.doubt_m3h is None else survey.doubt_m3h


@dataclass(slots=True)
class SurveyTotals:
    """Sums over the usable days of the latest survey that has had one."""

    first: float = 0
    latest: float = 0
    use_m3h: float = 0
    swing_m3h: float = 0
    uncertainty_m3h: float = 0
    days: list[float] = field(default_factory=lambda: [0.0] * TYPES)

    def pack(self) -> list[float]:
        return [
            self.first,
            self.latest,
            self.use_m3h,
            self.swing_m3h,
            self.uncertainty_m3h,
            *self.days,
        ]

    @classmethod
    def unpack(cls, v: list[float]) -> "SurveyTotals":
        return cls(v[0], v[1], v[2], v[3], v[4], v[5:])

    def add(
        self, survey: Survey, day: date, day_type: int, flow_m3h: float, night_m3h: float, s: float
    ) -> None:
        if self.first != survey.first.toordinal():
            self.first, self.days = survey.first.toordinal(), [0.0] * TYPES
            self.use_m3h = self.swing_m3h = self.uncertainty_m3h = 0
        self.latest = day.toordinal()
        self.days[day_type] += 1
        self.use_m3h += flow_m3h - survey.leak_m3h
        self.swing_m3h += flow_m3h - night_m3h + (s - 1) * survey.leak_m3h
        self.uncertainty_m3h += survey_uncertainty_m3h(survey)

    def reference(self, weekdays: Weekdays) -> UseReference | None:
        """Corrected for the weekdays and holidays that it happened to fall on."""
        if self.use_m3h <= 0:
            return None
        days, on_flow, on_swing = sum(self.days), 0.0, 0.0
        for day_type, count in enumerate(self.days):
            if count:
                effect = weekdays.effect(day_type)
                on_flow += effect[0] * count / days
                on_swing += effect[1] * count / days
        use_m3h = self.use_m3h * (1 + on_swing) - self.swing_m3h * on_flow
        if use_m3h <= 0 or not USE_SWING[0] <= self.swing_m3h / use_m3h <= USE_SWING[1]:
            return None
        error = self.uncertainty_m3h / Z_90 / self.use_m3h
        return UseReference(int(self.latest), self.swing_m3h / use_m3h, error, True, days)


def reference_in_force(
    day: date, zone: ZoneMethod, surveyed: SurveyTotals, weekdays: Weekdays
) -> tuple[UseReference, Survey | None]:
    """The newest calibration that can be used, and any newer survey that cannot."""
    reference = UseReference(0, 1 - zone.undated_reference, 0, False)
    for dated in zone.references:
        if dated.first <= day:
            swing = 1 - dated.k_reference
            error = dated.doubt / Z_90 / swing
            since, calibrated = dated.first.toordinal(), not dated.upper_bound
            reference = UseReference(since, swing, error, calibrated, from_sample=dated.from_sample)
    if surveyed.latest >= reference.since:
        reference = surveyed.reference(weekdays) or reference
    failed = None
    for survey in zone.survey:
        if survey.last <= day and survey.first.toordinal() > reference.since:
            failed = survey
    return reference, failed
