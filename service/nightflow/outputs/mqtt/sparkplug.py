"""A Sparkplug B 3.0 edge node. Each zone is one of its devices."""

import json
import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from nightflow.alarms.types import Alarm
from nightflow.config.outputs import SparkplugOutput
from nightflow.outputs.acknowledging import acknowledge, concerns
from nightflow.outputs.context import OutputContext
from nightflow.outputs.mqtt.link import Link
from nightflow.outputs.mqtt.publisher import Publisher, read_state_file, write_state_file
from nightflow.outputs.tags import (
    ACKNOWLEDGE,
    ACKNOWLEDGE_ID,
    ACKNOWLEDGE_SERVICE,
    DEVICE_COMMANDS,
    NODE_COMMANDS,
    SERVICE_ALARMS,
    TYPE_NAMES,
    ZONE_TAGS,
    Sample,
    Tag,
    path_name,
    service_alarms,
)
from nightflow.status.snapshot import Quality
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError
from nightflow_drivers.mqtt.client import LinkError
from nightflow_drivers.sparkplug import payload as wire
from nightflow_drivers.sparkplug.payload import DataType, Metric, Payload

_TYPES = {kind: DataType[name.upper()] for kind, name in TYPE_NAMES.items()}
_QUALITIES: dict[Quality, int] = {"good": wire.GOOD, "stale": wire.STALE, "unknown": wire.BAD}
_BETWEEN_BIRTHS_S = 1.0  # several hosts may ask at once
_MAX_COMMAND_BYTES = 65536
_MAX_COMMANDS = 100
_log = logging.getLogger(__name__)


def serve(context: OutputContext, settings: SparkplugOutput, stop: threading.Event) -> None:
    EdgeNode(context, settings).run(stop)


