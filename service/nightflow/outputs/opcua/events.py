"""An alarm as an event of `AlarmConditionType` (OPC 10000-9), and a client's filter on events."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined"

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import WhereClauseEvaluator

from nightflow.alarms.types import ANNUNCIATED, Alarm
from nightflow.outputs.opcua.nodes import NAMESPACE
from nightflow.outputs.tags import path_name

_Ids, _Type = ua.ObjectIds, ua.VariantType
SERVER = ua.NodeId(_Ids.Server)
_SEVERITIES = {"warning": 500, "critical": 900}
_ALARM_TYPES = (_Ids.AlarmConditionType, _Ids.AcknowledgeableConditionType, _Ids.ConditionType)
_HALF_ID = 8
_CONDITION_ID = ""  # it is selected by an empty path


@dataclass(frozen=True)
class Event:
    types: tuple[int, ...]  # its own, then those that it derives from
    fields: dict[str, ua.Variant]  # by browse path
    notifiers: frozenset[ua.NodeId] = frozenset()

    def is_of(self, kind: ua.NodeId) -> bool:
        return kind.NamespaceIndex == 0 and kind.Identifier in (*self.types, _Ids.BaseEventType)

    def field(self, operand: ua.SimpleAttributeOperand) -> ua.Variant:
        """Null for a field that it lacks."""
        path = "/".join(name.Name or "" for name in operand.BrowsePath or ())
        return self.fields.get(path) or ua.Variant()


class Where(WhereClauseEvaluator):
    """asyncua's knows no subtypes, and no path of several names."""

    def _eval_el(self, index: int, event: Event) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return event.is_of(self._eval_op(element.FilterOperands[0], event))
        return super()._eval_el(index, event)

    def _eval_op(self, op: Any, event: Event) -> Any:
        is_field = hasattr(op, "TypeDefinitionId")
        return event.field(op).Value if is_field else super()._eval_op(op, event)


def condition_id(alarm: Alarm) -> ua.NodeId:
    return ua.NodeId(f"alarms/{alarm.kind}/{path_name(alarm.subject)}", NAMESPACE)


def is_event_of(alarm: Alarm, event_id: bytes) -> bool:
    """Whether this event told of the alarm as it stands, and not of an earlier or milder one."""
    return event_id[:_HALF_ID] == _occurrence(alarm)


def marker(kind: int, now_s: float) -> Event:
    """The start or end of a refresh."""
    fields = _base(secrets.token_bytes(2 * _HALF_ID), kind, SERVER, "Server", now_s, "", 1)
    return Event((kind, _Ids.SystemEventType), fields)


def alarm_event(alarm: Alarm) -> Event:
    """Its id follows from the alarm, so it still serves after a restart."""
    zones = {name: _zone_id(name) for name in (*alarm.zones, alarm.zone) if name}
    source = zones[alarm.zone] if alarm.zone else SERVER
    state = alarm.state, alarm.active, alarm.changed_at_s, alarm.message, alarm.remarks
    fields = _base(
        _occurrence(alarm) + _digest(state),
        _Ids.AlarmConditionType,
        source,
        alarm.subject,
        alarm.changed_at_s,
        alarm.message,
        _SEVERITIES[alarm.severity],
    )
    group = "ProcessConditionClassType" if zones else "SystemConditionClassType"
    is_shelved, is_shown = alarm.state == "shelved", alarm.state in ANNUNCIATED
    shelving = "TimedShelved" if is_shelved else "Unshelved"
    values = {
        _CONDITION_ID: condition_id(alarm),
        "ConditionName": alarm.kind,
        "ConditionClassId": ua.NodeId(getattr(_Ids, group)),
        "ConditionClassName": _text(group),
        "BranchId": ua.NodeId(),
        "InputNode": ua.NodeId(),
        "Retain": is_shown,
        "Quality": ua.StatusCode(),
        "Comment": ua.LocalizedText(str(alarm.comment)),
        "ClientUserId": alarm.author or "",
        "SuppressedOrShelved": not is_shown and alarm.state != "normal",
        "ActiveState/TransitionTime": _time(
            alarm.raised_at_s if alarm.active else alarm.ended_at_s or alarm.changed_at_s
        ),
        "ShelvingState/CurrentState": _text(shelving),
        "ShelvingState/CurrentState/Id": ua.NodeId(
            getattr(_Ids, f"ShelvedStateMachineType_{shelving}")
        ),
    }
    for name, is_so, true, false in (
        ("EnabledState", True, "Enabled", "Disabled"),
        ("ActiveState", alarm.active, "Active", "Inactive"),
        ("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        ("SuppressedState", alarm.state == "suppressed", "Suppressed", "Unsuppressed"),
        ("OutOfServiceState", alarm.state == "out_of_service", "Out of Service", "In Service"),
    ):
        values |= {name: _text(true if is_so else false), f"{name}/Id": is_so}
    fields |= {path: ua.Variant(value) for path, value in values.items()}
    return Event(_ALARM_TYPES, fields, frozenset({SERVER, *zones.values()}))


def _base(
    event_id: bytes, kind: int, source: ua.NodeId, name: str, time_s: float, text: str, level: int
) -> dict[str, ua.Variant]:
    return {
        "EventId": ua.Variant(event_id, _Type.ByteString),
        "EventType": ua.Variant(ua.NodeId(kind)),
        "SourceNode": ua.Variant(source),
        "SourceName": ua.Variant(name),
        "Time": ua.Variant(_time(time_s)),
        "ReceiveTime": ua.Variant(_time(time_s)),
        "Message": ua.Variant(_text(text)),
        "Severity": ua.Variant(level, _Type.UInt16),
    }


def _occurrence(alarm: Alarm) -> bytes:
    return _digest((alarm.id, round(alarm.raised_at_s), alarm.severity))


def _digest(values: object) -> bytes:
    return blake2b(ascii(values).encode(), digest_size=_HALF_ID).digest()


def _zone_id(zone: str) -> ua.NodeId:
    return ua.NodeId(f"zones/{path_name(zone)}", NAMESPACE)


def _time(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def _text(text: str) -> ua.LocalizedText:
    return ua.LocalizedText(str(text), "en")
