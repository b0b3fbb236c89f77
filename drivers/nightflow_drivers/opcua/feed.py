"""One channel's samples as readings, with the gaps between connections filled. No I/O.

History lists changes, so its silence may be a steady value or a time when nothing was recorded.
A value is carried over a silence only where the history shows that it was being kept: from a
value at or before the gap's start, not across a restart of the server, and up to the present one.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from nightflow_drivers import Clock, DeviceClock, Reading, Stamp
from nightflow_drivers.opcua.session import Sample

CLOCK_ERROR_S = 300.0  # a clock that is off by more would misplace the history
_APART_S = 0.01
_AFTER_END_S = 0.5  # past the row with which the service ended the hold


class Position(NamedTuple):
    """How far a channel has been read, by the gateway's clock."""

    sent_s: float = 0.0  # the stamp of the last sample
    watched_s: float = 0.0  # until when a change would have been sent
    shift_s: float = 0.0  # the correction of the source's clock


class Feed:
    def __init__(self, name: str, position: Position, clock: Clock) -> None:
        self.name, self._clock = name, clock
        self.sent_s, self.watched_s = position.sent_s, position.watched_s
        if self.watched_s > clock.now_s() + CLOCK_ERROR_S:  # our clock has been set back
            self.sent_s = self.watched_s = 0.0
        self.device = DeviceClock(shift_s=position.shift_s)
        self.is_live = False

    @property
    def position(self) -> Position:
        return Position(self.sent_s, self.watched_s, self.device.shift_s)

    def reading(self, sample: Sample) -> Reading:
        """Of a notification. The first of a connection may be old, and says nothing of clocks."""
        now_s = self._clock.now_s()
        if sample.time_s is None:
            time_s, stamp = now_s, Stamp.GATEWAY
        elif self.is_live and not sample.fault:
            is_set = self._clock.synchronised()
            time_s, stamp = self.device.place(sample.time_s, sample.value, now_s, is_set)
        else:
            time_s, stamp = self.device.shifted(sample.time_s)
            # Bad quality often comes under the stamp of the last good value.
            if time_s > now_s + CLOCK_ERROR_S or (sample.fault and time_s <= self.sent_s):
                time_s, stamp = now_s, Stamp.REPLACED
        self.is_live, self.sent_s = True, min(time_s, now_s + CLOCK_ERROR_S)
        return Reading(self.name, time_s, sample.value, stamp)

    def end(self) -> Reading:
        """The subscription is over."""
        self.watched_s, self.is_live = max(self._clock.now_s(), self.sent_s + _APART_S), False
        return Reading(self.name, self.watched_s, math.nan, Stamp.GATEWAY)

    def heard(self) -> None:
        """The subscription lived until now."""
        if self.is_live:
            self.watched_s = max(self._clock.now_s(), self.sent_s)


class Gap:
    """The time since a feed was last watched. All times here are by the server's clock."""

    def __init__(self, feed: Feed, oldest_s: float, until_s: float, started_s: float) -> None:
        self._feed, self.until_s, self._started_s = feed, until_s, started_s
        shift_s = feed.device.shift_s
        self._known_s = max(feed.sent_s - shift_s, oldest_s)
        self._resume_s = max(feed.watched_s - shift_s, self._known_s) + _AFTER_END_S
        self.first_s = self._known_s - _APART_S
        self._last_s, self._value = -math.inf, math.nan

    def readings(self, page: Iterable[Sample]) -> list[Reading]:
        rows: list[Reading] = []
        for time_s, value, _ in page:
            if time_s is not None and self._last_s < time_s <= self.until_s:
                rows += self._up_to(time_s)
                if time_s > self._known_s:
                    rows.append(self._reading(time_s, value))
                self._last_s, self._value = time_s, value
            elif math.isnan(value) and (time_s or 0) <= self._last_s:
                rows += self._end()  # quality turned bad, and it is not known when
        return rows

    def close(self, present: Sample | None) -> list[Reading]:
        """What joins the history to the present value. None: it could not be read to its end."""
        if present and not present.fault and self._reaches(present):
            rows = self._up_to(self.until_s)
            if self._last_s < self.until_s and not math.isnan(self._value):
                rows.append(self._reading(self.until_s, self._value))
            return rows
        return self._end()

    def _reaches(self, present: Sample) -> bool:
        is_recorded = self._last_s >= (present.time_s or math.inf) - _APART_S
        return is_recorded or present.value == self._value

    def _up_to(self, time_s: float) -> list[Reading]:
        """What is known between the last value and this time."""
        if self._last_s < self._started_s <= time_s:
            return self._end()
        if self._last_s < self._resume_s < time_s and not math.isnan(self._value):
            return [self._reading(self._resume_s, self._value)]
        return []

    def _end(self) -> list[Reading]:
        was_held = self._last_s > self._known_s and not math.isnan(self._value)
        self._value = math.nan
        return [self._reading(self._last_s + _APART_S / 10, math.nan)] if was_held else []

    def _reading(self, sent_s: float, value: float) -> Reading:
        time_s, stamp = self._feed.device.shifted(sent_s)
        self._feed.sent_s = time_s
        return Reading(self._feed.name, time_s, value, stamp)
