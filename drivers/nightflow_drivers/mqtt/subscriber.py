"""A subscription whose messages are acknowledged only once its receiver has stored them.

paho reads the packets and sends the acknowledgements (`manual_ack`). The loop here groups
messages into batches, and stops reading while too many wait to be stored.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from nightflow_drivers.mqtt.client import (
    POLL_S,
    RECEIVE_MAXIMUM,
    Connector,
    LinkError,
    VersionError,
    wait_readable,
)
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.settings import Broker

Publish = Callable[[str, bytes], object]
"""Sends a topic and payload at QoS 0. For the subscriber's own thread."""

_SHUTDOWN_WAIT_S = 2.0
_STORE_POLL_S = 0.002  # short, because a broker with a small window waits for us
_STORE_TIMEOUT_S = 120.0
# Under 3.1.1 the broker sets no limit that we know of, so memory needs this one.
_MAX_UNACKNOWLEDGED = 2 * RECEIVE_MAXIMUM
_BATCH_MESSAGES = 512
_BATCH_BYTES = 1 << 16
_NOT_STORED = "messages are not being saved; the broker keeps them"
_FILTERS_PER_PACKET = 8  # the most that AWS IoT takes


class Receiver:
    """What a subscription tells its user. Every call comes on the thread of `subscribe`."""

    def connected(self, session_present: bool, publish: Publish) -> None:
        """A connection begins; no message of it has been passed on yet."""

    def subscribed(self) -> None:
        """The broker has answered every subscription and unsubscription."""

    def receive(self, messages: list[Message], acknowledge: Callable[[], None] | None) -> None:
        """Take messages. Call `acknowledge` once, from any thread, when they are stored.

        It is None if they need none. Until it is called the broker keeps them, and sends
        them again on the next connection; so does it if the call comes too late.
        """

    def link(self, error: str | None) -> None:
        """The link is down or a subscription was refused; or (None) all is well."""

    def tick(self) -> None:
        """Called a few times a second while connected."""


def subscribe(
    broker: Broker,
    client_id: str,
    filters: Sequence[str],
    receiver: Receiver,
    stop: threading.Event,
    *,
    kept: bool = True,
    drop: Sequence[str] = (),
) -> None:
    """Receive `filters` (shared ones too) at QoS 1 until `stop` is set, through any outage.

    `drop` are filters that a persistent session may still hold from an earlier configuration.
    """
    connector = Connector(broker, client_id, Client, kept=kept)

    def serve(client: Client) -> None:
        receiver.connected(connector.session_present, client.publish)
        connection = _Connection(client, receiver)
        connection.subscribe(filters, drop)
        connection.serve(stop)
        connection.disconnect()

    connector.run(serve, receiver.link, stop)


class _Batch(NamedTuple):
    packet_ids: list[int]
    stored: threading.Event
    received_s: float


