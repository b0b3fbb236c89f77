"""From a payload to numbers and device times. Pure."""

import json
import math
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic_core import from_json

from nightflow_drivers.mqtt import presets
from nightflow_drivers.mqtt.message import MAX_PAYLOAD_BYTES
from nightflow_drivers.mqtt.paths import compile_path
from nightflow_drivers.mqtt.settings import MqttSource

# 1,234 could be a thousand or one, so a comma before three digits counts only after a 0.
_NUMBER = re.compile(
    r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+|0,[0-9]+|[0-9]+,(?:[0-9]{1,2}|[0-9]{4,}))(?:[eE][-+]?[0-9]+)?"
)
_COMPACT_TIME = re.compile(r"20[0-9]{12}")  # as milliseconds, it would be six centuries ahead
_PROJECTION = re.compile(r"(.*?)\[\*?\]\.(.+)")
_MAX_EPOCH_S = 1e11  # the year 5138; as milliseconds, 1973
_UPLINKS_WITHOUT_VALUE = 24  # and none with it: the path is wrong


class Reject(ValueError):
    """Why a payload gives no reading."""


class BadValue(Reject):
    """The device says that it had no good value from `when` on."""

    def __init__(
        self, reason: str, when: "float | AmbiguousTime | None", is_historical: bool = False
    ) -> None:
        super().__init__(reason)
        self.when, self.is_historical = when, is_historical


class AmbiguousTime(NamedTuple):
    """The two instants of a local time in the hour that repeats when clocks go back."""

    first_s: float
    second_s: float


Sample = tuple[float, float | AmbiguousTime | None, str | None]
"""A value, the device's time if it gave one, and the frame counter if it has one."""


