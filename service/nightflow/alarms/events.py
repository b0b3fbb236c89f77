"""Rules on a zone's events: when a rise or a burst is an alarm, and when it is over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from nightflow.alarms.days import ZoneNow, how_sure, with_estimate
from nightflow.alarms.record import EXCLUDED, Clear, Finding, Input, Record
from nightflow.alarms.types import Figures
from nightflow.arrays import Floats
from nightflow.leaks.types import Leak
from nightflow.method.types import Day, Event
from nightflow.rounding import rounded
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow_drivers.messages import as_message, joined, message

# A recomputation may move an event this far, and it is still the same one.
_SAME_S = {"burst": 6 * HOUR_S, "leak_rise": 3 * DAY_S}
# Older than this, against the zone's latest data, it is only history.
_SHOWN_S = {"burst": 2 * DAY_S, "leak_rise": 14 * DAY_S}
_PROOF = 3  # hours or nights in a row that show the flow to be back
_BACK_SHARE = {"burst": 0.5, "leak_rise": 0.25}  # of the event's size; a rise is nearer the noise
_RESIZED = 0.2  # a recomputation that changes the size by this share changes the alarm's figures
_WEEK_S = 7 * DAY_S
_BURST = message("alarm.burst", "A burst of about {n} m³/h ({daily} m³ a day).")
_RISE = message("alarm.leak_rise", "The leak has risen by about {n} m³/h ({daily} m³ a day).")
_NEW_LEVEL = message("alarm.new_level", "After {n} days, the new level is taken as the usual.")
_WITHDRAWN = Clear(
    message("alarm.withdrawn", "A recomputation withdrew the event."), withdrawn=True
)
_REPAIRED = message("alarm.repaired", "A repair is recorded.")
_SETTLED = {
    "repaired": _REPAIRED,
    "verified": _REPAIRED,
    "dismissed": message("alarm.dismissed", "The leak is dismissed."),
}


@dataclass(frozen=True)
class Evidence:
    """A zone's data. The series are asked for, from and until, only when a rule needs them."""

    events: Sequence[Event]  # oldest first
    day: Day | None  # the latest that had enough data
    days: Callable[[float, float], Sequence[Day]]
    hours: Callable[[float, float], tuple[Floats, Floats]]  # starts, and flows or NaN
    leaks: Callable[[float], Sequence[Leak]] = lambda _: ()  # those that ran since, newest first


def event_alarm(record: Record, zone: ZoneNow, evidence: Evidence) -> Input | None:
    """For `burst` and `leak_rise`, by the record's kind."""
    own = [event for event in evidence.events if event.kind == record.kind]
    if own and _is_new(record, event := own[-1]) and _is_recent(event, zone, evidence):
        is_over = _settled(event, evidence) or _why_over(event, zone, evidence)
        if not is_over:
            return _finding(event, zone, evidence.day, anew=True)
    standing = next((event for event in reversed(own) if _is_same(record, event)), None)
    if not record.active:
        return _returned(record, standing, own, zone, evidence)
    withdrawal = _settled(standing, evidence) if standing else None
    if standing and not withdrawal:
        return _followed(record, standing, zone, evidence)
    if other := _still_running(own, zone, evidence):
        return _finding(other, zone, evidence.day, anew=False)
    if withdrawal:
        return withdrawal
    span_s = record.figures.since_s or 0.0, record.cause_s or 0.0
    return EXCLUDED if zone.is_excluded(*span_s) else _WITHDRAWN


def _followed(record: Record, event: Event, zone: ZoneNow, evidence: Evidence) -> Input | None:
    """An active alarm whose event stands."""
    if reason := _why_over(event, zone, evidence):
        return Clear(reason)
    if record.acknowledged and _has_lapsed(event, zone, evidence):
        return Clear(_NEW_LEVEL.format(n=zone.settings.event_days))
    is_resized = abs(event.size_m3h - (record.figures.value or 0)) > _RESIZED * event.size_m3h
    if is_resized or (not record.fresh and zone.is_fresh(event.raised_at_s)):
        return _finding(event, zone, evidence.day, anew=False)
    return None


def _returned(
    record: Record, standing: Event | None, own: Sequence[Event], zone: ZoneNow, evidence: Evidence
) -> Input | None:
    """An alarm comes back when what ended it is undone, if its leak has run all the while."""
    if not record.withdrawn:
        # The data that showed it to be over may since have been excluded or corrected.
        same = [it for it in own if it.raised_at_s == record.cause_s]
        event = _still_running(
            [it for it in same if _is_recent(it, zone, evidence)], zone, evidence
        )
    elif standing and not _settled(standing, evidence):
        if _why_over(standing, zone, evidence, ever=True):
            return Clear()
        event = standing
    else:
        event = _still_running(own, zone, evidence)
    return _finding(event, zone, evidence.day, anew=False) if event else None


