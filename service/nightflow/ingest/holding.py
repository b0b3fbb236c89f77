"""Watching the sources that report by exception, so that their holds can be stored.

Each reading is marked with whether its source lived since the one before. While the source lives
its value is stored again every `REPEAT_S`, and a NaN is stored when it ends. So the stored rows
never claim more than was known, even if this process is killed.
"""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nightflow.config import Config
from nightflow.series.holds import OVERDUE_S, REPEAT_S, UNCONFIRMED_S, unconfirmed_s
from nightflow.series.types import Mark
from nightflow_drivers import Clock, Reading, Stamp

_QUIET_S = 2.0  # after a reading, before its value is taken for the present one: more may follow
_APART_S = 1e-3


@dataclass
class _Hold:
    value: float
    sent_s: float  # the stamp of the source's latest reading
    mark: Mark  # of that reading
    arrived_s: float  # monotonic
    stored_s: float  # the time of the latest row
    is_overtaken: bool = False  # that row repeats an older value
    late_s: float = math.inf  # the stamp of the last reading that came out of order


class HoldTracker:
    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._holds: dict[str, _Hold] = {}
        self.adopt(config)

    def adopt(self, config: Config) -> None:
        # How long each watched channel may be silent: for ever, if its protocol tells of a death.
        limits_s: dict[str, float] = {}
        for name, source in config.channel_sources.items():
            channel = config.channels[name]
            if source.reports_by_exception(name):
                by_default = channel.kind != "volume" and channel.stamps == "start"
                if by_default if channel.on_change is None else channel.on_change:
                    limits_s[name] = math.inf
            elif channel.on_change and not source.poll_s:
                limits_s[name] = unconfirmed_s(channel)
        self._every_s = {name: min(REPEAT_S, config.silent_after_s(name) / 2) for name in limits_s}
        self.limits_s = limits_s

    def marked(self, readings: Sequence[Reading]) -> Sequence[Reading]:
        if not self.limits_s:
            return readings
        marked: list[Reading] = []
        with self._lock:
            for reading in readings:
                marked += self._mark(reading) if reading.channel in self.limits_s else [reading]
        return marked

    def ends(self, channels: Iterable[str]) -> list[Reading]:
        """The readings that end these channels' holds now."""
        with self._lock:
            return [self._end(name) for name in channels if name in self._holds]

    def repeats(self) -> list[Reading]:
        """The held values that are due to be stored again."""
        now_s, monotonic_s = self._clock.now_s(), self._clock.monotonic_s()
        due = []
        with self._lock:
            for name, hold in self._holds.items():
                wait_s = _APART_S if hold.is_overtaken else self._every_s.get(name, REPEAT_S)
                is_quiet = _QUIET_S <= monotonic_s - hold.arrived_s <= self.limits_s.get(name, 0)
                if is_quiet and now_s - hold.stored_s >= wait_s:
                    due.append(Reading(name, now_s, hold.value, _stamp(hold, now_s) | Mark.REPEAT))
                    hold.stored_s, hold.is_overtaken = now_s, False
        return due

    def clock_stepped(self) -> None:
        with self._lock:
            for hold in self._holds.values():
                hold.sent_s = hold.stored_s = self._clock.now_s() - REPEAT_S

    def _mark(self, reading: Reading) -> list[Reading]:
        name, time_s, value, stamp = reading
        hold = self._holds.get(name)
        if time_s > self._clock.now_s() + REPEAT_S:  # no telling from when it holds
            return [self._end(name), reading] if hold else [reading]
        is_value = not math.isnan(value)
        if hold and time_s < hold.sent_s - (OVERDUE_S if is_value else 0):  # stored and forwarded
            mark = Mark.UNBROKEN if hold.late_s < time_s else Mark.FIRST
            hold.late_s = time_s
            return [reading._replace(stamp=stamp | mark)]
        mark = Mark.FIRST if not hold else hold.mark if time_s == hold.sent_s else Mark.UNBROKEN
        marked = [reading._replace(stamp=stamp | mark)]
        if is_value:
            stored_s = max(time_s, hold.stored_s) if hold else time_s
            arrived_s = self._clock.monotonic_s()
            self._holds[name] = _Hold(value, time_s, mark, arrived_s, stored_s, stored_s > time_s)
        elif hold and hold.stored_s >= time_s:
            marked.append(self._end(name))
        else:
            self._holds.pop(name, None)
        return marked

    def _end(self, name: str) -> Reading:
        hold = self._holds.pop(name)
        time_s = max(self._clock.now_s(), hold.stored_s + _APART_S)
        return Reading(name, time_s, math.nan, _stamp(hold, time_s))


def _stamp(hold: _Hold, time_s: float) -> int:
    """Of a row that the gateway adds. A first reading's old stamp is from before it watched."""
    longest_s = UNCONFIRMED_S if hold.mark == Mark.UNBROKEN else OVERDUE_S
    return Stamp.GATEWAY | (Mark.UNBROKEN if time_s - hold.stored_s <= longest_s else Mark.FIRST)
