"""Rules on a zone's days: the leak over a threshold, and no estimate at all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, cast
from zoneinfo import ZoneInfo

from nightflow.alarms.record import SUPPRESS, Clear, Finding, Input, Record
from nightflow.alarms.settings import Alarms, UpperLimit
from nightflow.alarms.types import Figures
from nightflow.method.messages import UNLIKE_USUAL
from nightflow.method.types import Day
from nightflow.series.calendar import DAY_S, HOUR_S, day_start_s
from nightflow_drivers.messages import Message, joined, message, with_code

# Yesterday, with time for a slow meter: as long as the outputs call a day's figure good.
_FRESH_S = DAY_S + 3 * HOUR_S
_UNITS = {"leak_percent": "%", "leak_m3": "m3/d", "best_leak_m3": "m3/d", "k_night": None}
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
}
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

    def start_s(self, day: Day) -> float:
        return day_start_s(date.fromisoformat(day["date"]), self.timezone)

    def end_s(self, day: Day) -> float:
        return day_start_s(date.fromisoformat(day["date"]) + timedelta(days=1), self.timezone)

    def is_fresh(self, cause_s: float) -> bool:
        """Whether this is news. Data that stops short of the present is history."""
        is_live = self.reporting or (self.last_reading_s or 0) > cause_s
        is_recent = cause_s > max(self.now_s - _FRESH_S, self.history_until_s)
        return is_live and is_recent and not self.archive


def leak_threshold(
    record: Record, zone: ZoneNow, latest: Mapping[str, Sequence[Day]]
) -> Input | None:
    """`latest` has, for each figure with a limit, the last `nights` days that have that figure.

    A day without an estimate neither counts as a night nor breaks the run.
    """
    judged = {figure: days for figure, days in latest.items() if days}
    found = [f for figure, days in judged.items() if (f := _over(record, zone, figure, days))]
    own = judged.get(record.figures.figure or "")
    if record.active and record.figures.figure in latest and not zone.archive:
        # Its day has been withdrawn, and an earlier one says nothing about the present.
        is_older = not own or own[-1]["date"] < (record.figures.date or "")
        if is_older and not found:
            return None
    if found:
        return max(found, key=lambda finding: finding.severity == "critical")
    # A jammed meter shows no leak either.
    doubted = any(UNLIKE_USUAL.coded in days[-1]["warning_codes"] for days in judged.values())
    return Clear() if judged and not doubted else None


def _over(record: Record, zone: ZoneNow, figure: str, days: Sequence[Day]) -> Finding | None:
    settings, day = zone.settings, days[-1]
    limit: UpperLimit = getattr(settings, figure)
    values: list[float] = [cast(Mapping[str, Any], each)[figure] for each in days]
    passed = limit.passed(min(values)) if len(days) >= settings.nights else None
    if held := record.held:
        # Only the figure that raised it has a deadband; the others hold it while they are over.
        share = settings.deadband_percent / 100 if figure == record.figures.figure else 0.0
        kept = limit.passed(values[-1], held, share=share)
        if kept and kept[0] == "critical" and held == "warning":
            kept = limit.levels[-1] if limit.warning is not None else None
        if kept and (passed is None or kept[0] == "critical"):
            passed = kept
    if passed is None:
        return None
    severity, level = passed
    unit, relation = _UNITS[figure], _OVER if values[-1] > level else _IN_DEADBAND
    since_s = record.figures.since_s if record.active else zone.start_s(days[0])
    figures = Figures(figure, values[-1], level, unit, since_s, day["date"], settings.nights)
    figures = with_estimate(figures, day)
    text = _MESSAGES[figure].format(n=values[-1], relation=relation, limit=level, date=day["date"])
    end_s = zone.end_s(day)
    return Finding(severity, joined(text, how_sure(figures)), figures, end_s, zone.is_fresh(end_s))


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
    if day["status"] == "insufficient_data":
        # A silent meter or a dead link is the one alarm, and it explains the days that it cost.
        if math.isinf(watched_s):
            return SUPPRESS
        if watched_s > zone.start_s(day) and not all(each["coverage"] for each in days):
            return None
    if not record.active and (
        len(days) < zone.settings.no_estimate_days or any(d["leak_m3"] is not None for d in days)
    ):
        return None
    since_s = record.figures.since_s if record.active else zone.start_s(days[0])
    end_s = zone.end_s(day)
    count = round((end_s - (since_s or end_s)) / DAY_S)
    figures = Figures("days", count, len(days), "d", since_s, day["date"], reason=day["reason"])
    text = joined(_NO_ESTIMATE.format(n=count), with_code(day["reason"], day["reason_code"]))
    severity = zone.settings.severity("no_estimate")
    return Finding(severity, text, figures, end_s, zone.is_fresh(end_s))
