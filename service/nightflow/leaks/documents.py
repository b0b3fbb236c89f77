"""Leaks as JSON, the same over HTTP and in a webhook."""

from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from nightflow.leaks.recovery import search_pays_in_days
from nightflow.leaks.types import Cause, Estimate, Leak, LeakState, Origin, Recovery, Step, Verdict
from nightflow.method.settings import ZoneMethod
from nightflow.series.calendar import local_iso

DONE = {"open": "opened", "assign": "assigned", "repair": "repaired", "dismiss": "dismissed"}


class HistoryEntry(TypedDict):
    """`action` is detected, opened, assigned, repaired, dismissed or ended."""

    action: str
    time: str
    step: str | None  # the id by which an operator's step is undone
    author: str | None
    comment: str
    assignee: str | None
    cause: Cause | None
    verdict: Verdict | None
    change_m3h: float | None  # of the zone's flow at a repair; negative for a fall
    change_low_m3h: float | None
    change_high_m3h: float | None


class LeakDocument(TypedDict):
    """Intervals are 90%. Null means unknown, and for a saving that none is verified."""

    id: str
    zone: str
    state: LeakState
    origin: Origin
    started_at: str
    raised_at: str
    ended_at: str | None
    until: str  # the time up to which the loss is counted
    size_m3h: float | None  # now
    peak_m3h: float | None
    lost_m3: float | None
    lost_cost: float | None
    assignee: str | None
    cause: Cause | None
    repaired_at: str | None
    verdict: Verdict | None  # on the last repair
    saved_m3h: float | None
    saved_low_m3h: float | None
    saved_high_m3h: float | None
    saved_cost: float | None  # a day
    remaining_m3h: float | None  # after the last repair
    remaining_low_m3h: float | None
    remaining_high_m3h: float | None
    history: list[HistoryEntry]


class RecoveryDocument(TypedDict):
    recoverable_m3: float | None  # a day
    recoverable_cost: float | None
    target_night_flow_m3h: float | None  # as set, or else the zone's best level
    target_is_set: bool
    excess_since: str | None
    excess_lost_m3: float | None
    excess_lost_cost: float | None
    search_pays_in_days: float | None
    open_leaks: int
    leak_started_at: str | None  # of the oldest that still runs
    dismissed_m3: float  # a day: flow that operators put down to other causes


def leak_document(leak: Leak, name: str, zone: ZoneMethod, timezone: ZoneInfo) -> LeakDocument:
    repair = leak.repairs[-1] if leak.repairs else None
    assigned, dismissed, saved = leak.last("assign"), leak.last("dismiss"), leak.saved
    saved_m3h, saved_low_m3h, saved_high_m3h = _rounded(saved)
    remaining_m3h, remaining_low_m3h, remaining_high_m3h = _rounded(
        repair.remaining if repair else None
    )
    return {
        "id": leak.id,
        "zone": name,
        "state": leak.state,
        "origin": leak.origin,
        "started_at": local_iso(leak.started_s, timezone),
        "raised_at": local_iso(round(leak.raised_s), timezone),
        "ended_at": _iso(leak.ended_s, timezone),
        "until": local_iso(leak.until_s, timezone),
        "size_m3h": leak.size_m3h,
        "peak_m3h": leak.peak_m3h,
        "lost_m3": _scaled(leak.lost_m3, 1),
        "lost_cost": _scaled(leak.lost_m3, zone.tariff_per_m3),
        "assignee": (assigned.assignee or None) if assigned else None,
        "cause": dismissed.cause if dismissed else None,
        "repaired_at": _iso(repair.step.time_s if repair else None, timezone),
        "verdict": repair.verdict if repair else None,
        "saved_m3h": saved_m3h,
        "saved_low_m3h": saved_low_m3h,
        "saved_high_m3h": saved_high_m3h,
        "saved_cost": _scaled(saved and 24 * saved.m3h, zone.tariff_per_m3),
        "remaining_m3h": remaining_m3h,
        "remaining_low_m3h": remaining_low_m3h,
        "remaining_high_m3h": remaining_high_m3h,
        "history": _history(leak, timezone),
    }


def recovery_document(found: Recovery, zone: ZoneMethod, timezone: ZoneInfo) -> RecoveryDocument:
    return {
        "recoverable_m3": found.recoverable_m3,
        "recoverable_cost": _scaled(found.recoverable_m3, zone.tariff_per_m3),
        "target_night_flow_m3h": found.target_m3h,
        "target_is_set": zone.target_night_flow_m3h is not None,
        "excess_since": _iso(found.since_s, timezone),
        "excess_lost_m3": found.lost_m3,
        "excess_lost_cost": _scaled(found.lost_m3, zone.tariff_per_m3),
        "search_pays_in_days": search_pays_in_days(found, zone.search_cost, zone.tariff_per_m3),
        "open_leaks": found.open_leaks,
        "leak_started_at": _iso(found.leak_started_s, timezone),
        "dismissed_m3": round(24 * found.dismissed_m3h, 3),
    }


def _history(leak: Leak, timezone: ZoneInfo) -> list[HistoryEntry]:
    def entry(action: str, time_s: float, step: Step | None = None) -> tuple[float, HistoryEntry]:
        repair = next((repair for repair in leak.repairs if repair.step == step), None)
        fall_m3h, least_m3h, most_m3h = _rounded(repair.saved if repair else None)
        return time_s, {
            "action": action,
            "time": local_iso(round(time_s), timezone),
            "step": step.id if step else None,
            "author": step.author if step else None,
            "comment": step.comment if step else "",
            "assignee": (step.assignee or None) if step else None,
            "cause": step.cause if step else None,
            "verdict": repair.verdict if repair else None,
            "change_m3h": _scaled(fall_m3h, -1),
            "change_low_m3h": _scaled(most_m3h, -1),
            "change_high_m3h": _scaled(least_m3h, -1),
        }

    entries = [
        entry(DONE[step.action], step.time_s if step.action == "repair" else step.made_s, step)
        for step in leak.steps
    ]
    if leak.origin != "operator":
        entries.insert(0, entry("detected", leak.raised_s))
    if leak.ended_s is not None and not leak.saved:
        entries.append(entry("ended", leak.ended_s))
    return [document for _, document in sorted(entries, key=lambda pair: pair[0])]


def _iso(time_s: float | None, timezone: ZoneInfo) -> str | None:
    return None if time_s is None else local_iso(round(time_s), timezone)


def _scaled(value: float | None, factor: float | None) -> float | None:
    return None if value is None or factor is None else round(value * factor, 4) + 0.0


def _rounded(estimate: Estimate | None) -> list[float | None]:
    return [_scaled(value, 1) for value in estimate or (None, None, None)]
