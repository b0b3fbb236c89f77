"""From messages to the readings and faults of the channels that want them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from paho.mqtt.matcher import MQTTMatcher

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
        self._failing: set[str] = set()
        self._host: Host | None = None
        extractors, error_flags = defaultdict(list), defaultdict(list)
        for channel, source in sources.items():
            if not source.is_sparkplug:
                extractors[source.topic].append(Extractor(channel, source, timezones[channel]))
                if topic := presets.error_topic(source):
                    error_flags[topic].append(channel)
        self._extractors, self._error_flags = _by_topic(extractors), _by_topic(error_flags)
        filters = [*extractors, *error_flags]
        if metrics := {k: (s.topic, s.value or "") for k, s in sources.items() if s.is_sparkplug}:
            from nightflow_drivers.sparkplug import host

            self._host = host.Host(metrics, clock)
            filters += self._host.filters
        self.filters = without_overlap(filters)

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
            for channel in self._error_flags(message.topic):
                if presets.is_read_error(message.payload):
                    self._failing.add(channel)
                    take(channel, False, [Reject(_DEVICE_ERROR)])
                else:
                    self._failing.discard(channel)
            if self._host and message.topic.startswith("spBv1.0/"):
                for channel, found in self._host.receive(message).items():
                    take(channel, True, found)
            if not (extractors := self._extractors(message.topic)):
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


def _by_topic(by_filter: Mapping[str, list[Any]]) -> Callable[[str], list[Any]]:
    """A function that gives the items of all the filters that match a topic."""
    matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for topic_filter, items in by_filter.items():
        matcher[topic_filter] = items
    return lambda topic: [item for items in matcher.iter_match(topic) for item in items]