def _still_running(events: Sequence[Event], zone: ZoneNow, evidence: Evidence) -> Event | None:
    """The latest that nothing has ended."""
    running = (
        event
        for event in reversed(events)
        if not _has_lapsed(event, zone, evidence)
        and not _settled(event, evidence)
        and not _why_over(event, zone, evidence, ever=True)
    )
    return next(running, None)


def _age_s(event: Event, zone: ZoneNow, evidence: Evidence) -> float:
    return (zone.end_s(evidence.day) if evidence.day else 0.0) - event.raised_at_s


def _is_recent(event: Event, zone: ZoneNow, evidence: Evidence) -> bool:
    return _age_s(event, zone, evidence) < _SHOWN_S[event.kind]


def _has_lapsed(event: Event, zone: ZoneNow, evidence: Evidence) -> bool:
    return _age_s(event, zone, evidence) >= zone.settings.event_days * DAY_S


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
    size = {"n": rounded(event.size_m3h), "daily": rounded(24 * event.size_m3h)}
    evidence = as_message(event.evidence)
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


def _settled(event: Event, evidence: Evidence) -> Clear | None:
    """Whether an operator has dealt with the event's leak."""
    leaks = evidence.leaks(event.started_at_s)
    own = [it for it in leaks if it.origin == event.kind and it.raised_s == event.raised_at_s]
    # An event with no leak of its own is a further sign of one that was known, until its repair.
    own += [
        it
        for it in leaks
        if it.started_s <= event.raised_at_s
        and (it.state not in _SETTLED or any(s.time_s > event.started_at_s for s in it.steps))
    ]
    reason = _SETTLED.get(own[0].state) if own else None
    return Clear(reason, withdrawn=True, attended=True) if reason else None


def _why_over(event: Event, zone: ZoneNow, evidence: Evidence, ever: bool = False) -> str | None:
    """By the latest data or, with `ever`, by any since the event."""
    dropped_m3h = sum(
        later.size_m3h
        for later in evidence.events
        if later.kind == "leak_drop" and later.started_at_s > event.started_at_s
    )
    if dropped_m3h >= event.size_m3h / 2:
        return message("alarm.leak_dropped", "The leak has dropped again.")
    measure = _hourly_excess_m3h if event.kind == "burst" else _nightly_excess_m3h
    excess_m3h = measure(event, zone, evidence, ever)
    runs = [excess_m3h[end - _PROOF : end] for end in range(_PROOF, len(excess_m3h) + 1)]
    back_m3h = _BACK_SHARE[event.kind] * event.size_m3h
    if any(max(run) < back_m3h for run in (runs if ever else runs[-1:])):
        return message("alarm.flow_back", "The flow is back to what it was.")
    return None


def _hourly_excess_m3h(event: Event, zone: ZoneNow, evidence: Evidence, ever: bool) -> list[float]:
    """The last measured hours since the event, less the same hours in the week before it."""
    end_s = min(zone.now_s, (zone.last_reading_s or 0) + HOUR_S)
    start_s = max(event.raised_at_s, 0 if ever else end_s - DAY_S)
    if end_s - start_s < _PROOF * HOUR_S:
        return []
    starts_s, flows_m3h = evidence.hours(start_s, end_s)
    before_s, before_m3h = evidence.hours(event.started_at_s - _WEEK_S, event.started_at_s)
    excess_m3h = []
    for hour_s, flow_m3h in zip(starts_s, flows_m3h, strict=True):
        alike_m3h = before_m3h[((hour_s - before_s) % DAY_S == 0) & np.isfinite(before_m3h)]
        is_believed = np.isfinite(flow_m3h) and not zone.is_spoiled(hour_s, hour_s + HOUR_S)
        if is_believed and len(alike_m3h):
            excess_m3h.append(float(flow_m3h - np.median(alike_m3h)))
    return excess_m3h


def _nightly_excess_m3h(event: Event, zone: ZoneNow, evidence: Evidence, ever: bool) -> list[float]:
    """The last measured nights since the event, less the usual night in the week before it."""

    def nights_m3h(start_s: float, end_s: float) -> list[float]:
        days = (d for d in evidence.days(start_s, end_s) if d["k_night"] is not None)
        return [flow for day in days if (flow := day["night_flow_m3h"]) is not None]

    end_s = zone.end_s(evidence.day) if evidence.day else 0.0
    if end_s - event.raised_at_s < (_PROOF - 0.5) * DAY_S:
        return []
    if not (before_m3h := nights_m3h(event.started_at_s - _WEEK_S, event.started_at_s)):
        return []
    since_m3h = nights_m3h(max(event.raised_at_s, 0 if ever else end_s - _WEEK_S), end_s)
    return [flow_m3h - median(before_m3h) for flow_m3h in since_m3h]
