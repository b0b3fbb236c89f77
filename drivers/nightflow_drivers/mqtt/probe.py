"""One value for each channel, for commissioning."""

import math
import secrets
import threading
from collections.abc import Callable, Mapping
from zoneinfo import ZoneInfo

from paho.mqtt.client import Client

from nightflow_drivers.clock import Clock
from nightflow_drivers.interface import Reading
from nightflow_drivers.mqtt.client import Connector, LinkError
from nightflow_drivers.mqtt.decoder import Decoder
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.settings import Broker, MqttSource
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.mqtt.subscriber import Publish, Receiver, subscribe

_SETTLE_S = 0.3  # for error flags that are retained beside a value


def connection_error(broker: Broker) -> str | None:
    """Why the broker takes no connection. A random id leaves the service's session alone."""
    connector = Connector(broker, f"nightflowd{secrets.token_hex(6)}", Client)
    try:
        connector.connect(threading.Event()).disconnect()
    except LinkError as error:
        return str(error)
    return None


def listen_once(
    broker: Broker,
    sources: Mapping[str, MqttSource],
    timezones: Mapping[str, ZoneInfo],
    wait_s: float,
    notes: dict[str, str] | None = None,
) -> dict[str, Reading | str]:
    """Each channel's reading, or the reason for none, within `wait_s`.

    It uses a clean session under a random id, so the service's session is not disturbed.
    A retained value counts: the service would not store it, but it shows the paths are right.
    `notes` is given what else the messages show about each channel.
    """
    clock = Clock()
    decoder = Decoder(sources, timezones, Stamper(clock, Journal(None)), clock, strict=True)
    listener = _Listener(decoder, broker, len(sources))
    timer = threading.Timer(wait_s, listener.done.set)
    timer.start()
    try:
        client_id = f"nightflowp{secrets.token_hex(6)}"  # every broker takes 23 letters and digits
        subscribe(broker, client_id, decoder.filters, listener, listener.done, kept=False)
    finally:
        timer.cancel()
    if notes is not None:
        notes |= decoder.notes
    return {
        channel: listener.results.get(channel)
        or listener.error
        or f"no message for it on {source.topic} within {wait_s:g} s"
        for channel, source in sources.items()
    }


class _Listener(Receiver):
    def __init__(self, decoder: Decoder, broker: Broker, channel_count: int) -> None:
        self._decoder = decoder
        self._broker = broker
        self._channel_count = channel_count
        self._is_connected = False
        self._complete_s: float | None = None
        self.results: dict[str, Reading | str] = {}
        self.error: str | None = f"{broker.address} did not answer in time"
        self.done = threading.Event()

    def connected(self, session_present: bool, publish: Publish) -> None:
        self._is_connected = True
        self._decoder.connected(publish if self._broker.sparkplug_rebirth else None)

    def subscribed(self) -> None:
        self._decoder.subscribed()

    def link(self, error: str | None) -> None:
        self.error = error
        if error and not self._is_connected:
            self.done.set()

    def receive(self, messages: list[Message], acknowledge: Callable[[], None] | None) -> None:
        for message in messages:
            readings, faults = self._decoder.decode([message._replace(retained=False)])
            self.results.update({fault.channel: fault.reason for fault in faults})
            good = sorted(each for each in readings if not math.isnan(each.value))
            self.results.update({reading.channel: reading for reading in good})
        if acknowledge:
            acknowledge()

    def tick(self) -> None:
        if sum(isinstance(each, Reading) for each in self.results.values()) == self._channel_count:
            now_s = Clock().monotonic_s()
            self._complete_s = self._complete_s or now_s
            if now_s - self._complete_s >= _SETTLE_S:
                self.done.set()
