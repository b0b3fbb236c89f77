"""Rules on a zone's events: when a rise or a burst is an alarm, and when it is over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from nightflow.alarms.days import ZoneNow, how_sure, with_estimate
from nightflow.alarms.record import Clear, Finding, Input, Record
from nightflow.alarms.types import Figures
from nightflow.arrays import Floats
from nightflow.method.types import Day, Event
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow_drivers.messages import as_message, joined, message

# A recomputation may move an event this far, and it is still the same one.
_SAME_S = {"burst": 6 * HOUR_S, "leak_rise": 3 * DAY_S}
# Older than this, against the zone's latest data, it is only history.
_SHOWN_S = {"burst": 2 * DAY_S, "leak_rise": 14 * DAY_S}
_PROOF = 3  # hours or nights in a row that show the flow to be back
_BACK_SHARE = {"burst": 0.5, "leak_rise": 0.25}  # of the event's size; a rise is nearer the noise
_WEEK_S = 7 * DAY_S
_BURST = message("alarm.burst", "A burst of about {n} m³/h ({daily} m³ a day).")
_RISE = message("alarm.leak_rise", "The leak has risen by about {n} m³/h ({daily} m³ a day).")
_NEW_LEVEL = message("alarm.new_level", "After {n} days, the new level is taken as the usual.")


@dataclass(frozen=True)
class Evidence:
    """A zone's data. The series are asked for, from and until, only when a rule needs them."""

    events: Sequence[Event]  # oldest first
    day: Day | None  # the latest that had enough data
    days: Callable[[float, float], Sequence[Day]]
    hours: Callable[[float, float], tuple[Floats, Floats]]  # starts, and flows or NaN


def event_alarm(record: Record, zone: ZoneNow, evidence: Evidence) -> Input | None:
    """For `burst` and `leak_rise`, by the record's kind."""
    own = [event for event in evidence.events if event.kind == record.kind]
    data_end_s = zone.end_s(evidence.day) if evidence.day else 0.0
    if own and _is_new(record, own[-1]):
        event = own[-1]
        is_recent = event.raised_at_s > data_end_s - _SHOWN_S[event.kind]
        if is_recent and not _why_over(event, zone, evidence):
            return _finding(event, zone, evidence.day, anew=True)
    if not record.active:
        return None
    standing = [event for event in own if _is_same(record, event)]
    if not standing:
        return Clear(message("alarm.withdrawn", "A recomputation withdrew the event."))
    event = standing[-1]
    if reason := _why_over(event, zone, evidence):
        return Clear(reason)
    days = zone.settings.event_days
    if record.acknowledged and data_end_s - event.raised_at_s >= days * DAY_S:
        return Clear(_NEW_LEVEL.format(n=days))
    if not record.fresh and zone.is_fresh(event.raised_at_s):
        return _finding(event, zone, evidence.day, anew=False)
    return None


def _is_same(record: Record, event: Event) -> bool:
    if record.cause_s is None or record.figures.since_s is None:
        return False
    apart_s = abs(event.started_at_s - record.figures.since_s)
    return min(apart_s, abs(event.raised_at_s - record.cause_s)) < _SAME_S[event.kind]


def _is_new(record: Record, event: Event) -> bool:
    if record.cause_s is None:
        return True
    # A leak that goes on growing is raised again, days later, from the same onset.
    return event.raised_at_s - record.cause_s >= _SAME_S[event.kind] and (
        not _is_same(record, event) or event.size_m3h > 1.5 * (record.figures.value or 0)
    )


def _finding(event: Event, zone: ZoneNow, day: Day | None, *, anew: bool) -> Finding:
    size, evidence = {"n": event.size_m3h, "daily": 24 * event.size_m3h}, as_message(event.evidence)
    figures = Figures(
        "size_m3h", event.size_m3h, None, "m3/h", event.started_at_s, reason=event.evidence
    )
    if event.kind == "burst":
        severity = zone.settings.severity("burst")
        text = joined(_BURST.format(**size), evidence)
    else:
        severity, figures = zone.settings.severity("leak_rise"), with_estimate(figures, day)
        text = joined(_RISE.format(**size), evidence, how_sure(figures))
    fresh = zone.is_fresh(event.raised_at_s)
    return Finding(severity, text, figures, event.raised_at_s, fresh, anew)


def _why_over(event: Event, zone: ZoneNow, evidence: Evidence) -> str | None:
    dropped_m3h = sum(
        later.size_m3h
        for later in evidence.events
        if later.kind == "leak_drop" and later.started_at_s > event.started_at_s
    )
    if dropped_m3h >= event.size_m3h / 2:
        return message("alarm.leak_dropped", "The leak has dropped again.")
    measure = _hourly_excess_m3h if event.kind == "burst" else _nightly_excess_m3h
    excess_m3h = measure(event, zone, evidence)[-_PROOF:]
    if len(excess_m3h) == _PROOF and max(excess_m3h) < _BACK_SHARE[event.kind] * event.size_m3h:
        return message("alarm.flow_back", "The flow is back to what it was.")
    return None


def _hourly_excess_m3h(event: Event, zone: ZoneNow, evidence: Evidence) -> list[float]:
    """The last measured hours since the event, less the same hours in the week before it."""
    end_s = min(zone.now_s, (zone.last_reading_s or 0) + HOUR_S)
    start_s = max(event.raised_at_s, end_s - DAY_S)
    if end_s - start_s < _PROOF * HOUR_S:
        return []
    starts_s, flows_m3h = evidence.hours(start_s, end_s)
    before_s, before_m3h = evidence.hours(event.started_at_s - _WEEK_S, event.started_at_s)
    excess_m3h = []
    for hour_s, flow_m3h in zip(starts_s, flows_m3h, strict=True):
        alike_m3h = before_m3h[((hour_s - before_s) % DAY_S == 0) & np.isfinite(before_m3h)]
        if np.isfinite(flow_m3h) and len(alike_m3h):
            excess_m3h.append(float(flow_m3h - np.median(alike_m3h)))
    return excess_m3h


def _nightly_excess_m3h(event: Event, zone: ZoneNow, evidence: Evidence) -> list[float]:
    """The last measured nights since the event, less the usual night in the week before it."""

    def nights_m3h(start_s: float, end_s: float) -> list[float]:
        days = (d for d in evidence.days(start_s, end_s) if d["k_night"] is not None)
        return [flow for day in days if (flow := day["night_flow_m3h"]) is not None]

    end_s = zone.end_s(evidence.day) if evidence.day else 0.0
    if end_s - event.raised_at_s < (_PROOF - 0.5) * DAY_S:
        return []
    if not (before_m3h := nights_m3h(event.started_at_s - _WEEK_S, event.started_at_s)):
        return []
    since_m3h = nights_m3h(max(event.raised_at_s, end_s - _WEEK_S), end_s)
    return [flow_m3h - median(before_m3h) for flow_m3h in since_m3h]
