"""From messages to the readings and faults of the channels that want them."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from paho.mqtt.matcher import MQTTMatcher

from nightflow_drivers.clock import Clock
from nightflow_drivers.interface import Reading
from nightflow_drivers.mqtt import presets
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.payloads import BadValue, Extractor, Reject, Sample, parse
from nightflow_drivers.mqtt.settings import MqttSource
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.mqtt.topics import without_overlap

if TYPE_CHECKING:
    from nightflow_drivers.sparkplug.host import Host

_DEVICE_ERROR = "the controller cannot read the device (meta/error is set)"
_OFFLINE = "the device is offline"
_SETTLE_S = 0.5
_log = logging.getLogger(__name__)


class Fault(NamedTuple):
    channel: str
    reason: str
    position: int  # how many of the batch's readings came before it


class Decoder:
    """One broker's channels. Those in `on_change` report by exception.

    If `strict`, as when probing, a message without a channel's value is always a fault.
    """

    def __init__(
        self,
        sources: Mapping[str, MqttSource],
        timezones: Mapping[str, ZoneInfo],
        stamper: Stamper,
        clock: Clock,
        on_change: Collection[str] = (),
        *,
        strict: bool = False,
    ) -> None:
        self._stamper, self.on_change = stamper, on_change
        self._host: Host | None = None
        self._failing: defaultdict[str, set[str]] = defaultdict(set)  # each one's error topics
        # Wiren Board's retained value is its present one, and stays so when an error ends.
        self._standing: dict[str, tuple[Message, list[Sample | Reject]] | None] = {}
        self._standing_due_s: dict[str, float] = {}
        self.notes: dict[str, str] = {}
        extractors, error_flags, statuses = defaultdict(list), defaultdict(list), defaultdict(list)
        for channel, source in sources.items():
            if not (source.each or source.step_s):  # a log's times tell nothing of the clock
                stamper.watch_clock(channel, stamps_sending=presets.stamps_sending(source))
            if source.status_topic:
                statuses[source.status_topic].append(channel)
            if source.is_sparkplug:
                continue
            holds = channel in on_change
            extractor = Extractor(
                channel, source, timezones[channel], on_change=holds, strict=strict
            )
            extractors[source.topic].append(extractor)
            for topic in presets.error_topics(source):
                error_flags[topic].append(channel)
                if holds:
                    self._standing[channel] = None
        self._extractors, self._error_flags = _by_topic(extractors), _by_topic(error_flags)
        self._statuses = _by_topic(statuses)
        filters = [*extractors, *error_flags, *statuses]
        if metrics := {k: (s.topic, s.value or "") for k, s in sources.items() if s.is_sparkplug}:
            from nightflow_drivers.sparkplug import host

            self._host = host.Host(metrics, clock)
            filters += self._host.filters
        self.filters = without_overlap(filters)

    def connected(self, publish: Callable[[str, bytes], object] | None) -> None:
        """Forget state that may be out of date. `publish` sends Sparkplug rebirth requests."""
        self._failing.clear()
        self._standing, self._standing_due_s = dict.fromkeys(self._standing), {}
        if self._host:
            self._host.connected(publish)

    def subscribed(self) -> None:
        if self._host:
            self._host.ask_for_births()

    def decode(self, messages: Sequence[Message]) -> tuple[list[Reading], list[Fault]]:
        readings: list[Reading] = []
        faults: list[Fault] = []
        self._stamper.begin(len(messages))
        for message in messages:
            for channel, is_timed, found in self._found(message):
                if samples := _samples(found):
                    readings += self._stamper.readings(channel, is_timed, samples, message)
                if reject := _present_reject(found):
                    faults.append(Fault(channel, str(reject), len(readings)))
        return readings, faults

    def standing_values(self) -> list[Reading]:
        """Wiren Board's present values, once no error or newer value has followed them."""
        readings: list[Reading] = []
        for channel, due_s in list(self._standing_due_s.items()):
            if time.monotonic() >= due_s:
                del self._standing_due_s[channel]
                if (standing := self._standing[channel]) and not self._failing[channel]:
                    message, samples = Message(*standing[0][:2]), _samples(standing[1])
                    self._stamper.begin(0)
                    if samples:
                        readings += self._stamper.readings(channel, False, samples, message)
        return readings

    def _found(self, message: Message) -> Iterator[tuple[str, bool, Sequence[Sample | Reject]]]:
        """What a message holds for each channel, and whether a time was to be expected."""
        for channel in self._statuses(message.topic):
            if presets.is_offline(message.payload):
                yield channel, False, [Reject(_OFFLINE)]
        for channel in self._error_flags(message.topic):
            if presets.is_read_error(message.payload):
                self._failing[channel].add(message.topic)
                yield channel, False, [Reject(_DEVICE_ERROR)]
            elif message.topic in self._failing[channel]:
                self._failing[channel].remove(message.topic)
                if channel in self._standing:
                    self._standing_due_s[channel] = time.monotonic() + _SETTLE_S
        if self._host and message.topic.startswith("spBv1.0/"):
            for channel, found in self._host.receive(message).items():
                yield channel, True, found
        if not (extractors := self._extractors(message.topic)):
            return
        try:
            document = parse(message.payload)
        except Reject as reject:
            for extractor in extractors:
                self._note_standing(extractor.channel, message, [])
                yield extractor.channel, False, [reject]
            return
        for extractor in extractors:
            channel, found = extractor.channel, list(extractor.samples(document))
            self._note_standing(channel, message, found)
            if channel not in self.notes and (
                note := presets.slow_period_note(extractor.source, document)
            ):
                self.notes[channel] = note
                _log.info("channels.%s: %s", channel, note)
            if self._failing[channel]:
                yield channel, False, [Reject(_DEVICE_ERROR)]
            else:
                yield channel, extractor.is_timed, found

    def _note_standing(self, channel: str, message: Message, found: list[Sample | Reject]) -> None:
        if channel in self._standing:
            self._standing[channel] = message, found
            self._standing_due_s.pop(channel, None)
            if message.retained:
                self._standing_due_s[channel] = time.monotonic() + _SETTLE_S


def _samples(found: Sequence[Sample | Reject]) -> list[Sample]:
    """The values, and NaN wherever the device says from when it had none."""
    return [
        (math.nan, each.when, None) if isinstance(each, BadValue) else each
        for each in found
        if not isinstance(each, Reject) or (isinstance(each, BadValue) and each.when is not None)
    ]


def _present_reject(found: Sequence[Sample | Reject]) -> Reject | None:
    """A bad value that is history, or that a good one follows, is no fault any more."""
    for n, each in enumerate(found, 1):
        is_over = isinstance(each, BadValue) and (each.is_historical or n < len(found))
        if isinstance(each, Reject) and not is_over:
            return each
    return None


def _by_topic(by_filter: Mapping[str, list[Any]]) -> Callable[[str], list[Any]]:
    """A function that gives the items of all the filters that match a topic."""
    matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for topic_filter, items in by_filter.items():
        matcher[topic_filter] = items
    return lambda topic: [item for items in matcher.iter_match(topic) for item in items]
