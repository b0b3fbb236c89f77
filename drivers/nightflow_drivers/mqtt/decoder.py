"""From messages to the readings and faults of the channels that want them."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

from paho.mqtt.client import topic_matches_sub

from nightflow_drivers.clock import Clock
from nightflow_drivers.interface import Reading
from nightflow_drivers.mqtt import presets
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.payloads import Extractor, Reject, Sample, parse
from nightflow_drivers.mqtt.settings import MqttSource
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.mqtt.topics import without_overlap

if TYPE_CHECKING:
    from nightflow_drivers.sparkplug.host import Host

_DEVICE_ERROR = "the controller cannot read the device (meta/error is set)"


class Fault(NamedTuple):
    channel: str
    reason: str
    position: int  # how many of the batch's readings came before it


class _Route(NamedTuple):
    extractors: tuple[Extractor, ...]
    error_of: tuple[str, ...]  # channels whose Wiren Board error flags this topic carries
    is_sparkplug: bool


class Decoder:
    """One broker's channels."""

    def __init__(
        self,
        sources: Mapping[str, MqttSource],
        timezones: Mapping[str, ZoneInfo],
        stamper: Stamper,
        clock: Clock,
    ) -> None:
        self._stamper = stamper
        self._exact: dict[str, list[Extractor]] = {}
        self._wild: list[tuple[str, Extractor]] = []
        self._error_topics: dict[str, str] = {}
        self._failing: set[str] = set()
        self._host: Host | None = None
        for channel, source in sources.items():
            if source.is_sparkplug:
                continue
            extractor = Extractor(channel, source, timezones[channel])
            if "+" in source.topic or "#" in source.topic:
                self._wild.append((source.topic, extractor))
            else:
                self._exact.setdefault(source.topic, []).append(extractor)
            if topic := presets.error_topic(source):
                self._error_topics[channel] = topic
        filters = [*self._exact, *(topic for topic, _ in self._wild), *self._error_topics.values()]
        if metrics := {k: (s.topic, s.value or "") for k, s in sources.items() if s.is_sparkplug}:
            from nightflow_drivers.sparkplug import host

            self._host = host.Host(metrics, clock)
            filters += self._host.filters
        self.filters = without_overlap(filters)
        self._route = lru_cache(4096 + len(sources))(self._find_route)

    def connected(self, publish: Callable[[str, bytes], object] | None) -> None:
        """Forget state that may be out of date. `publish` sends Sparkplug rebirth requests."""
        self._failing.clear()
        if self._host:
            self._host.connected(publish)

    def subscribed(self) -> None:
        if self._host:
            self._host.ask_for_births()

    def decode(self, messages: Sequence[Message]) -> tuple[list[Reading], list[Fault]]:
        readings: list[Reading] = []
        faults: list[Fault] = []
        stamper = self._stamper
        stamper.begin(len(messages))

        def take(channel: str, is_timed: bool, found: Sequence[Sample | Reject]) -> None:
            samples = [each for each in found if not isinstance(each, Reject)]
            if samples:
                readings.extend(stamper.readings(channel, is_timed, samples, message))
            if len(samples) < len(found):
                reject = next(each for each in found if isinstance(each, Reject))
                faults.append(Fault(channel, str(reject), len(readings)))

        for message in messages:
            extractors, error_of, is_sparkplug = self._route(message.topic)
            for channel in error_of:
                if presets.is_read_error(message.payload):
                    self._failing.add(channel)
                    take(channel, False, [Reject(_DEVICE_ERROR)])
                else:
                    self._failing.discard(channel)
            if is_sparkplug and self._host:
                for channel, found in self._host.receive(message).items():
                    take(channel, True, found)
            if not extractors:
                continue
            try:
                document = parse(message.payload)
            except Reject as reject:
                for extractor in extractors:
                    take(extractor.channel, False, [reject])
                continue
            for extractor in extractors:
                channel = extractor.channel
                if channel in self._failing:
                    take(channel, False, [Reject(_DEVICE_ERROR)])
                else:
                    take(channel, extractor.is_timed, list(extractor.samples(document)))
        return readings, faults

    def _find_route(self, topic: str) -> _Route:
        wild = (extractor for wanted, extractor in self._wild if topic_matches_sub(wanted, topic))
        return _Route(
            (*self._exact.get(topic, ()), *wild),
            tuple(
                name
                for name, wanted in self._error_topics.items()
                if topic_matches_sub(wanted, topic)
            ),
            topic.startswith("spBv1.0/"),
        )
