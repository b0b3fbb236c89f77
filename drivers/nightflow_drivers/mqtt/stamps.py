"""Choosing each reading's timestamp.

Storage is keyed by channel and time, so a duplicate is harmless if it gets the same time as
the first copy. Every time that does not follow from the payload alone is therefore written
to the journal before the reading goes to the sink. A duplicate is passed on, not dropped,
because the first copy may have been lost in a crash.
"""

import math
from collections.abc import Sequence
from itertools import takewhile
from zlib import crc32

from nightflow_drivers.clock import Clock
from nightflow_drivers.device_clock import DeviceClock
from nightflow_drivers.interface import Reading, Stamp
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.payloads import AmbiguousTime, Sample

EARLIEST_S = 1262304000.0
"""2010. Clocks that were never set start in 1970, 1980 or 2000; no backlog is this old."""

_YEAR_2100_S = 4102444800.0
_AHEAD_S = 15 * 60
_AHEAD_UNSYNCHRONISED_S = 12 * 3600  # the gateway's clock may be the one that is behind
# More than can be unacknowledged, and fewer than it takes packet ids to wrap.
_PACKETS_KEPT = 12_000
_FRAMES_KEPT = 128  # half of an 8-bit counter
_RETRY_S = 600
_COPY_S = 10  # between two receivers' times for one frame
_STEP_S = 10
_INVALID_S = -1e12  # replaces a timestamp taken before a step of the clock


