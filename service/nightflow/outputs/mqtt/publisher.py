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
from nightflow.runtime.station import Station
from nightflow.status.snapshot import Live, ZoneSnapshot
from nightflow_drivers.mqtt.client import POLL_S, Connector, LinkError

_REFRESH_S = 300.0  # so that the ages move while nothing else does
_READY_WAIT_S = 15.0
_GOODBYE_S = 2.0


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

    def __init__(self, station: Station, name: str, settings: Publishing) -> None:
        self._station, self._name, self._interval_s = station, name, settings.interval_s
        self._broker = station.config.brokers[settings.broker]
        self._sent: dict[str, tuple[ZoneSnapshot, float]] = {}
        self._held: dict[str, ZoneSnapshot] = {}  # already compared, and waiting its turn

    @abstractmethod
    def _prepare(self, link: Link) -> None:
        """Set the will and the callbacks."""

    @abstractmethod
    def _serve(self, link: Link, stop: threading.Event) -> None:
        """Use one connection."""

    def run(self, stop: threading.Event) -> None:
        station, given = self._station, self._broker.client_id
        # Else every restart would first publish "unknown" and "no alarms".
        deadline_s = time.monotonic() + _READY_WAIT_S
        while not (station.is_ready or time.monotonic() > deadline_s or stop.wait(POLL_S / 4)):
            pass

        def prepare(link: Link) -> None:
            link.on_publish = link.published
            self._prepare(link)

        client_id = f"{given}-{self._name}" if given else station.client_id(self._name)
        connector = Connector(self._broker, client_id, Link, prepare=prepare)
        connector.run(lambda link: self._serve(link, stop), self._report, stop)

    def _report(self, error: str | None) -> None:
        self._station.intake.link(f"outputs.{self._name}", error)

    def _turn(self, link: Link, wait_s: float = POLL_S) -> None:
        if link.loop(wait_s):
            raise LinkError(f"lost the connection to {self._broker.address}")
        if link.refusal:
            cause = str(link.refusal).lower()
            raise LinkError(f"{self._broker.address} refused a message: {cause}")

    def _say_goodbye(self, link: Link, disconnect: Callable[[], object]) -> None:
        """Leave once the last message is through. Failing that, the will says the same."""
        deadline_s = time.monotonic() + _GOODBYE_S
        with suppress(LinkError):
            while link.unacknowledged and time.monotonic() < deadline_s:
                self._turn(link)
            if not link.unacknowledged:
                disconnect()

    def _due(self) -> Iterator[tuple[ZoneSnapshot, ZoneSnapshot | None]]:
        """Each zone to send now, with what was last sent of it. Only live values can wait."""
        board = self._station.board
        for name in board.zones:
            zone, now_s = board.zones[name], self._station.clock.monotonic_s()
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


def recall(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return ""


def remember(path: Path, text: str) -> None:
    """A full disk must not stop the publishing."""
    if recall(path) != text:
        with suppress(OSError):
            fresh = path.with_suffix(".new")
            fresh.write_text(text, encoding="utf-8")
            fresh.replace(path)
