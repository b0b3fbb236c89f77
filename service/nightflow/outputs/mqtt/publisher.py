"""What the two MQTT outputs share: the connection, and when a zone is due to be sent."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from nightflow.config.outputs import Publishing
from nightflow.outputs.context import OutputContext
from nightflow.outputs.mqtt.link import Link
from nightflow.status.snapshot import Live, ZoneSnapshot
from nightflow.store import locks
from nightflow_drivers.mqtt.client import POLL_S, Connector, LinkError

_REFRESH_S = 300.0  # so that the ages move while nothing else does
_READY_WAIT_S = 15.0
_DISCONNECT_S = 2.0
_NO_RETAIN, _NO_QOS = 0x9A, 0x9B  # how a broker refuses a will that is beyond its limits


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

        answers: set[int] = set()

        def prepare(link: Link) -> None:
            if connector.answer is not None:
                answers.add(connector.answer.value)
            link.max_qos, link.may_retain = int(_NO_QOS not in answers), _NO_RETAIN not in answers
            link.on_publish = link.published
            self._prepare(link)

        def serve(link: Link) -> None:
            link.limits = connector.limits
            self._serve(link, stop)

        own = locks.client_id(context.config.data_dir, self._name)
        client_id = f"{given}-{self._name}" if given else own
        connector: Connector[Link] = Connector(self._broker, client_id, Link, prepare=prepare)
        connector.run(serve, self._report, stop)

    def _report(self, error: str | None) -> None:
        self._context.health.link(f"outputs.{self._name}", error)

    def _poll(self, link: Link, wait_s: float = POLL_S) -> None:
        if link.loop(wait_s):
            raise LinkError(f"lost the connection to {self._broker.address}")
        if link.refusal:
            cause = str(link.refusal).lower()
            raise LinkError(f"{self._broker.address} refused a message: {cause}")
        link.send_waiting()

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
