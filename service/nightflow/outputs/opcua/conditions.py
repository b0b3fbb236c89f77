"""Alarms & Conditions: an event at each change, a refresh, and the acknowledgement."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined"

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription

from nightflow.alarms.types import ANNUNCIATED, Alarm
from nightflow.outputs.acknowledging import MAX_COMMENT, acknowledge
from nightflow.outputs.context import OutputContext
from nightflow.outputs.opcua import events
from nightflow.outputs.opcua.events import Event
from nightflow.store.errors import Unavailable

_Ids, _Codes, _Type = ua.ObjectIds, ua.StatusCodes, ua.VariantType
_ACKNOWLEDGE = (_Type.ByteString, _Type.LocalizedText)
_ARGUMENTS = {
    ua.NodeId(_Ids.ConditionType_ConditionRefresh): (_Type.UInt32,),
    ua.NodeId(_Ids.ConditionType_ConditionRefresh2): (_Type.UInt32, _Type.UInt32),
    ua.NodeId(_Ids.AcknowledgeableConditionType_Acknowledge): _ACKNOWLEDGE,
}
_SPARE_EVENTS = 1000  # a queue holds these beyond a whole refresh, whatever size was asked for

Subscriptions = Mapping[int, InternalSubscription]


class Conditions:
    """Conditions are not nodes, which the standard allows: their methods are their type's."""

    def __init__(self, context: OutputContext, *, may_acknowledge: bool) -> None:
        self._context, self._may_acknowledge = context, may_acknowledge
        self._seen: tuple[Alarm, ...] = ()
        self._told: dict[ua.NodeId, Alarm] = {}

    async def notify(self, subscriptions: Subscriptions) -> None:
        if (alarms := self._context.snapshots.alarms) is self._seen:
            return
        before, now_s = self._told, self._context.clock.now_s()
        self._seen, self._told = alarms, {events.condition_id(alarm): alarm for alarm in alarms}
        changed = [alarm for key, alarm in self._told.items() if before.get(key) != alarm]
        changed += [
            replace(alarm, state="normal", active=False, acknowledged=True, changed_at_s=now_s)
            for key, alarm in before.items()
            if key not in self._told
        ]
        items = [(each, item) for each in subscriptions.values() for item in _event_items(each)]
        for event in map(events.alarm_event, changed if items else ()):
            for subscription, item in items:
                await self._send(subscription, item, event)

    async def call(
        self, asked: ua.CallMethodRequest, author: str, subscriptions: Subscriptions
    ) -> ua.StatusCode:
        """`subscriptions` are the caller's own."""
        given = asked.InputArguments or []
        if (due := _ARGUMENTS.get(asked.MethodId)) is None:
            code = _Codes.BadMethodInvalid
        elif len(given) != len(due):
            code = _Codes.BadTooManyArguments if given[len(due) :] else _Codes.BadArgumentsMissing
        elif any(
            it.is_array or it.VariantType not in (kind, _Type.Null)
            for it, kind in zip(given, due, strict=True)
        ):
            code = _Codes.BadInvalidArgument
        elif due is _ACKNOWLEDGE:
            comment = (given[1].Value and given[1].Value.Text) or ""
            code = await self._acknowledge(asked.ObjectId, given[0].Value or b"", comment, author)
        elif subscription := subscriptions.get(given[0].Value):
            code = await self._refresh(subscription, [it.Value for it in given[1:]])
        else:
            code = _Codes.BadSubscriptionIdInvalid
        return ua.StatusCode(code)

    async def _refresh(self, subscription: InternalSubscription, only: list[int]) -> int:
        items = [i for i in _event_items(subscription) if not only or i.monitored_item_id in only]
        if only and not items:
            return _Codes.BadMonitoredItemIdInvalid
        now_s = self._context.clock.now_s()
        for event in (
            events.marker(_Ids.RefreshStartEventType, now_s),
            *(events.alarm_event(it) for it in self._told.values() if it.state in ANNUNCIATED),
            events.marker(_Ids.RefreshEndEventType, now_s),
        ):
            for item in items:
                await self._send(subscription, item, event)
        return _Codes.Good

    async def _acknowledge(
        self, condition: ua.NodeId, event_id: bytes, comment: str, author: str
    ) -> int:
        if not self._may_acknowledge:
            return _Codes.BadUserAccessDenied
        if (told := self._told.get(condition)) is None:
            return _Codes.BadNodeIdUnknown
        if not events.is_event_of(told, event_id):
            return _Codes.BadEventIdUnknown
        if len(comment) > MAX_COMMENT:
            return _Codes.BadInvalidArgument
        try:
            count = await asyncio.to_thread(
                acknowledge,
                self._context.alarms,
                lambda alarm: events.is_event_of(alarm, event_id),
                author,
                comment,
            )
        except Unavailable:
            return _Codes.BadResourceUnavailable
        if count:
            return _Codes.Good
        is_shown = told.state in ANNUNCIATED
        return _Codes.BadConditionBranchAlreadyAcked if is_shown else _Codes.BadInvalidState

    async def _send(self, subscription: InternalSubscription, item: Any, event: Event) -> None:
        """The markers of a refresh have no notifier, and pass every filter."""
        if event.notifiers:
            service = subscription.monitored_item_srv
            where = events.Where(service.logger, service.aspace, item.filter.WhereClause)
            if item.read_value_id.NodeId not in event.notifiers or not where.eval(event):
                return
        fields = [event.field(operand) for operand in item.filter.SelectClauses or ()]
        await subscription.enqueue_event(
            item.monitored_item_id,
            ua.EventFieldList(item.client_handle, fields),
            len(self._told) + _SPARE_EVENTS,
        )


def _event_items(subscription: InternalSubscription) -> Iterable[Any]:
    return [
        item
        for item in subscription.monitored_item_srv._monitored_items.values()
        if item.where_clause_evaluator
        and item.mode == ua.MonitoringMode.Reporting
        and hasattr(item.filter, "SelectClauses")
    ]
