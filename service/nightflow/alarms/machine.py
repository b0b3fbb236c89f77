"""The alarm state model of ISA-18.2: `(record, input, now) -> (record, journal entries)`."""

from dataclasses import replace
from typing import Any

from nightflow.alarms.record import Clear, Command, Entry, Finding, Input, Record, Remember, blank
from nightflow.alarms.types import Action, AlarmState, Remark
from nightflow_drivers.messages import as_message, message

_REMARKS = 5
_RELEASED = None  # unacknowledged if the condition is there, and normal if not
_ASIDE: dict[Action, AlarmState | None] = {
    "shelved": "shelved",
    "out_of_service": "out_of_service",
    "retired": "normal",
}


def _follows(state: AlarmState) -> dict[Action, AlarmState | None]:
    """Set aside, an alarm still follows its condition, and calls nobody."""
    return dict.fromkeys(("raised", "raised_again", "escalated", "eased", "cleared"), state)


TRANSITIONS: dict[AlarmState, dict[Action, AlarmState | None]] = {
    "normal": {
        "raised": "unacknowledged",
        "shelved": "shelved",
        "out_of_service": "out_of_service",
    },
    "unacknowledged": {
        "acknowledged": "acknowledged",
        "cleared": "returned_unacknowledged",
        "raised_again": "unacknowledged",
        "escalated": "unacknowledged",
        "eased": "unacknowledged",
        "suppressed": "suppressed",
        **_ASIDE,
    },
    "acknowledged": {
        "cleared": "normal",
        "raised_again": "unacknowledged",
        "escalated": "unacknowledged",
        "eased": "acknowledged",
        "suppressed": "suppressed",
        **_ASIDE,
    },
    "returned_unacknowledged": {
        "acknowledged": "normal",
        "raised": "unacknowledged",
        **_ASIDE,
    },
    "suppressed": {
        "unsuppressed": _RELEASED,
        "cleared": "normal",
        **_ASIDE,
    },
    "shelved": {
        "unshelved": _RELEASED,
        **_follows("shelved"),
        **_ASIDE,
    },
    "out_of_service": {
        "in_service": _RELEASED,
        "retired": "normal",
        **_follows("out_of_service"),
    },
}
_ACKNOWLEDGED = {
    "normal": True,
    "acknowledged": True,
    "unacknowledged": False,
    "returned_unacknowledged": False,
}
_ASKED_FOR: dict[Action, str] = {
    "acknowledged": "acknowledged",
    "shelved": "shelved",
    "unshelved": "unshelved",
    "out_of_service": "taken out of service",
    "in_service": "returned to service",
}

Step = tuple[Record, list[Entry]]


class Refused(Exception):
    """An operator's action that the alarm's state does not allow."""


def step(record: Record, given: Input, now_s: float) -> Step:
    """The very same record comes back if nothing changes. A new occurrence has id 0."""
    match given:
        case Finding():
            return _found(record, given, now_s)
        case Clear():
            return _cleared(_remembering(record, given), given, now_s)
        case Remember():
            return _remembering(record, given), []
        case Command():
            return _commanded(record, given, now_s)
    if record.shelved_until_s is not None and now_s >= record.shelved_until_s:
        expired = message("alarm.shelving_expired", "The shelving expired.")
        return _commanded(record, Command("unshelved", comment=expired), now_s)
    return record, []


def _move(record: Record, command: Command, now_s: float, **changes: Any) -> Step:
    record = replace(record, **changes)
    state = TRANSITIONS[record.state][command.action]
    state = state or ("unacknowledged" if record.active else "normal")
    record = replace(
        record,
        state=state,
        acknowledged=_ACKNOWLEDGED.get(state, record.acknowledged),
        changed_at_s=now_s,
        shelved_until_s=record.shelved_until_s if state == "shelved" else None,
    )
    return record, [Entry(now_s, command.action, command.author, command.comment, record)]


