"""What changed in a leak between two computations, as lines for the journal."""

from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from nightflow.leaks.documents import DONE
from nightflow.leaks.types import Leak, Repair, Step
from nightflow.rounding import rounded, rounded_interval
from nightflow.series.calendar import local_date
from nightflow_drivers.messages import message

_DETECTED = message("leak.detected", "Leak {id} began on {day:date}: about {n} m³/h.")
_ENDED = message("leak.ended", "Leak {id} is gone from the flow since {day:date}.")
_BACK = message("leak.back", "Leak {id} still runs.")
_WITHDRAWN = message("leak.withdrawn", "Leak {id} is withdrawn.")
_OPENED = message("leak.opened", "Leak {id} was opened by hand.")
_ASSIGNED = message("leak.assigned", "Leak {id} is assigned to {name}.")
_UNASSIGNED = message("leak.unassigned", "Leak {id} is assigned to nobody.")
_REPAIRED = message("leak.repaired", "Leak {id} was repaired on {day:date}.")
_DISMISSED = {
    "use": message("leak.dismissed_use", "Leak {id} is dismissed as customers' use."),
    "valve": message("leak.dismissed_valve", "Leak {id} is dismissed as an open valve."),
    "meter": message("leak.dismissed_meter", "Leak {id} is dismissed as a meter fault."),
    "other": message("leak.dismissed_other", "Leak {id} is dismissed."),
}
_UNDONE = message("leak.undone", "Undone: {step}")
_SAVED = message("leak.saved", "The repair of leak {id} saves {n} m³/h ({low} to {high}).")
_PARTLY = message(
    "leak.partly_saved",
    "The repair of leak {id} saves {n} m³/h ({low} to {high}); about {left} m³/h still leaks.",
)
_UNCHANGED = message("leak.unchanged", "The flow has not fallen since the repair of leak {id}.")
_UNCLEAR = message("leak.unclear", "The flow does not show whether the repair of leak {id} worked.")


class News(NamedTuple):
    action: str
    text: str
    about_s: float  # when what it tells of happened
    step: Step | None = None  # that an operator took


def news(old: Leak | None, new: Leak | None, timezone: ZoneInfo) -> Iterator[News]:
    if not (leak := new or old):
        return
    before, after = (each.steps if each else () for each in (old, new))
    if old is None and leak.origin != "operator":
        day, size_m3h = local_date(leak.started_s, timezone), rounded(leak.peak_m3h or 0)
        yield News("opened", _DETECTED.format(id=leak.id, day=day, n=size_m3h), leak.raised_s)
    for step in before:
        if step.id not in {kept.id for kept in after}:
            yield News("undone", _UNDONE.format(step=_said(step, leak, timezone)), step.time_s)
    for step in after:
        if step not in before:
            yield News(DONE[step.action], _said(step, leak, timezone), step.time_s, step)
    if new is None:
        yield News("withdrawn", _WITHDRAWN.format(id=leak.id), leak.until_s)
        return
    verdicts = {repair.step.id: repair.verdict for repair in old.repairs} if old else {}
    for repair in new.repairs:
        if repair.verdict not in ("waiting", verdicts.get(repair.step.id)):
            yield _verdict(repair, new)
    had_ended = old is not None and old.ended_s is not None
    if new.ended_s is not None and not had_ended and new.state == "ended":
        day = local_date(new.ended_s, timezone)
        yield News("ended", _ENDED.format(id=new.id, day=day), new.ended_s)
    elif had_ended and new.runs:
        yield News("reopened", _BACK.format(id=new.id), new.until_s)


def _said(step: Step, leak: Leak, timezone: ZoneInfo) -> str:
    match step.action:
        case "open":
            return _OPENED.format(id=leak.id)
        case "assign" if step.assignee:
            return _ASSIGNED.format(id=leak.id, name=step.assignee)
        case "assign":
            return _UNASSIGNED.format(id=leak.id)
        case "repair":
            return _REPAIRED.format(id=leak.id, day=local_date(step.time_s, timezone))
        case "dismiss":
            return _DISMISSED[step.cause or "other"].format(id=leak.id)


def _verdict(repair: Repair, leak: Leak) -> News:
    time_s = repair.step.time_s
    if repair.verdict != "saved" or not (saved := repair.saved):
        text = _UNCHANGED if repair.verdict == "unchanged" else _UNCLEAR
        return News(repair.verdict, text.format(id=leak.id), time_s)
    low, high = rounded_interval(saved.low_m3h, saved.high_m3h)
    figures = {"id": leak.id, "n": rounded(saved.m3h, (high - low) / 2), "low": low, "high": high}
    if repair.remaining and repair.remaining.m3h:
        left_m3h = rounded(repair.remaining.m3h)
        return News("verified", _PARTLY.format(**figures, left=left_m3h), time_s)
    return News("verified", _SAVED.format(**figures), time_s)
