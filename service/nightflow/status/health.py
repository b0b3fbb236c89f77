"""What the drivers and outputs of this process last reported about channels and links."""

import logging
import math
import threading
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from nightflow.series.types import Mark
from nightflow.status.problems import Problems
from nightflow.store import channels
from nightflow.store.binary import Connection
from nightflow.store.channels import ChannelState
from nightflow.store.readings import AHEAD_S
from nightflow_drivers import Clock, Reading, Stamp

_OWN_LINKS = ("database", "spool")
_MAX_REASON = 300
_LOG_EVERY_S = 600  # a channel that flaps must not fill the journal
_log = logging.getLogger(__name__)


class LinkState(NamedTuple):
    error: str | None
    since_s: float


class Health:
    """Kept in memory, so that it is right with the database down. Logs changes only."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._logged_s: dict[str, float] = {}
        self._announced: set[str] = set()
        self._unsaved: dict[str, int] = {}
        self.stored_readings = 0  # since the start
        self.last: dict[str, Reading] = {}
        self.ended: dict[str, bool] = {}  # whether the last to arrive was the end of a value
        self.faults: dict[str, tuple[str, float]] = {}
        self.links: dict[str, LinkState] = {}
        self.problems = Problems(clock)
        self.problem = self.problems.report  # raises `service_fault`, or with None ends it

    def saw(self, readings: Sequence[Reading]) -> None:
        last, ended, now_s = self.last, self.ended, self._clock.now_s()
        for reading in readings:
            if math.isnan(reading[2]):
                if reading[0] not in last or reading[1] >= last[reading[0]][1]:
                    ended[reading[0]] = True
                continue
            before = last.get(reading[0])
            if reading[1] > now_s + AHEAD_S:  # silence counts from arrival
                time_s = now_s - AHEAD_S
                if before and time_s < before[1] <= now_s + AHEAD_S:  # it is still the newer
                    time_s = before[1]
                reading = Reading(reading[0], time_s, reading[2], reading[3] or Stamp.REPLACED)
            if before is None:
                with self._lock:  # a fault stored before a restart is over too
                    self._unsaved.setdefault(reading[0], 0)
            elif before[3] & Mark.REPEAT and reading[3] & Mark.UNBROKEN:  # a change on its way
                reading = reading._replace(time_s=max(reading[1], before[1]))
            is_newest = before is None or reading[1] >= before[1] or before[1] > now_s + AHEAD_S
            # Of two under one device's stamp the first stands, as it does in the database.
            if is_newest and (not before or reading[1] != before[1] or reading[3]):
                last[reading[0]] = reading
            if reading[0] in ended and (is_newest or reading[3] & Mark.FIRST):
                ended[reading[0]] = False
        if self.faults:
            with self._lock:
                good = {reading[0] for reading in readings if not math.isnan(reading[2])}
                for channel in good & self.faults.keys():
                    del self.faults[channel]
                    self._unsaved.setdefault(channel, 0)
                    self._recovered(f"channels.{channel}")

    def state(self, name: str, stored: ChannelState, now_s: float) -> ChannelState:
        """What the database knows of a channel, and what this process has seen since."""
        state, last, stored_s = stored, self.last.get(name), stored.last_s or 0
        if last and (last.time_s > stored_s + 1e-3 or stored_s > now_s + AHEAD_S):
            state = ChannelState(last.time_s, last.value, None, None, stored.errors)
        elif last and last.stamp and last.time_s > stored_s - 1e-3:
            state = state._replace(last_value=last.value)
        if fault := self.faults.get(name):
            state = state._replace(error=fault[0], error_since_s=fault[1])
        if name in self.ended and not (last and last.time_s + 1 < stored_s <= now_s):
            state = state._replace(has_ended=self.ended[name])
        return state

    def count_stored(self, readings: int) -> None:
        with self._lock:
            self.stored_readings += readings

    def fault(self, channel: str, reason: str) -> None:
        reason = _printable(reason)
        with self._lock:
            before = self.faults.get(channel)
            self.faults[channel] = (reason, before[1] if before else self._clock.now_s())
            self._unsaved[channel] = self._unsaved.get(channel, 0) + 1
            if before is None or before[0] != reason:
                self._failed(f"channels.{channel}", reason)

    def link(self, source: str, error: str | None) -> None:
        error = error and _printable(error)
        with self._lock:
            before = self.links.get(source)
            if before and (before.error is None) == (error is None):
                self.links[source] = LinkState(error, before.since_s)
                return
            self.links[source] = LinkState(error, self._clock.now_s())
            if error:
                self._failed(source, error)
            else:
                self._recovered(source)

    def forget_faults(self, kept_parts: Collection[str], kept_channels: Collection[str]) -> None:
        """After a reload: the parts that start anew report again whatever still fails."""
        kept = tuple(f"{name}." for name in (*_OWN_LINKS, *kept_parts))
        with self._lock:
            self._unsaved = dict.fromkeys(self.faults, 0) | self._unsaved
            self.faults = {name: it for name, it in self.faults.items() if name in kept_channels}
            self.links = {
                name: it for name, it in self.links.items() if f"{name}.".startswith(kept)
            }

    def save_faults(self, connection: Connection, ids: Mapping[str, int]) -> None:
        """Store the faults that have changed, or keep them for the next call."""
        with self._lock:
            unsaved, self._unsaved = self._unsaved, {}
            states = {}
            for name in unsaved.keys() & ids.keys():
                reason, since_s = self.faults.get(name) or (None, None)
                states[ids[name]] = ChannelState(None, None, reason, since_s, unsaved[name])
        try:
            if not states or channels.save_faults(connection, states):
                unsaved = {}
        finally:
            with self._lock:
                for name, errors in unsaved.items():
                    self._unsaved[name] = self._unsaved.get(name, 0) + errors

    def _failed(self, place: str, reason: str) -> None:
        now_s = self._clock.monotonic_s()
        if now_s - self._logged_s.get(place, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_s[place] = now_s
            self._announced.add(place)
            _log.warning("%s: %s", place, reason)

    def _recovered(self, place: str) -> None:
        if place in self._announced:
            self._announced.remove(place)
            _log.info("%s: working again", place)


def _printable(text: str) -> str:
    """A reason may quote a device's bytes."""
    if text.isprintable() and len(text) <= _MAX_REASON:
        return text  # with its code
    return "".join(sign if sign.isprintable() else "?" for sign in text[:_MAX_REASON])
