"""Rules on a zone's days: the leak over a threshold, and no estimate at all."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple, cast
from zoneinfo import ZoneInfo

from nightflow.alarms.record import EXCLUDED, SUPPRESS, Clear, Finding, Input, Record
from nightflow.alarms.settings import Alarms, UpperLimit
from nightflow.alarms.types import Figures, Severity
from nightflow.method import types
from nightflow.method.excluded import is_excluded
from nightflow.method.messages import UNLIKE_USUAL
from nightflow.method.types import Day
from nightflow.rounding import rounded, rounded_interval
from nightflow.series.calendar import DAY_S, HOUR_S, day_start_s
from nightflow_drivers.messages import Message, joined, message, with_code

# Yesterday, with time for a slow meter: as long as the outputs call a day's figure good.
_FRESH_S = DAY_S + 3 * HOUR_S
FLOW_FAULTS: tuple[types.FindingKind, ...] = ("meter_frozen", "no_flow", "reverse_flow")
_UNITS = {"leak_percent": "%", "leak_m3": "m3/d", "best_leak_m3": "m3/d", "night_flow_m3h": "m3/h"}
_MESSAGES = {
    "leak_percent": message(
        "alarm.leak_percent",
        "The leak is {n}% of the supply, {relation} of {limit}%, on {date:date}.",
    ),
    "leak_m3": message(
        "alarm.leak_m3", "The leak is {n} m³ a day, {relation} of {limit} m³, on {date:date}."
    ),
    "best_leak_m3": message(
        "alarm.best_leak_m3",
        "The best estimate is {n} m³ a day, {relation} of {limit} m³, on {date:date}.",
    ),
    "k_night": message(
        "alarm.k_night", "The night coefficient K is {n}, {relation} of {limit}, on {date:date}."
    ),
    "night_flow_m3h": message(
        "alarm.night_flow",
        "The night flow is {n} m³/h, {relation} of {limit} m³/h, on {date:date}.",
    ),
}
_PROVISIONAL = message("alarm.provisional", "This is provisional until the day ends.")
_SPOILED = message("alarm.spoiled", "The readings behind it cannot be believed.")
_OVER = message("alarm.over_limit", "over the limit")
_IN_DEADBAND = message("alarm.in_deadband", "not yet clear of the limit")
_ESTIMATE = message(
    "alarm.estimate", "Best estimate {n} m³ a day, 90% sure between {low} and {high} ({basis})."
)
_CALIBRATED = message("alarm.calibrated", "calibrated")
_UNCALIBRATED = message("alarm.uncalibrated", "not calibrated")
_NO_ESTIMATE = message(
    "alarm.no_estimate",
    "There has been no leak estimate for a day.",
    "There has been no leak estimate for {n} days.",
)


@dataclass(frozen=True)
class ZoneNow:
    """A zone's circumstances as it is judged."""

    settings: Alarms
    timezone: ZoneInfo
    archive: bool
    now_s: float
    reporting: bool  # none of its meters is silent
    last_reading_s: float | None
    history_until_s: float  # its last change of settings, or the end of an import
    findings: Sequence[types.Finding] = ()  # those that last, or ended within a week
    is_excluded: Callable[[float, float], bool] = lambda *_: False  # some of this time

    def start_s(self, day: Day) -> float:
        return day_start_s(date.fromisoformat(day["date"]), self.timezone)

    def end_s(self, day: Day) -> float:
        return day_start_s(date.fromisoformat(day["date"]) + timedelta(days=1), self.timezone)

    def is_spoiled(self, start_s: float, end_s: float) -> bool:
        """Whether the flow cannot be believed for some of this time."""
        return any(
            it.kind in FLOW_FAULTS
            and it.started_at_s < end_s
            and start_s < (it.ended_at_s or end_s)
            for it in self.findings
        )

    def is_fresh(self, cause_s: float) -> bool:
        """Whether this is news. Data that stops short of the present is history."""
        is_live = self.reporting or (self.last_reading_s or 0) > cause_s
        is_recent = cause_s > max(self.now_s - _FRESH_S, self.history_until_s)
        return is_live and is_recent and not self.archive