def _remembering(record: Record, given: Finding | Clear | Remember) -> Record:
    unchanged = given.seen is None or given.seen == record.seen
    return record if unchanged else replace(record, seen=given.seen or {})


def _found(record: Record, finding: Finding, now_s: float) -> Step:
    entries: list[Entry] = []
    if record.state == "suppressed":
        record, entries = _move(record, Command("unsuppressed"), now_s)
    taken: dict[str, Any] = {
        "severity": finding.severity,
        "message": finding.message,
        "message_code": as_message(finding.message).coded,
        "figures": finding.figures,
        "cause_s": finding.cause_s,
        "fresh": finding.fresh,
        "seen": record.seen if finding.seen is None else finding.seen,
    }
    action: Action
    if not record.active:
        if record.state == "normal":
            record = blank(record.key, record.zone, record.zones)
        action = "raised"
        taken |= {"active": True, "acknowledged": False, "raises": record.raises + 1}
        taken |= {"raised_at_s": now_s, "turned_s": now_s, "ended_at_s": None, "withdrawn": False}
    elif finding.anew:
        action = "raised_again"
        taken |= {"raised_at_s": now_s}
    elif finding.severity != record.severity:
        action = "escalated" if finding.severity == "critical" else "eased"
    elif 0 <= now_s - record.revised_s < finding.steady_s or all(
        getattr(record, name) == value for name, value in taken.items() if name != "message"
    ):
        return record, entries
    else:
        return replace(record, revised_s=now_s, **taken), entries
    if finding.anew:
        taken |= {"told": None}
    record, more = _move(record, Command(action), now_s, revised_s=now_s, **taken)
    return record, entries + more


def _cleared(record: Record, clear: Clear, now_s: float) -> Step:
    if not record.active:
        is_final = record.withdrawn and not clear.withdrawn
        return replace(record, withdrawn=False) if is_final else record, []
    if clear.attended and record.state == "unacknowledged":
        record = replace(record, state="acknowledged")
    ended = {"active": False, "turned_s": now_s, "ended_at_s": now_s, "withdrawn": clear.withdrawn}
    return _move(record, Command("cleared", comment=clear.reason), now_s, **ended)


def _noted(record: Record, command: Command, now_s: float) -> dict[str, Any]:
    """Who acted. A comment never passes to another author."""
    if command.author is None:
        return {}
    remarks = record.remarks
    if record.comment and record.author and not remarks:  # as release 1.0.0 stored it
        remarks = (Remark(record.changed_at_s, record.author, record.comment),)
    if command.comment:
        remarks = (*remarks, Remark(now_s, command.author, command.comment))[-_REMARKS:]
    own = record.comment if command.author == record.author else ""
    return {"author": command.author, "comment": command.comment or own, "remarks": remarks}


def _commanded(record: Record, command: Command, now_s: float) -> Step:
    action, noted = command.action, _noted(record, command, now_s)
    if action in TRANSITIONS[record.state]:
        if action == "shelved":
            noted |= {"shelved_until_s": command.until_s}
        elif action == "retired":
            noted |= {"active": False, "turned_s": now_s, "told": None}
            noted |= {"withdrawn": record.active or record.withdrawn}
        elif action in ("unshelved", "in_service"):
            noted |= {"told": None}
        if record.state == "normal" and not record.id:
            noted |= {"raised_at_s": now_s}
        return _move(record, command, now_s, **noted)
    if command.author is None:
        return record, []
    # Two operators may press the same button: the second changes nothing, but is heard.
    is_so = action == record.state or (action == "acknowledged" and record.state == "normal")
    if action != "commented" and not is_so:
        state = record.state.replace("_", " ")
        raise Refused(f"an alarm that is {state} cannot be {_ASKED_FOR[action]}")
    if not command.comment:
        return record, []
    record = replace(record, **noted)
    return record, [Entry(now_s, "commented", command.author, command.comment, record)]
