"""Readings from one broker."""

import threading
import time
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote
from zoneinfo import ZoneInfo

from nightflow_drivers.clock import Clock
from nightflow_drivers.interface import Reading, Sink
from nightflow_drivers.mqtt.backlog import Backlog
from nightflow_drivers.mqtt.decoder import Decoder
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.settings import Broker, MqttSource
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.mqtt.subscriber import Publish, Receiver, subscribe


class MqttDriver:
    """Subscribes in a persistent session, and acknowledges a message once it is durable."""

    def __init__(
        self,
        name: str,
        broker: Broker,
        sources: Mapping[str, MqttSource],
        timezones: Mapping[str, ZoneInfo],
        clock: Clock,
        *,
        client_id: str,
        state_dir: Path,
        on_change: Collection[str] = (),
    ) -> None:
        self._on_change = on_change
        self._name = name
        self._broker = broker
        self._sources = sources
        self._timezones = timezones
        self._clock = clock
        self._client_id = broker.client_id or client_id
        self._journal_path = state_dir / f"mqtt-{quote(name, safe='')}.jsonl"

    def run(self, sink: Sink, stop: threading.Event) -> None:
        journal = Journal(self._journal_path)
        stamper = Stamper(self._clock, journal)
        decoder = Decoder(self._sources, self._timezones, stamper, self._clock, self._on_change)
        receiver = _ChannelReceiver(
            f"brokers.{self._name}", self._broker, sink, journal, stamper, decoder
        )
        subscribe(
            self._broker,
            self._client_id,
            decoder.filters,
            receiver,
            stop,
            drop=receiver.unused_filters,
        )
        receiver.finish()


class _ChannelReceiver(Receiver):
    def __init__(
        self,
        link_name: str,
        broker: Broker,
        sink: Sink,
        journal: Journal,
        stamper: Stamper,
        decoder: Decoder,
    ) -> None:
        self._link_name = link_name
        self._may_publish = broker.sparkplug_rebirth
        self._sink = sink
        self._journal = journal
        self._stamper = stamper
        self._decoder = decoder
        self._backlog = Backlog(journal)
        self._clock_errors: dict[str, str | None] = {}
        self._put_count = self._durable_count = self._ticked_count = 0
        # No broker tells what a session is subscribed to, so our own list has to.
        self.unused_filters = [
            each for each in journal.tables["filters"] if each not in decoder.filters
        ]
        for each in decoder.filters:
            journal.set("filters", each, True)
        journal.commit()
        if readings := self._backlog.unconfirmed():
            self._put_durably(readings, None)

    def connected(self, session_present: bool, publish: Publish) -> None:
        if not session_present:
            self._stamper.new_session()
        self._decoder.connected(publish if self._may_publish else None)
        self._backlog.restart_timers(time.monotonic())

    def subscribed(self) -> None:
        self._decoder.subscribed()
        while self.unused_filters:
            self._journal.set("filters", self.unused_filters.pop(), None)

    def link(self, error: str | None) -> None:
        if error and self._decoder.on_change:
            self._release(time.monotonic(), everything=True)
        self._sink.link(self._link_name, error)

    def receive(self, messages: list[Message], acknowledge: Callable[[], None] | None) -> None:
        readings, faults = self._decoder.decode(messages)
        # Faults keep their place among the readings, for a later reading clears one.
        edges = [0, *(fault.position for fault in faults), len(readings)]
        runs = [readings[start:end] for start, end in pairwise(edges)]
        now_s = time.monotonic()
        if acknowledge:  # brokers keep no backlog at QoS 0
            runs = [self._backlog.hold_bursts(run, now_s) for run in runs]
        # A reading that came before a fault must not be passed on after it, and hold again.
        ends_hold = any(fault.channel in self._decoder.on_change for fault in faults)
        if not self._journal.commit() or self._backlog.is_full or ends_hold:
            self._release(now_s, everything=True)
        for run, fault in zip(runs, faults, strict=False):
            if run:
                self._sink.put(run)
            self._sink.fault(fault.channel, fault.reason)
        if acknowledge:
            self._put_durably(runs[-1], acknowledge)
        elif runs[-1]:
            self._sink.put(runs[-1])
        for channel in {reading.channel for reading in readings}:
            device = self._stamper.device_clocks.get(channel)
            if device and self._clock_errors.get(channel, "") != device.error:
                self._clock_errors[channel] = device.error
                self._sink.clock_error(channel, device.error)

    def tick(self) -> None:
        now_s = time.monotonic()
        if self._durable_count < self._ticked_count:  # the broker may be waiting for us
            self._backlog.restart_timers(now_s)
        elif self._durable_count == self._put_count:
            self._backlog.confirm(now_s)
        self._ticked_count = self._put_count
        self._release(now_s)
        if standing := self._decoder.standing_values():
            self._sink.put(standing)
        self._journal.commit()

    def finish(self) -> None:
        if self._durable_count == self._put_count:
            self._backlog.confirm(time.monotonic())
        self._journal.commit()

    def _release(self, now_s: float, *, everything: bool = False) -> None:
        if readings := self._backlog.release(now_s, everything=everything):
            self._journal.commit()
            self._put_durably(readings, None)

    def _put_durably(self, readings: list[Reading], then: Callable[[], None] | None) -> None:
        self._put_count = count = self._put_count + 1

        def on_durable() -> None:
            self._durable_count = count
            if then:
                then()

        self._sink.put(readings, on_durable)