class LastNight(NamedTuple):
    """The provisional figures of a day that has not ended."""

    day: Day
    end_s: float  # of the night


class _Passed(NamedTuple):
    severity: Severity
    level: float
    since_s: float


def leak_threshold(
    record: Record,
    zone: ZoneNow,
    latest: Mapping[str, Sequence[Day]],
    night: LastNight | None = None,
) -> Input | None:
    """`latest` has, for each figure with a limit, at least the last `nights` days that have it.

    The days are replayed, so the alarm follows a change to any of them. A day without an estimate
    neither counts as a night nor breaks the run. `night` can raise the alarm, and never clears it.
    """
    found: list[Finding] = []
    newest: dict[str, str] = {}
    for figure, stored in latest.items():
        # A jammed meter shows no leak either.
        days = [day for day in stored if _counts(day, figure, zone.settings)]
        is_later = night and (not days or night.day["date"] > days[-1]["date"])
        if night and is_later and _counts(night.day, figure, zone.settings):
            if finding := _over(record, zone, figure, [*days, night.day], night.end_s):
                found.append(finding)
            newest[figure] = night.day["date"]
        if days:
            if finding := _over(record, zone, figure, days):
                found.append(finding)
            newest.setdefault(figure, days[-1]["date"])
    if found:
        return max(found, key=lambda finding: finding.severity == "critical")
    figure, judged = record.figures.figure or "", record.figures.date or ""
    if record.active and figure in latest and newest.get(figure, "") <= judged:
        # No later day has cleared it: its own has changed, or is gone.
        start_s = day_start_s(date.fromisoformat(judged), zone.timezone)
        span_s = start_s, record.cause_s or start_s + DAY_S
        if zone.is_excluded(*span_s):
            return EXCLUDED
        if zone.is_spoiled(*span_s):
            return Clear(_SPOILED)
        if newest.get(figure) != judged and not zone.archive:
            return None  # an earlier day says nothing about the present
    return Clear() if newest else None


def _value(day: Day, figure: str) -> float:
    return cast(float, cast(Mapping[str, Any], day)[figure])


def _counts(day: Day, figure: str, settings: Alarms) -> bool:
    if cast(Mapping[str, Any], day)[figure] is None:
        return False
    is_doubted = UNLIKE_USUAL.coded in day["warning_codes"]
    return not is_doubted or getattr(settings, figure).passed(_value(day, figure)) is not None


def _replayed(record: Record, zone: ZoneNow, figure: str, days: Sequence[Day]) -> _Passed | None:
    """The level that stands after these days. The record tells only what stood before them."""
    limit: UpperLimit = getattr(zone.settings, figure)
    nights, share = zone.settings.nights, zone.settings.deadband_percent / 100
    values, state = [_value(day, figure) for day in days], None
    since_s = record.figures.since_s or math.inf
    if record.active and figure == record.figures.figure and since_s < zone.start_s(days[0]):
        state = _Passed(record.severity, 0.0, since_s)
    for end, value in enumerate(values, 1):
        passed = limit.passed(min(values[end - nights : end])) if end >= nights else None
        if state:
            kept = limit.passed(value, state.severity, share=share)
            if kept and kept[0] == "critical" and state.severity == "warning":
                kept = limit.levels[-1] if limit.warning is not None else None
            if kept and (passed is None or kept[0] == "critical"):
                passed = kept
        if passed:
            state = _Passed(*passed, state.since_s if state else zone.start_s(days[end - nights]))
        else:
            state = None
    return state


