"""What the two MQTT outputs share: the connection, and when a zone is due to be sent."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from nightflow.config.outputs import Publishing
from nightflow.outputs.context import OutputContext
from nightflow.status.snapshot import Live, ZoneSnapshot
from nightflow.store import locks
from nightflow_drivers.mqtt.client import POLL_S, Connector, LinkError

_REFRESH_S = 300.0  # so that the ages move while nothing else does
_READY_WAIT_S = 15.0
_DISCONNECT_S = 2.0


class Link(Client):
    """A client that counts what the broker has yet to acknowledge."""

    sent_connect = False
    unacknowledged = 0
    refusal: ReasonCode | None = None

    def connect(self, *arguments: Any, **options: Any) -> Any:
        result = super().connect(*arguments, **options)
        self.sent_connect = True
        return result

    def send(self, topic: str, payload: bytes, qos: int = 0, *, retain: bool = False) -> None:
        self.unacknowledged += 1
        self.publish(topic, payload, qos, retain)

    def published(self, _: Client, __: Any, ___: int, code: ReasonCode, ____: Any) -> None:
        self.unacknowledged -= 1
        if code.is_failure:
            self.refusal = code


class Publisher(ABC):
    """Nothing is queued during an outage: a new connection is told the whole present state."""

    def __init__(self, context: OutputContext, name: str, settings: Publishing) -> None:
        self._context, self._name, self._interval_s = context, name, settings.interval_s
        self._broker = context.config.brokers[settings.broker]
        self._sent: dict[str, tuple[ZoneSnapshot, float]] = {}
        self._held: dict[str, ZoneSnapshot] = {}  # already compared, and waiting for its interval

    @abstractmethod
    def _prepare(self, link: Link) -> None:
        """Set the will and the callbacks."""

    @abstractmethod
    def _serve(self, link: Link, stop: threading.Event) -> None:
        """Use one connection."""

    def run(self, stop: threading.Event) -> None:
        context, given = self._context, self._broker.client_id
        # Else every restart would first publish "unknown" and "no alarms".
        deadline_s = time.monotonic() + _READY_WAIT_S
        while not (context.is_ready() or time.monotonic() > deadline_s or stop.wait(POLL_S / 4)):
            pass

        def prepare(link: Link) -> None:
            link.on_publish = link.published
            self._prepare(link)

        own = locks.client_id(context.config.data_dir, self._name)
        client_id = f"{given}-{self._name}" if given else own
        connector = Connector(self._broker, client_id, Link, prepare=prepare)
        connector.run(lambda link: self._serve(link, stop), self._report, stop)

    def _report(self, error: str | None) -> None:
        self._context.health.link(f"outputs.{self._name}", error)

    def _poll(self, link: Link, wait_s: float = POLL_S) -> None:
        if link.loop(wait_s):
            raise LinkError(f"lost the connection to {self._broker.address}")
        if link.refusal:
            cause = str(link.refusal).lower()
            raise LinkError(f"{self._broker.address} refused a message: {cause}")

    def _disconnect(self, link: Link, disconnect: Callable[[], object]) -> None:
        """Leave once the last message is through. Failing that, the will says the same."""
        deadline_s = time.monotonic() + _DISCONNECT_S
        with suppress(LinkError):
            while link.unacknowledged and time.monotonic() < deadline_s:
                self._poll(link)
            if not link.unacknowledged:
                disconnect()

    def _due(self) -> Iterator[tuple[ZoneSnapshot, ZoneSnapshot | None]]:
        """Each zone to send now, with what was last sent of it. Only live values can wait."""
        snapshots = self._context.snapshots
        for name in snapshots.zones:
            zone, now_s = snapshots.zones[name], self._context.clock.monotonic_s()
            before, sent_s = self._sent.get(name) or (None, 0.0)
            if before is not None and now_s - sent_s < max(_REFRESH_S, self._interval_s):
                if before is zone:
                    continue
                if now_s - sent_s < self._interval_s and (
                    self._held.get(name) is zone or _steady(before) == _steady(zone)
                ):
                    self._held[name] = zone
                    continue
            self._sent[name] = zone, now_s
            yield zone, before


def _steady(zone: ZoneSnapshot) -> ZoneSnapshot:
    flow, head = Live(quality=zone.flow_m3h.quality), Live(quality=zone.head_m.quality)
    return replace(zone, flow_m3h=flow, head_m=head, last_reading_s=None)


def read_state_file(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return ""


def write_state_file(path: Path, text: str) -> None:
    """A full disk must not stop the publishing."""
    if read_state_file(path) != text:
        with suppress(OSError):
            fresh = path.with_suffix(".new")
            fresh.write_text(text, encoding="utf-8")
            fresh.replace(path)