class EdgeNode(Publisher):
    def __init__(self, context: OutputContext, settings: SparkplugOutput) -> None:
        super().__init__(context, "sparkplug", settings)
        self._settings = settings
        self._count_path = context.config.data_dir / "sparkplug-bdseq"
        last = read_state_file(self._count_path)
        self._bd_seq = (int(last) + 1) % 256 if last.isdecimal() and len(last) < 4 else 0
        self._link: Link | None = None
        self._granted: list[ReasonCode] = []
        self._seq = self._service_alarms = 0
        self._birth_due = self._host_online = False
        self._host_time_ms = 0.0
        # The zone of each topic that acknowledges; None is the node itself.
        self._command_zones: dict[str, str | None] = {}
        if settings.acknowledge:
            zones = (None, *context.config.zones)
            self._command_zones = {self._zone_topic("CMD", zone): zone for zone in zones}
        self._commands: deque[tuple[str | None, Sequence[Metric]]] = deque(maxlen=_MAX_COMMANDS)

    def _prepare(self, link: Link) -> None:
        if self._link and self._link.sent_connect:
            self._bd_seq = (self._bd_seq + 1) % 256
        self._link, self._granted = link, []
        self._birth_due, self._host_online = True, self._settings.primary_host is None
        self._host_time_ms = 0.0
        self._commands.clear()
        link.set_will(self._topic("NDEATH"), self._death())
        link.on_subscribe = lambda _, __, ___, codes, ____: self._granted.extend(codes)
        link.on_message = self._on_message

    def _serve(self, link: Link, stop: threading.Event) -> None:
        write_state_file(self._count_path, str(self._bd_seq))
        self._subscribe(link, stop)
        if not self._host_online:
            self._poll(link)  # the host's retained state follows the subscription
        if not self._host_online:
            self._report(f'waiting for the primary host "{self._settings.primary_host}"')
        while not (self._host_online or stop.is_set()):
            self._poll(link)
        born_s = -_BETWEEN_BIRTHS_S
        while self._host_online and not stop.is_set():
            if not self._birth_due:
                self._obey_commands(link)
                self._send_node_data(link)
                self._send_devices(link, stop)
            elif time.monotonic() - born_s >= _BETWEEN_BIRTHS_S:
                self._send_node_birth(link)
                self._send_devices(link, stop)
                self._report(None)
                born_s = time.monotonic()
            self._poll(link)
        link.send(self._topic("NDEATH"), self._death(), 1)
        with_will = ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message")
        self._disconnect(
            link, lambda: link.disconnect(with_will if link.protocol == MQTTv5 else None)
        )

    def _subscribe(self, link: Link, stop: threading.Event) -> None:
        topics = [self._topic("NCMD")]
        if self._settings.acknowledge:
            topics.append(f"{self._topic('DCMD')}/+")
        if host := self._settings.primary_host:
            topics.append(f"{wire.NAMESPACE}/STATE/{host}")
        link.subscribe([(topic, 1) for topic in topics])
        while not (self._granted or stop.is_set()):
            self._poll(link)
        for topic, code in zip(topics, self._granted, strict=False):
            if code.is_failure:
                raise LinkError(f"{self._broker.address} refused the subscription to {topic}")

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if len(message.payload) > _MAX_COMMAND_BYTES:
            return
        if message.topic != f"{wire.NAMESPACE}/STATE/{self._settings.primary_host}":
            with suppress(InputError):
                self._on_command(message, wire.decode(bytes(message.payload)).metrics)
            return
        with suppress(ValueError, RecursionError):
            match json.loads(message.payload):
                # An older time is the will of the host's previous session, arriving late.
                case {"online": bool(online), "timestamp": int() | float() as time_ms}:
                    if time_ms >= self._host_time_ms:
                        self._host_online = online
                        self._host_time_ms = time_ms if online else self._host_time_ms

    def _on_command(self, message: MQTTMessage, metrics: Sequence[Metric]) -> None:
        if message.topic == self._topic("NCMD"):
            self._birth_due |= any(m.name == wire.REBIRTH and m.value is True for m in metrics)
        # A retained command would acknowledge, at each connection, alarms that nobody has seen.
        if message.topic in self._command_zones and self._host_online and not message.retain:
            self._commands.append((self._command_zones[message.topic], metrics))

    def _obey_commands(self, link: Link) -> None:
        while self._commands:
            zone, metrics = self._commands.popleft()
            names = {tag.name for tag in (DEVICE_COMMANDS if zone else NODE_COMMANDS)}
            if written := {m.name: m.value for m in metrics if m.name in names}:
                self._acknowledge(zone, written)
                now_ms = self._now_ms()  # the host is shown that the button has come back up
                self._send(
                    link, self._zone_topic("DATA", zone), self._buttons(zone, now_ms), now_ms
                )

    def _acknowledge(self, zone: str | None, written: dict[str, wire.Value]) -> None:
        means_all = written.get((ACKNOWLEDGE if zone else ACKNOWLEDGE_SERVICE).name) in (True, 1)
        alarm_id = written.get(ACKNOWLEDGE_ID.name)

        def is_meant(alarm: Alarm) -> bool:
            is_named = alarm.id == alarm_id and alarm_id is not True
            return concerns(alarm, zone) and (means_all or is_named)

        try:
            acknowledge(self._context.alarms, is_meant, f"sparkplug:{self._settings.broker}")
        except Unavailable as error:
            _log.warning("outputs.sparkplug: an acknowledgement was not taken: %s", error)

    def _buttons(self, zone: str | None, now_ms: int) -> list[Metric]:
        """The metrics that a host may write, at rest."""
        tags = DEVICE_COMMANDS if zone else NODE_COMMANDS
        return [
            Metric(
                tag.name,
                False if tag.type == "bool" else 0,
                _TYPES[tag.type],
                timestamp_ms=now_ms,
                properties={wire.QUALITY: wire.GOOD, "documentation": tag.description},
            )
            for tag in (tags if self._settings.acknowledge else ())
        ]

    def _send_node_birth(self, link: Link) -> None:
        self._birth_due, self._sent, self._seq = False, {}, 0
        self._service_alarms = service_alarms(self._context.snapshots.alarms)
        now_ms = self._now_ms()
        metrics = [
            Metric(wire.BD_SEQ, self._bd_seq, DataType.INT64, timestamp_ms=now_ms),
            Metric(wire.REBIRTH, False, DataType.BOOLEAN, timestamp_ms=now_ms),
            _metric(SERVICE_ALARMS, Sample(self._service_alarms), now_ms, born=True),
            *self._buttons(None, now_ms),
        ]
        self._send(link, self._topic("NBIRTH"), metrics, now_ms)

    def _send_node_data(self, link: Link) -> None:
        if (bits := service_alarms(self._context.snapshots.alarms)) != self._service_alarms:
            self._service_alarms, now_ms = bits, self._now_ms()
            metric = _metric(SERVICE_ALARMS, Sample(bits), now_ms, born=False)
            self._send(link, self._topic("NDATA"), [metric], now_ms)

    def _send_devices(self, link: Link, stop: threading.Event) -> None:
        """A birth for each zone that has had none; for the others, what changed and the ages."""
        for zone, before in self._due():
            now_ms, metrics = self._now_ms(), []
            for tag in ZONE_TAGS:
                sample = tag.read(zone, now_ms / 1000)
                if not before or tag.group == "age" or sample[:2] != tag.read(before, 0)[:2]:
                    metrics.append(_metric(tag, sample, now_ms, born=before is None))
            metrics += [] if before else self._buttons(zone.zone, now_ms)
            topic = self._zone_topic("DATA" if before else "BIRTH", zone.zone)
            self._send(link, topic, metrics, now_ms)
            while link.want_write() and not stop.is_set():
                self._poll(link)
            if stop.is_set() or self._birth_due or not self._host_online:
                return

    def _send(self, link: Link, topic: str, metrics: Sequence[Metric], now_ms: int) -> None:
        link.send(topic, wire.encode(Payload(metrics, now_ms, self._seq)))
        self._seq = (self._seq + 1) % 256

    def _death(self) -> bytes:
        return wire.encode(Payload([Metric(wire.BD_SEQ, self._bd_seq, DataType.INT64)]))

    def _topic(self, verb: str) -> str:
        return f"{wire.NAMESPACE}/{self._settings.group}/{verb}/{self._settings.node}"

    def _zone_topic(self, verb: str, zone: str | None) -> str:
        """A zone's topic or, with none, the node's."""
        return f"{self._topic(f'D{verb}')}/{path_name(zone)}" if zone else self._topic(f"N{verb}")

    def _now_ms(self) -> int:
        return round(1000 * self._context.clock.now_s())


def _metric(tag: Tag, sample: Sample, now_ms: int, *, born: bool) -> Metric:
    """Stamped with the time of the change: a value that goes stale has no newer time of its own."""
    properties: dict[str, wire.Value] = {wire.QUALITY: _QUALITIES[sample.quality]}
    if born:
        properties |= {"engUnit": tag.unit} if tag.unit else {}
        properties |= {"documentation": tag.description, "readOnly": True}
    return Metric(tag.name, sample.value, _TYPES[tag.type], None, now_ms, False, properties)
