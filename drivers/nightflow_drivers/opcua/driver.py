"""Following one server's subscription, and reconnecting when it is lost."""

import asyncio
import json
import logging
import math
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from urllib.parse import quote

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from nightflow_drivers import DriverContext, Sink
from nightflow_drivers.messages import message
from nightflow_drivers.opcua.feed import CLOCK_ERROR_S, Feed, Gap, Position
from nightflow_drivers.opcua.session import (
    LinkDown,
    Sample,
    Session,
    connect,
    fault_of,
    sample_of,
    seconds,
    value_of,
)
from nightflow_drivers.opcua.settings import OpcuaServer

_KEEP_ALIVE_S = 5.0
_LIFETIME_S = 300.0
_QUEUE_SAMPLES = 100  # on the server, for each node
_QUEUE_MESSAGES = 300  # here, while history is read
_OVERFLOW = 0x480  # the status bits that say that the server's queue dropped values
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 15.0
_SAVE_S = 300.0
_STOP_CHECK_S = 0.1
_LOST = message("opcua.lost", "the connection or the subscription was lost ({name})")
_MISSED = message("opcua.missed", "some of the server's notifications were lost")
_log = logging.getLogger(__name__)


class OpcuaDriver:
    """Reads `nodes`, by channel name. It never writes."""

    def __init__(
        self, link: str, server: OpcuaServer, nodes: Mapping[str, str], context: DriverContext
    ) -> None:
        self._link, self._server, self._nodes, self._clock = link, server, nodes, context.clock
        self._path = context.state_dir() / f"{quote(link, safe='')}.json"
        self._feeds: list[Feed] = []  # by their handles in the subscription
        self._ids: dict[str, ua.NodeId] = {}  # of the nodes that the subscription has
        self._retry_s = _FIRST_RETRY_S

    def run(self, sink: Sink, stop: threading.Event) -> None:
        saved = self._load()
        self._feeds = [Feed(name, saved.get(name, Position()), self._clock) for name in self._nodes]
        asyncio.run(self._run(sink, stop))

    async def _run(self, sink: Sink, stop: threading.Event) -> None:
        task = asyncio.create_task(self._reconnect(sink))
        while not task.done():
            await asyncio.wait([task], timeout=_STOP_CHECK_S)
            if stop.is_set():  # again each time, so that a dead server does not delay the stop
                task.cancel()
                await asyncio.wait([task], timeout=1)
        if not task.cancelled():
            task.result()

    async def _reconnect(self, sink: Sink) -> None:
        while True:
            try:
                async with connect(self._server) as session:
                    try:
                        await self._follow(session, sink)
                    finally:
                        self._end(sink)
            except LinkDown as error:
                sink.link(self._link, error.args[0])
                for name in self._nodes:
                    sink.fault(name, error.args[0])
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    async def _follow(self, session: Session, sink: Sink) -> None:
        clock = self._clock
        inbox = asyncio.Queue[ua.PublishResult](_QUEUE_MESSAGES)
        subscription = await session.services.create_subscription(self._parameters(), inbox.put)
        quiet_s = subscription.RevisedPublishingInterval * subscription.RevisedMaxKeepAliveCount
        quiet_s = quiet_s / 1000 + self._server.timeout_s
        self._ids = {}
        began_s = await self._monitor(session, subscription.SubscriptionId, sink)
        sink.link(self._link, None)
        expected, tried_s, saved_s = None, clock.monotonic_s(), -math.inf
        while True:
            async with asyncio.timeout(quiet_s):
                note = (await inbox.get()).NotificationMessage
            changes = _changes(note)
            if expected not in (None, note.SequenceNumber):
                raise LinkDown(_MISSED)  # a new connection reads the history
            # A keep-alive carries the number of the next message.
            expected = note.SequenceNumber % 0xFFFFFFFF + 1 if note.NotificationData else expected
            for change in changes:
                feed, sample = self._feeds[change.ClientHandle], sample_of(change.Value)
                status = change.Value.StatusCode
                if not feed.is_live:
                    sample = await self._fill(session, feed, sample, began_s, sink)
                elif status is not None and status.value & _OVERFLOW == _OVERFLOW:
                    sink.fault(feed.name, _MISSED)
                _deliver(feed, sample, sink)
            self._retry_s = _FIRST_RETRY_S
            # A PLC that is starting may not have its nodes yet.
            if len(self._ids) < len(self._nodes) and clock.monotonic_s() - tried_s > _LAST_RETRY_S:
                began_s = await self._monitor(session, subscription.SubscriptionId, sink)
                tried_s = clock.monotonic_s()
            if clock.monotonic_s() - saved_s >= _SAVE_S:
                self._checkpoint(sink)
                saved_s = clock.monotonic_s()

    def _parameters(self) -> ua.CreateSubscriptionParameters:
        every_s = min(self._server.sample_s, _KEEP_ALIVE_S)
        request = ua.CreateSubscriptionParameters()
        request.RequestedPublishingInterval = 1000 * every_s
        request.RequestedMaxKeepAliveCount = round(_KEEP_ALIVE_S / every_s)
        request.RequestedLifetimeCount = round(_LIFETIME_S / every_s)
        request.MaxNotificationsPerPublish, request.PublishingEnabled = 1000, True
        return request

    async def _monitor(self, session: Session, subscription: int, sink: Sink) -> float:
        """Add the nodes that the subscription lacks. Gives the server's time before that."""
        began_s = seconds(await session.standard(ObjectIds.Server_ServerStatus_CurrentTime))
        for handle, feed in enumerate(self._feeds):
            if feed.name in self._ids:
                continue
            node = await session.resolve(self._nodes[feed.name])
            item = ua.MonitoredItemCreateRequest()
            item.ItemToMonitor, item.MonitoringMode = value_of(node), ua.MonitoringMode.Reporting
            wanted = item.RequestedParameters
            wanted.ClientHandle, wanted.SamplingInterval = handle, 1000 * self._server.sample_s
            wanted.QueueSize, wanted.DiscardOldest = _QUEUE_SAMPLES, True
            request = ua.CreateMonitoredItemsParameters()
            request.SubscriptionId, request.ItemsToCreate = subscription, [item]
            request.TimestampsToReturn = ua.TimestampsToReturn.Both
            (result,) = await session.services.create_monitored_items(request)
            if result.StatusCode.is_good():
                self._ids[feed.name] = node
            else:
                sink.fault(feed.name, fault_of(result.StatusCode))
        return began_s or 0.0

    async def _fill(
        self, session: Session, feed: Feed, present: Sample, began_s: float, sink: Sink
    ) -> Sample:
        """Put the history since the feed was last watched. Gives the sample that follows it."""
        if not self._server.history_days:
            return present
        server_s = seconds(await session.standard(ObjectIds.Server_ServerStatus_CurrentTime))
        if abs((server_s or 0) + feed.device.shift_s - self._clock.now_s()) > CLOCK_ERROR_S:
            _log.warning("%s: history is not read: the server's clock is not ours", self._link)
            return present
        started_s = seconds(await session.standard(ObjectIds.Server_ServerStatus_StartTime))
        until_s = min(max(began_s, present.time_s or 0), began_s + CLOCK_ERROR_S)
        gap = Gap(feed, began_s - 86400 * self._server.history_days, until_s, started_s or began_s)
        if gap.first_s >= until_s:
            return present
        try:
            async for page in session.history(self._ids[feed.name], gap.first_s, until_s + 0.01):
                sink.put(gap.readings(page), lambda: None)  # so that it waits for a slow disk
        except (UaStatusCodeError, TimeoutError) as error:
            _log.info("channels.%s: no history from the server: %r", feed.name, error)
            sink.put(gap.close(None))
        except BaseException:
            sink.put(gap.close(None))
            raise
        else:
            sink.put(gap.close(present))
        reached_s = feed.sent_s - feed.device.shift_s
        if reached_s >= until_s - 1e-3 and not present.fault:  # not back to an older stamp
            return present._replace(time_s=max(present.time_s or 0, reached_s))
        return present

    def _end(self, sink: Sink) -> None:
        """End the holds here, and not in the service, so that it is known when they ended."""
        sink.put([feed.end() for feed in self._feeds if feed.is_live])
        self._checkpoint(sink)

    def _checkpoint(self, sink: Sink) -> None:
        """Save the positions once the readings before them are on disk."""
        for feed in self._feeds:
            feed.heard()
        sink.put([], partial(self._save, {feed.name: feed.position for feed in self._feeds}))

    def _save(self, positions: Mapping[str, Position]) -> None:
        with suppress(OSError):  # an older position, or none, only costs a longer read of history
            fresh = self._path.with_suffix(".new")
            fresh.write_text(json.dumps(positions), encoding="utf-8")
            fresh.replace(self._path)

    def _load(self) -> dict[str, Position]:
        try:
            saved = json.loads(self._path.read_bytes())
            return {name: Position(*map(float, each)) for name, each in saved.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}


def _changes(note: ua.NotificationMessage) -> list[ua.MonitoredItemNotification]:
    changes = []
    for data in note.NotificationData or ():
        if isinstance(data, ua.StatusChangeNotification):
            raise LinkDown(_LOST.format(name=data.Status.name))
        if isinstance(data, ua.DataChangeNotification):
            changes += data.MonitoredItems or []
    return changes


def _deliver(feed: Feed, sample: Sample, sink: Sink) -> None:
    sink.put([feed.reading(sample)])
    sink.clock_error(feed.name, feed.device.error)
    if sample.fault:
        sink.fault(feed.name, sample.fault)