def _over(
    record: Record, zone: ZoneNow, figure: str, days: Sequence[Day], night_s: float | None = None
) -> Finding | None:
    """With `night_s`, the last day is provisional, and its night ended then."""
    if not (passed := _replayed(record, zone, figure, days)):
        return None
    (severity, level, since_s), day = passed, days[-1]
    if record.active and since_s < (record.figures.since_s or 0) <= zone.start_s(day):
        since_s = record.figures.since_s or since_s  # it was raised on fewer days than are replayed
    value, unit, nights = _value(day, figure), _UNITS.get(figure), zone.settings.nights
    figures = Figures(figure, value, level, unit, since_s, day["date"], nights)
    figures = replace(with_estimate(figures, day), provisional=night_s is not None)
    relation = _OVER if value > level else _IN_DEADBAND
    shown = _beside(value, level, None if figure in ("leak_m3", "best_leak_m3") else 0.0)
    text = _MESSAGES[figure].format(n=shown, relation=relation, limit=level, date=day["date"])
    text = joined(text, _PROVISIONAL if night_s else how_sure(figures), *explanations(zone))
    end_s = night_s or zone.end_s(day)
    return Finding(severity, text, figures, end_s, zone.is_fresh(end_s))


def _beside(value: float, level: float, doubt: float | None) -> float:
    """Rounded, but never onto or across the limit that it is compared with."""
    choices = rounded(value, doubt), rounded(value, 0.0)
    return next((shown for shown in choices if (shown - level) * (value - level) > 0), value)


def explanations(zone: ZoneNow) -> list[str]:
    """What else may have moved the night flow."""
    kinds = ("transfer", "pressure_change", "clock_shift")
    return [it.evidence for it in zone.findings if it.kind in kinds and it.ended_at_s is None]


def with_estimate(figures: Figures, day: Day | None) -> Figures:
    if day is None:
        return figures
    return replace(
        figures,
        date=day["date"],
        best_leak_m3=day["best_leak_m3"],
        best_low_m3=day["best_low_m3"],
        best_high_m3=day["best_high_m3"],
        calibrated=day["calibrated"],
    )


def how_sure(figures: Figures) -> Message:
    best, low, high = figures.best_leak_m3, figures.best_low_m3, figures.best_high_m3
    if best is None or low is None or high is None:
        return message("alarm.no_interval", "There is no interval for this figure.")
    basis = _CALIBRATED if figures.calibrated else _UNCALIBRATED
    best, (low, high) = rounded(best, (high - low) / 2), rounded_interval(low, high)
    return _ESTIMATE.format(n=best, low=low, high=high, basis=basis)


def no_estimate(
    record: Record, zone: ZoneNow, days: Sequence[Day], watched_s: float
) -> Input | None:
    """`days` are the zone's last `no_estimate_days`.

    Its meters have been watched, with no alarm of their own, since `watched_s`: infinite while
    one has an alarm.
    """
    if not days:
        return None
    day = days[-1]
    if day["leak_m3"] is not None:
        return Clear()
    if is_excluded(day):
        return replace(EXCLUDED, withdrawn=False)
    if (
        zone.is_spoiled(zone.start_s(day), zone.end_s(day))
        and "meter_fault" not in zone.settings.off
    ):
        return SUPPRESS
    if day["status"] == "insufficient_data":
        # A silent meter or a dead link is the one alarm, and it explains the days that it cost.
        if math.isinf(watched_s):
            return SUPPRESS
        if watched_s > zone.start_s(day) and not all(each["coverage"] for each in days):
            return None
    if not record.active and (
        len(days) < zone.settings.no_estimate_days
        or any(d["leak_m3"] is not None or is_excluded(d) for d in days)
    ):
        return None
    since_s = record.figures.since_s if record.active else zone.start_s(days[0])
    end_s = zone.end_s(day)
    count = round((end_s - (since_s or end_s)) / DAY_S)
    figures = Figures("days", count, len(days), "d", since_s, day["date"], reason=day["reason"])
    text = joined(_NO_ESTIMATE.format(n=count), with_code(day["reason"], day["reason_code"]))
    severity = zone.settings.severity("no_estimate")
    return Finding(severity, text, figures, end_s, zone.is_fresh(end_s))