def parse(payload: bytes) -> Any:
    """The JSON document, or else the text."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Reject("the payload is longer than 1 MiB")
    try:
        return from_json(payload)
    except ValueError:
        pass
    try:
        # Firmware often sends a C string's last zero, and Windows programs a byte-order mark.
        trimmed = payload if b"\0" in payload.rstrip(b"\0") else payload.rstrip(b"\0")
        text = trimmed.decode(json.detect_encoding(trimmed)).strip("\0 \t\r\n")
    except UnicodeDecodeError:
        if not payload.lstrip().startswith((b"{", b"[")):
            raise Reject(_not_text(payload)) from None
        text = payload.decode("utf-8", "replace")  # a label in a legacy code page
    if not text:
        raise Reject(_not_text(payload) if payload.strip() else "the payload is empty")
    try:
        return from_json(text.encode("utf-8", "replace"))
    except ValueError as error:
        if text.startswith(("{", "[")):
            raise Reject(f"the payload is not valid JSON: {error}") from None
    return text


def _not_text(payload: bytes) -> str:
    return f"the payload is not text: {payload[:12].hex(' ')}"


def number(found: Any) -> float:
    """A finite number, also if written as text."""
    if type(found) is str and len(found) < 400 and _NUMBER.fullmatch(found.strip()):
        found = float(found.strip().replace(",", "."))
    if type(found) not in (int, float) or not -1e300 < found < 1e300:
        raise Reject(f"{_quote(found)} is not a number")
    return float(found)


def epoch_s(count: float) -> float:
    """Seconds, from a count of seconds, or of milli-, micro- or nanoseconds."""
    for per_second in (1, 1e3, 1e6):
        if count < _MAX_EPOCH_S * per_second:
            return count / per_second
    return count / 1e9


def instant(
    found: Any, timezone: ZoneInfo, time_format: str | None = None
) -> float | AmbiguousTime:
    """Seconds since 1970. A time with no offset is local to `timezone`."""
    try:
        if time_format:
            moment = datetime.strptime(str(found).strip(), time_format)  # noqa: DTZ007
        elif type(found) in (int, str) and _COMPACT_TIME.fullmatch(str(found)):
            moment = datetime.fromisoformat(f"{str(found)[:8]}T{str(found)[8:]}")
        elif type(found) is not str or _NUMBER.fullmatch(found := found.strip()):
            return epoch_s(number(found))
        elif found.startswith("0000"):  # a clock that was never set
            return 0.0
        elif len(found) <= len("2025-03-03"):
            raise ValueError
        else:
            moment = datetime.fromisoformat(found.upper().replace(" UTC", "Z"))
        if moment.tzinfo:
            return moment.timestamp()
        first_s = moment.replace(tzinfo=timezone).timestamp()
        second_s = moment.replace(tzinfo=timezone, fold=1).timestamp()
    except (ValueError, OverflowError, re.error):
        wanted = time_format or "ISO 8601 or an epoch count; see time_format"
        raise Reject(f"{_quote(found)} is not a time ({wanted})") from None
    # In the hour that is skipped when clocks go forward, the device is still on the old offset.
    return AmbiguousTime(first_s, second_s) if second_s > first_s else first_s


def _quote(found: Any) -> str:
    if isinstance(found, dict | list):
        return "a JSON object" if isinstance(found, dict) else "a JSON list"
    if type(found) is int and found.bit_length() > 128:
        return "an integer this long"
    text = json.dumps(found[:40] if type(found) is str else found, ensure_ascii=False)
    return "".join(char if char.isprintable() else "?" for char in text)


class Extractor:
    """One channel's paths, compiled. If `strict`, any message without the value is rejected."""

    def __init__(
        self,
        channel: str,
        source: MqttSource,
        timezone: ZoneInfo,
        *,
        on_change: bool = False,
        strict: bool = False,
    ) -> None:
        may_lack_time = source.preset == "waterius" and not source.time  # older firmware
        source = self.source = presets.with_preset(source)
        value, time, each = source.value, source.time, source.each
        # Projections drop nulls, which would pair one reading's value with another's time.
        values, times = _PROJECTION.fullmatch(value or ""), _PROJECTION.fullmatch(time or "")
        if not each and values and times and values[1] == times[1]:
            each, value, time = values[1] or "@", values[2], times[2]
        self.channel = channel
        self.is_timed = time is not None and not may_lack_time
        self._on_change, self._strict = on_change, strict
        self._ports: set[int | None] = set()  # of the uplinks that had the value
        self._without_value = 0
        self._path = value
        self._each_path = each
        self._value = compile_path(value) if value else None
        self._time = compile_path(time) if time else None
        self._each = compile_path(each) if each else None
        self._frame = compile_path(source.frame) if source.frame else None
        self._is_lorawan = presets.is_lorawan(source)
        self._match = [(compile_path(path), _identifier(v)) for path, v in source.match.items()]
        self._timezone = source.timezone or timezone
        self._time_format = source.time_format

    def samples(self, document: Any) -> Iterator[Sample | Reject]:
        """All that a document holds for this channel. A bad item is rejected alone."""
        if self._value and not (self._match or isinstance(document, dict | list)):
            yield Reject(f"the payload is {_quote(document)}, not JSON with {self._path} in it")
            return
        if self._each:
            items = self._each(document)
            if type(items) is not list:
                if self._is_matched(document, document) and not self._is_for_others(document):
                    yield Reject(f"the payload has no list at {self._each_path}")
                return
        elif type(document) is list and self._value and self._value(document) is None:
            items = document
        else:
            items = [document]
        for item in items:
            if self._match and not self._is_matched(item, document):
                continue
            for value, time, after_s in self._pairs(item, document):
                try:
                    if (sample := self._sample(value, time, after_s, item)) is not None:
                        yield sample
                except Reject as reject:
                    yield reject

    def _is_matched(self, item: Any, document: Any) -> bool:
        for get, wanted in self._match:
            found = get(item)
            if _identifier(get(document) if found is None else found) != wanted:
                return False
        return True

    def _pairs(self, item: Any, document: Any) -> list[tuple[Any, Any, float]]:
        """Each value, its time, and the seconds to add to that."""
        value = self._value(item) if self._value else item
        time = self._time(item) if self._time else None
        if time is None and self._time and item is not document:
            time = self._time(document)
        if type(value) is list and type(time) is list and len(value) == len(time):
            return [(*pair, 0.0) for pair in zip(value, time, strict=True)]
        if type(value) is list and (step_s := self.source.step_s):
            timed = 0 if self.source.time_of == "first" else len(value) - 1
            items = enumerate(value)
            return [(each, time, (n - timed) * step_s) for n, each in items if each is not None]
        return [(value[0] if type(value) is list and len(value) == 1 else value, time, 0.0)]

    def _is_for_others(self, item: Any) -> bool:
        """Whether a message without the value is no fault: a battery frame, or another's change."""
        if self._strict:
            return False
        if (port := presets.lorawan_port(item)) is not None:
            self._without_value += 1
            if self._ports - {None}:
                return port not in self._ports
            return self._without_value < _UPLINKS_WITHOUT_VALUE
        return self._on_change

    def _sample(self, value: Any, time: Any, after_s: float, item: Any) -> Sample | None:
        if not value and presets.is_empty_uplink(item):
            return None
        if value is None and self._path:
            reason = f"the payload has no value at {self._path}"
            if self._on_change and _has_null(item, self._path.rpartition(".")[2].strip('"')):
                raise BadValue(reason, self._when(time))
            if presets.is_other_event(item) or self._is_for_others(item):
                return None
            raise Reject(reason)
        if type(value) is list:
            raise Reject("the value is a JSON list; give `time` and `step_s` to read each item")
        if type(value) is dict and not self._path:
            raise Reject("the payload is a JSON object; give `value`, the path to the number")
        frame = self._frame(item) if self._frame else None
        if frame is None and (self._is_lorawan or not self.is_timed):
            frame = presets.lorawan_frame(item)
        when = self._when(time)
        if isinstance(when, AmbiguousTime):
            when = AmbiguousTime(when.first_s + after_s, when.second_s + after_s)
        elif when is not None:
            when += after_s
        elif after_s:
            raise Reject("the payload has no time for its list of values")
        sample = number(value), when, _identifier(frame)
        if self._is_lorawan or frame is not None:
            self._ports.add(presets.lorawan_port(item))
        return sample

    def _when(self, time: Any) -> float | AmbiguousTime | None:
        return None if time in (None, "") else instant(time, self._timezone, self._time_format)


def _has_null(document: Any, key: str) -> bool:
    """Whether `key` is there as null, which a path does not tell from its being left out."""
    if type(document) is not dict:
        return False
    return document.get(key, 0) is None or any(_has_null(each, key) for each in document.values())


def _identifier(found: Any) -> str | None:
    """An identifier as text, so that 104 and "104", or an EUI in either case, are the same."""
    if type(found) is float and math.isfinite(found) and found.is_integer():
        found = int(found)
    if type(found) is str or (isinstance(found, int) and found.bit_length() <= 128):
        return str(found)[:200].casefold()
    return None