class _Connection:
    """Packet ids mean nothing outside their connection, so acknowledgements end with it."""

    def __init__(self, client: Client, receiver: Receiver) -> None:
        self._client = client
        self._receiver = receiver
        self._incoming: list[MQTTMessage] = []
        self._unacknowledged: deque[_Batch] = deque()
        self._unacknowledged_count = 0
        self._requests: dict[int | None, Sequence[str]] = {}
        self._refused: list[str] = []
        self._error: LinkError | None = None
        client.manual_ack_set(True)
        client.on_message = lambda _, __, message: self._incoming.append(message)
        client.on_subscribe = client.on_unsubscribe = self._on_answer
        client.on_disconnect = self._on_disconnect

    def subscribe(self, filters: Sequence[str], drop: Sequence[str]) -> None:
        # Also in a resumed session: the configuration may have gained a topic.
        for at in range(0, len(filters), _FILTERS_PER_PACKET):
            some = filters[at : at + _FILTERS_PER_PACKET]
            self._requests[self._client.subscribe([(each, 1) for each in some])[1]] = some
        for each in drop:
            self._requests[self._client.unsubscribe(each)[1]] = ()

    def serve(self, stop: threading.Event) -> None:
        next_tick_s, is_subscribed = 0.0, False
        while not stop.is_set():
            if self._wait(POLL_S, read=self._has_room) and (messages := self._read()):
                self._deliver(messages)
            if not is_subscribed and not self._requests:
                is_subscribed = True
                refused = ", ".join(self._refused)
                self._receiver.link(f"the broker refused to send {refused}" if refused else None)
                self._receiver.subscribed()
            if (now_s := time.monotonic()) >= next_tick_s:
                next_tick_s = now_s + POLL_S
                waiting = self._unacknowledged
                if waiting and now_s - waiting[0].received_s > _STORE_TIMEOUT_S:
                    # The receiver may have dropped them, and only a new connection repeats them.
                    raise LinkError(_NOT_STORED)
                self._client.loop_misc()
                self._receiver.tick()

    def disconnect(self) -> None:
        """Acknowledge what is being stored, and pass on QoS 0 messages: they come only once."""
        deadline_s = time.monotonic() + _SHUTDOWN_WAIT_S
        while (self._unacknowledged or self._client.want_write()) and time.monotonic() < deadline_s:
            self._wait(POLL_S, read=False)
        while time.monotonic() < deadline_s and self._wait(0, read=True):
            if at_qos_0 := [each for each in self._read() if not each.packet_id]:
                self._receiver.receive(at_qos_0, None)
        self._client.disconnect()

    @property
    def _has_room(self) -> bool:
        return self._unacknowledged_count < _MAX_UNACKNOWLEDGED

    def _wait(self, timeout_s: float, *, read: bool) -> bool:
        """Sleep until there is work, and acknowledge what is stored. True if there is input."""
        if self._error or self._client.socket() is None:
            raise self._error or LinkError("the connection was lost")
        if self._unacknowledged:
            timeout_s = min(timeout_s, _STORE_POLL_S)
        is_readable = wait_readable(self._client, timeout_s, read=read)
        # In order of arrival, MQTT-4.6.0-2.
        while self._unacknowledged and self._unacknowledged[0].stored.is_set():
            for packet_id in self._unacknowledged.popleft().packet_ids:
                self._client.ack(packet_id, 1)
                self._unacknowledged_count -= 1
        if self._client.want_write():
            self._client.loop_write()
        return is_readable

    def _read(self) -> list[Message]:
        """The messages that have arrived, up to one batch."""
        messages: list[Message] = []
        size = 0
        while len(messages) < _BATCH_MESSAGES and size < _BATCH_BYTES:
            try:
                is_malformed = self._client.loop_read() == MQTTErrorCode.MQTT_ERR_PROTOCOL
            except Exception:  # noqa: BLE001 - paho's decoders raise whatever they meet
                is_malformed = True
            if is_malformed:
                # paho refuses some lawful MQTT 5 properties, and the broker would send that
                # message first on every connection. Under 3.1.1 it comes without them.
                self._error = VersionError("the broker sent a packet that cannot be read")
            if not self._incoming:
                break
            while self._incoming:
                each = self._incoming.pop(0)
                size += len(each.payload)
                messages.append(
                    Message(_topic(each), bytes(each.payload), each.mid, each.retain, each.dup)
                )
        return messages

    def _deliver(self, messages: list[Message]) -> None:
        packet_ids = [each.packet_id for each in messages if each.packet_id]
        if not packet_ids:
            self._receiver.receive(messages, None)
            return
        stored = threading.Event()
        self._unacknowledged.append(_Batch(packet_ids, stored, time.monotonic()))
        self._unacknowledged_count += len(packet_ids)
        self._receiver.receive(messages, stored.set)

    def _on_answer(self, _: Any, __: Any, mid: int, codes: list[ReasonCode], ___: Any) -> None:
        for topic, code in zip(self._requests.pop(mid, ()), codes, strict=False):
            if code.is_failure:
                self._refused.append(f"{topic} ({str(code).lower()})")

    def _on_disconnect(self, _: Any, __: Any, flags: Any, code: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._error = LinkError(f"the broker ended the connection: {str(code).lower()}")
        elif code == "Keep alive timeout":  # while reading is paused, so are the answers to pings
            self._error = LinkError(
                "the broker stopped answering" if self._has_room else _NOT_STORED
            )


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