class Stamper:
    """Turns samples into readings. Call `begin` for each batch of messages."""

    def __init__(self, clock: Clock, journal: Journal) -> None:
        self._clock = clock
        self._journal = journal
        self._serial: int = max((row[0] for row in journal.tables["packets"].values()), default=0)
        self._first_serial = self._serial
        self._own_frames: dict[str, set[str]] = {}
        self._offset_s = clock.now_s() - clock.monotonic_s()
        self._pruned_serial = 0
        self._now_s = 0.0
        self._arrival: tuple[Message | None, float] = (None, 0.0)
        self._last_arrival_s: float = journal.tables["clock"].get("arrival", 0.0)
        self._newest_first: set[str] = set()
        self._latest_s = 0.0  # device times from EARLIEST_S up to this are accepted
        self._previous: dict[str, Reading] = {}  # each channel's last reading with a device time
        self._synchronised = False
        self.device_clocks: dict[str, DeviceClock] = {}

    def watch_clock(self, channel: str, *, stamps_sending: bool) -> None:
        """Judge this channel's device times by their arrival, and correct them."""
        shift_s = self._journal.tables["shifts"].get(channel, 0.0)
        self.device_clocks[channel] = DeviceClock(stamps_sending=stamps_sending, shift_s=shift_s)

    def begin(self, count: int) -> None:
        self._now_s = self._clock.now_s()
        offset_s = self._now_s - self._clock.monotonic_s()
        if abs(offset_s - self._offset_s) > _STEP_S:
            self._clock_stepped()
        self._offset_s = offset_s
        self._arrival = (None, 0.0)
        self._synchronised = self._clock.synchronised()
        ahead_s = _AHEAD_S if self._synchronised else _AHEAD_UNSYNCHRONISED_S
        self._latest_s = self._now_s + ahead_s if self._now_s >= EARLIEST_S else _YEAR_2100_S
        if self._serial - self._pruned_serial > _PACKETS_KEPT // 8:
            self._pruned_serial = self._serial
            self._forget_packets(self._serial - _PACKETS_KEPT)
        self._serial += count

    def new_session(self) -> None:
        """The broker starts its packet ids afresh and will repeat nothing."""
        self._forget_packets(self._serial + 1)

    def readings(
        self, channel: str, is_timed: bool, samples: Sequence[Sample], message: Message
    ) -> list[Reading]:
        """One channel's readings from one message."""
        times = [
            self._device_time_s(channel, sample, message, n) for n, sample in enumerate(samples)
        ]
        times, own_stamp = self._by_device_clock(channel, samples, times, message)
        wrong = [t for t in times if t is not None and not EARLIEST_S <= t <= self._latest_s]
        newest_wrong_s = max(wrong, default=0.0)
        readings = []
        taken: set[float] = set()
        for n, ((value, when, frame), time_s) in enumerate(zip(samples, times, strict=True)):
            if time_s is not None and EARLIEST_S <= time_s <= self._latest_s:
                if message.retained and isinstance(when, AmbiguousTime):
                    continue  # out of its sequence, nothing tells which hour it was
                reading = Reading(channel, time_s, value, own_stamp)
            elif message.retained:
                continue  # of unknown age
            else:
                # A clock that is set wrong still runs at the right rate, so keep the spacing.
                age_s = 0.0 if time_s is None else newest_wrong_s - time_s
                if age_s > 366 * 86400 or age_s in taken or time_s is None:
                    age_s = (len(samples) - 1 - n) * 1e-6
                taken.add(age_s)
                stamp = Stamp.REPLACED if is_timed or when is not None else Stamp.GATEWAY
                reading = Reading(channel, self._arrival_s(message) - age_s, value, stamp)
            if frame is not None:
                reading = self._first_copy(reading, f"{frame} {n}", message)
            if reading.time_s > _INVALID_S:
                readings.append(reading)
        return readings

    def _by_device_clock(
        self, channel: str, samples: Sequence[Sample], times: list[float | None], message: Message
    ) -> tuple[list[float | None], Stamp]:
        """The device's times, corrected if its clock is off, and None if that stands still."""
        device, (value, _, _), time_s = self.device_clocks.get(channel), samples[0], times[0]
        if not device or time_s is None or min(time_s, self._now_s) < EARLIEST_S:
            return times, Stamp.DEVICE
        if message.duplicate and self._journal.tables["packets"].get(_frozen_key(channel, message)):
            return [None], Stamp.REPLACED
        if len(times) == 1 and not (message.retained or message.duplicate or math.isnan(value)):
            _, stamp = device.place(time_s, value, self._now_s, self._synchronised)
            if device.shift_s != self._journal.tables["shifts"].get(channel, 0.0):
                self._journal.set("shifts", channel, device.shift_s or None, sync=True)
            if stamp == Stamp.REPLACED:
                self._remember(_frozen_key(channel, message), message, time_s)
                return [None], stamp
        return [t and device.shifted(t)[0] for t in times], device.shifted(time_s)[1]

    def _clock_stepped(self) -> None:
        """The sink may shift the times given so far, so later duplicates of those are dropped."""
        for key, (serial, _) in list(self._journal.tables["packets"].items()):
            if serial > self._first_serial and " " not in key:
                self._journal.set("packets", key, (serial, _INVALID_S))
        for table, frames in self._own_frames.items():
            for frame, row in list(self._journal.tables[table].items()):
                self._journal.set(table, frame, (_INVALID_S, *row[1:]) if frame in frames else row)

    def _device_time_s(
        self, channel: str, sample: Sample, message: Message, n: int
    ) -> float | None:
        value, when, _ = sample
        if isinstance(when, AmbiguousTime):
            key = f"{_packet_key(message)} {channel} {n}"
            when = self._recall(key, message) or self._resolve_ambiguous(channel, value, when)
            self._remember(key, message, when)
        if when is not None and not message.retained:
            if channel in self._previous and when < self._previous[channel].time_s:
                self._newest_first.add(channel)
            else:
                self._newest_first.discard(channel)
            self._previous[channel] = Reading(channel, when, value)
        return when

    def _resolve_ambiguous(self, channel: str, value: float, when: AmbiguousTime) -> float:
        first_s, second_s = when
        if abs(second_s - self._now_s) <= _AHEAD_S:
            return second_s
        previous = self._previous.get(channel)
        if second_s > self._now_s or previous is None:
            return first_s
        # A backlog, in either order: take the nearer to the reading before it.
        if previous.time_s in when:
            is_repeat = previous.value == value
            return first_s if (previous.time_s == first_s) == is_repeat else second_s
        difference_s = abs(first_s - previous.time_s) - abs(second_s - previous.time_s)
        is_first = difference_s < 0 if difference_s else channel in self._newest_first
        return first_s if is_first else second_s

    def _arrival_s(self, message: Message) -> float:
        """Now, but distinct for each message, and the same for one that is sent again."""
        if self._arrival[0] is message:
            return self._arrival[1]
        key = _packet_key(message)
        time_s = self._recall(key, message)
        if time_s is None:
            lead_s = self._last_arrival_s - self._now_s
            if -0.001 < lead_s < 60:  # beyond that, the clock was set back
                time_s = round(self._last_arrival_s + (0.001 if lead_s < 1 else 0.00001), 6)
            else:
                time_s = round(self._now_s, 6)
            self._last_arrival_s = time_s
            if message.packet_id:
                self._journal.set("clock", "arrival", time_s)
        self._remember(key, message, time_s)
        self._arrival = (message, time_s)
        return time_s

    def _recall(self, key: str, message: Message) -> float | None:
        row = self._journal.tables["packets"].get(key) if message.duplicate else None
        return row[1] if row else None

    def _remember(self, key: str, message: Message, time_s: float) -> None:
        if message.packet_id:
            self._journal.set("packets", key, (self._serial, time_s))

    def _forget_packets(self, before: int) -> None:
        rows = self._journal.tables["packets"]
        for key in list(takewhile(lambda key: rows[key][0] < before, rows)):
            self._journal.set("packets", key, None)

    def _first_copy(self, reading: Reading, frame: str, message: Message) -> Reading:
        """The reading as it was first stamped, if this frame has been seen."""
        table = f"frames {reading.channel}"
        rows = self._journal.tables[table]
        if reading.time_s <= _INVALID_S:
            return reading
        if row := rows.get(frame):
            first = Reading(reading.channel, *row)
            apart_s, newest = abs(reading.time_s - first.time_s), next(reversed(rows))
            if reading.stamp != Stamp.DEVICE:  # a copy can be any age
                is_retry = apart_s <= _RETRY_S or message.duplicate or frame == newest
            else:  # a device repeats only its newest frame
                is_newest = frame.rpartition(" ")[0] == newest.rpartition(" ")[0]
                is_retry = apart_s <= (_RETRY_S if is_newest else _COPY_S)
            if is_retry and first.value == reading.value:
                return first
            if message.retained:
                return reading
            for key in list(rows):  # the device has restarted, and counts from the start
                self._journal.set(table, key, None)
            self._own_frames.pop(table, None)
        self._journal.set(table, frame, reading[1:], sync=reading.stamp != Stamp.DEVICE)
        own = self._own_frames.setdefault(table, set())
        if reading.stamp != Stamp.DEVICE:
            own.add(frame)
        if len(rows) > _FRAMES_KEPT:
            own.discard(oldest := next(iter(rows)))
            self._journal.set(table, oldest, None)
        return reading


def _frozen_key(channel: str, message: Message) -> str:
    return f"{_packet_key(message)} {channel} frozen"


def _packet_key(message: Message) -> str:
    """A message that is sent again keeps its packet id (MQTT-4.4.0-1)."""
    return f"{message.packet_id:x}.{crc32(message.payload, crc32(message.topic.encode())):x}"
