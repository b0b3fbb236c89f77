"""Retained JSON topics."""

import threading
from collections.abc import Iterable

from pydantic_core import to_json

from nightflow.alarms.types import Alarm
from nightflow.config.outputs import MqttOutput
from nightflow.outputs.context import OutputContext
from nightflow.outputs.documents import zone_document
from nightflow.outputs.mqtt.link import Link, TooLarge
from nightflow.outputs.mqtt.publisher import Publisher, read_state_file, write_state_file
from nightflow.outputs.notify.document import alarm_document
from nightflow.outputs.tags import path_name
from nightflow.series.calendar import local_iso
from nightflow_drivers.mqtt.client import LinkError

_ONLINE, _OFFLINE = b'{"online":true}', b'{"online":false}'
_MAX_UNACKNOWLEDGED = 20


def serve(context: OutputContext, settings: MqttOutput, stop: threading.Event) -> None:
    StateTopics(context, settings).run(stop)


class StateTopics(Publisher):
    def __init__(self, context: OutputContext, settings: MqttOutput) -> None:
        super().__init__(context, "mqtt", settings)
        self._config, self._prefix = context.config, settings.prefix
        self._status = f"{settings.prefix}/status"
        self._alarms: tuple[Alarm, ...] | None = None
        self._too_large: dict[str, str] = {}  # by topic, the reason

    def _prepare(self, link: Link) -> None:
        link.set_will(self._status, _OFFLINE, retain=True)

    def _serve(self, link: Link, stop: threading.Event) -> None:
        self._sent, self._alarms, self._too_large = {}, None, {}
        try:
            self._clear_removed_zones(link, stop)
            self._send_changes(link, stop)
            self._drain(link, stop, 0)
        except TooLarge:
            raise
        except LinkError as error:
            # Some brokers just hang up on a topic that they do not allow.
            raise LinkError(f"{error}; check that we may publish under {self._prefix}/") from None
        if stop.is_set():
            return
        # Only now, so that "online" never vouches for what an earlier run left.
        link.send(self._status, _ONLINE, 1, retain=True)
        self._drain(link, stop, 0)
        while not stop.is_set():
            self._report(next(iter(self._too_large.values()), None))
            self._send_changes(link, stop)
            self._poll(link)
        link.send(self._status, _OFFLINE, 1, retain=True)
        self._disconnect(link, link.disconnect)

    def _clear_removed_zones(self, link: Link, stop: threading.Event) -> None:
        """A retained state of a zone that is gone would look good for ever."""
        path = self._config.data_dir / "mqtt-zones"
        present = [self._topic(zone) for zone in self._config.zones]
        for topic in set(read_state_file(path).splitlines()) - set(present):
            # Under another prefix, the status says "offline", and the broker may refuse us.
            if topic.startswith(f"{self._prefix}/zones/"):
                for leaf in ("state", "alarms"):
                    link.send(f"{topic}/{leaf}", b"", 1, retain=True)
        self._drain(link, stop, 0)
        if not stop.is_set():
            write_state_file(path, "\n".join(present))

    def _send_changes(self, link: Link, stop: threading.Event) -> None:
        self._send_all_alarms(link)
        for zone, before in self._due():
            topic, now_s = self._topic(zone.zone), self._context.clock.now_s()
            state = {"time": local_iso(round(now_s), zone.timezone)}
            self._send(link, f"{topic}/state", state | zone_document(self._config, zone, now_s))
            if before is None or before.alarms != zone.alarms:
                self._send_alarms(link, f"{topic}/alarms", zone.alarms)
            self._drain(link, stop, _MAX_UNACKNOWLEDGED)
            if stop.is_set():
                return

    def _send_all_alarms(self, link: Link) -> None:
        alarms = self._context.snapshots.alarms
        if alarms is not self._alarms and link.unacknowledged <= _MAX_UNACKNOWLEDGED:
            self._alarms = alarms
            self._send_alarms(link, f"{self._prefix}/alarms", alarms)

    def _send_alarms(self, link: Link, topic: str, alarms: Iterable[Alarm]) -> None:
        self._send(link, topic, {"alarms": [alarm_document(self._config, a) for a in alarms]})

    def _send(self, link: Link, topic: str, content: object) -> None:
        try:
            link.send(topic, to_json(content, inf_nan_mode="null"), 1, retain=True)
            self._too_large.pop(topic, None)
        except TooLarge as error:
            self._too_large[topic] = str(error)
            link.send(topic, b"", 1, retain=True)  # or what is retained would pass for the present

    def _drain(self, link: Link, stop: threading.Event, down_to: int) -> None:
        while link.unacknowledged > down_to and not stop.is_set():
            self._poll(link)

    def _topic(self, zone: str) -> str:
        return f"{self._prefix}/zones/{path_name(zone)}"
