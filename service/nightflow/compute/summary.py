"""The few figures of a zone that its snapshot needs, stored so that outputs never compute."""

from datetime import date
from math import inf
from operator import itemgetter
from typing import Any, NotRequired, TypedDict

from nightflow.compute.last_night import Night
from nightflow.method.types import Day, ZoneResult
from nightflow.series.calendar import DAY_S
from nightflow_drivers.messages import Code, code_of

TREND_DAYS = 30
_EVENTS = 5
_FINDINGS_S = 7 * DAY_S
_NIGHTS = 8  # the last one, and the week before it


class Summary(TypedDict):
    day: Day | None  # the latest that had enough data
    newest: tuple[str, str, str] | None  # the date, status and reason of the very latest
    newest_code: NotRequired[Code | None]  # of that reason
    rolling: Day | None
    until_s: float
    trend: list[tuple[str, float | None]]
    events: list[dict[str, Any]]
    # These are absent from a summary of release 1.0.0.
    nights: NotRequired[dict[str, float | None]]  # the last night flows, by date
    last_night: NotRequired[Night | None]
    findings: NotRequired[list[dict[str, Any]]]  # those that last, or ended within a week


def summarise(
    before: Summary | None,
    first: date,
    first_s: float,
    result: ZoneResult,
    rolling: Day | None,
    until_s: float,
) -> Summary:
    """`before`, with all from the day `first` on replaced by a run's result."""
    usable = [day for day in result.days if day["status"] != "insufficient_data"]
    newest = result.days[-1] if result.days else None
    trend = [
        (day["date"], day["leak_m3"] if day["best_leak_m3"] is None else day["best_leak_m3"])
        for day in result.days[-TREND_DAYS:]
    ]
    events = [vars(e) | {"evidence_code": code_of(e.evidence)} for e in result.events[-_EVENTS:]]
    findings: list[dict[str, Any]] = [
        vars(f) | {"evidence_code": code_of(f.evidence)} for f in result.findings
    ]
    if before:
        renewed = {(f.kind, f.raised_at_s) for f in result.findings}
        findings += [
            f
            for f in before.get("findings", ())
            if f["raised_at_s"] <= first_s and (f["kind"], f["raised_at_s"]) not in renewed
        ]
        since = first.isoformat()
        trend = [point for point in before["trend"] if point[0] < since] + trend
        events = [e for e in before["events"] if e["raised_at_s"] <= first_s] + events
    return Summary(
        day=usable[-1] if usable else before["day"] if before else None,
        newest=(newest["date"], newest["status"], newest["reason"]) if newest else None,
        newest_code=newest["reason_code"] if newest else None,
        rolling=rolling,
        until_s=until_s,
        trend=trend[-TREND_DAYS:],
        events=events[-_EVENTS:],
        findings=sorted(
            (f for f in findings if (f["ended_at_s"] or until_s) > until_s - _FINDINGS_S),
            key=itemgetter("raised_at_s", "kind"),
        ),
    )


def findings_shown_until_s(summary: Summary) -> float:
    """When the first of the findings that have ended leaves the summary."""
    ends_s = (f["ended_at_s"] for f in summary["findings"] if f["ended_at_s"])
    return float(min(ends_s, default=inf)) + _FINDINGS_S


def recent_nights(before: Summary | None, days: list[Day]) -> dict[str, float | None]:
    nights = before.get("nights", {}) if before else {}
    nights = nights | {day["date"]: day["night_flow_m3h"] for day in days[-_NIGHTS:]}
    return dict(sorted(nights.items())[-_NIGHTS:])


def lost_its_day(before: Summary | None, first: date, result: ZoneResult) -> bool:
    """Whether the day on show has been withdrawn, and the run has none to put in its place."""
    shown = before and before["day"]
    return bool(
        shown
        and shown["date"] >= first.isoformat()
        and all(day["status"] == "insufficient_data" for day in result.days)
    )
