"""Timestamps for a backlog of messages that carry none.

With arrival times, hours of use would fall into one second. So when a device with a regular
reporting interval resumes after a gap, its readings are held in the journal until the burst
ends. If their number matches the gap, they get the times at which they were due. Otherwise
it is unknown which are missing, and they keep their arrival times.
"""

from itertools import islice
from typing import NamedTuple

from nightflow_drivers.interface import Reading, Stamp
from nightflow_drivers.mqtt.journal import Journal

_MIN_PERIOD_S = 2.0
_JITTER = 0.1
_DRIFT = 0.01
_STEADY_INTERVALS = 3
_QUIET_S = 2.0
_MAX_HELD = 20_000
_PLACED_KEPT = 256  # for frames that are repeated much later
_PLACED_KEPT_S = 600.0  # for packets whose acknowledgement was lost
_ON_ARRIVAL = (Stamp.GATEWAY, Stamp.REPLACED)


class _Schedule(NamedTuple):
    """A device's last report, its mean interval, and how many intervals agreed with that."""

    last_s: float
    period_s: float = 0.0
    steady: int = 0

    def after(self, time_s: float) -> "_Schedule":
        interval_s = time_s - self.last_s
        if abs(interval_s - self.period_s) <= _JITTER * self.period_s:
            steady = min(self.steady + 1, 16)
            return _Schedule(time_s, self.period_s + (interval_s - self.period_s) / steady, steady)
        if self.steady > _STEADY_INTERVALS:  # one lost message does not reset the estimate
            return _Schedule(time_s, self.period_s, self.steady // 2)
        return _Schedule(time_s, interval_s, 1)


class Backlog:
    """Commit the journal between any call and the use of what it returns.

    `now_s` is any monotonic time.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._schedules = journal.tables["paces"]
        self._held = journal.tables["held"]
        self._placed = journal.tables["placed"]
        self._received_s = {row[0]: 0.0 for row in self._held.values()}
        self._placed_s = 0.0

    @property
    def is_full(self) -> bool:
        return len(self._held) > _MAX_HELD

    def restart_timers(self, now_s: float) -> None:
        """Call after a pause in our own reading, which must not be taken for the end of a burst."""
        self._received_s = dict.fromkeys(self._received_s, now_s)
        self._placed_s = now_s

    def hold_bursts(self, readings: list[Reading], now_s: float) -> list[Reading]:
        """Hold the readings that may belong to a backlog, and return the others."""
        if not any(each.stamp in _ON_ARRIVAL for each in readings):
            return readings
        passed = []
        for reading in readings:
            if reading.stamp not in _ON_ARRIVAL:
                passed.append(reading)
            elif (key := f"{reading.time_s!r} {reading.channel}") in self._placed:
                passed.append(Reading(*self._placed[key]))
            elif key not in self._held:
                if self._must_wait(reading):
                    self._received_s[reading.channel] = now_s
                    self._journal.set("held", key, tuple(reading), sync=True)
                else:
                    passed.append(reading)
        return passed

    def _must_wait(self, reading: Reading) -> bool:
        row = self._schedules.get(reading.channel)
        if row is None:
            self._journal.set("paces", reading.channel, tuple(_Schedule(reading.time_s)))
            return False
        schedule = _Schedule(*row)
        if reading.time_s <= schedule.last_s:  # a repeat, or a clock that was set back
            if reading.time_s < schedule.last_s - 86400:
                self._journal.set("paces", reading.channel, None)
            return False
        is_steady = schedule.steady >= _STEADY_INTERVALS and schedule.period_s >= _MIN_PERIOD_S
        was_silent = reading.time_s - schedule.last_s > (2 - _JITTER) * schedule.period_s
        if reading.channel in self._received_s or (is_steady and was_silent):
            return True
        self._journal.set("paces", reading.channel, tuple(schedule.after(reading.time_s)))
        return False

    def release(self, now_s: float, *, everything: bool = False) -> list[Reading]:
        """The readings of bursts that are over. Call `confirm` once they are durable."""
        over = {
            channel: [key for key, row in self._held.items() if row[0] == channel]
            for channel, received_s in self._received_s.items()
            if everything
            or now_s - received_s >= min(_QUIET_S, self._schedule(channel).period_s / 2)
        }
        released = []
        for channel, keys in over.items():
            del self._received_s[channel]
            schedule = self._schedule(channel)
            placed = _place([Reading(*self._held[key]) for key in keys], schedule)
            for key, reading in zip(keys, placed, strict=True):
                self._journal.set("held", key, None)
                self._journal.set("placed", key, tuple(reading), sync=True)
            # A lone reading may be the first at a longer interval.
            last_s = placed[-1].time_s
            schedule = (
                schedule.after(last_s) if len(placed) == 1 else schedule._replace(last_s=last_s)
            )
            self._journal.set("paces", channel, tuple(schedule))
            self._journal.set("backlog", "unconfirmed", True)
            self._placed_s = now_s
            released += placed
        return released

    def unconfirmed(self) -> list[Reading]:
        """Readings that an earlier run released, and may not have stored."""
        is_unconfirmed = self._journal.tables["backlog"].get("unconfirmed")
        return [Reading(*row) for row in self._placed.values()] if is_unconfirmed else []

    def confirm(self, now_s: float) -> None:
        """All that was released is durable."""
        if self._journal.tables["backlog"]:
            self._journal.set("backlog", "unconfirmed", None)
        kept = _PLACED_KEPT if now_s - self._placed_s > _PLACED_KEPT_S else _MAX_HELD
        for key in list(islice(self._placed, max(len(self._placed) - kept, 0))):
            self._journal.set("placed", key, None)

    def _schedule(self, channel: str) -> _Schedule:
        return _Schedule(*self._schedules.get(channel, (0.0,)))


def _place(burst: list[Reading], schedule: _Schedule) -> list[Reading]:
    count, gap_s = len(burst), burst[-1].time_s - schedule.last_s
    if count < 2 or schedule.period_s <= 0:
        return burst
    due = gap_s / schedule.period_s
    tolerance = min(
        _JITTER + _DRIFT * due, max(_JITTER, 900 / schedule.period_s)
    )  # at most 15 minutes
    if not -tolerance <= due - count <= 1 + tolerance:
        return burst
    step_s = min(max(schedule.period_s, gap_s / (count + 1)), gap_s / count)
    return [
        reading._replace(time_s=round(schedule.last_s + n * step_s, 6))
        for n, reading in enumerate(burst, 1)
    ]
