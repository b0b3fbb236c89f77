"""Judging a device's clock by when its readings arrive. No I/O.

A backlog's stamps advance faster than its arrivals, and a wrong clock's keep step with them. So
only an offset that stays the same over several arrivals is taken for the clock's.
"""

from typing import NamedTuple

from nightflow_drivers.interface import Stamp
from nightflow_drivers.messages import Message, joined, message

_TOLERATED_S = 300.0
_FAR_AHEAD_S = 900.0
_STEADY_READINGS, _STEADY_S = 4, 30.0
_ZONE_STEP_S, _ZONE_ERROR_S, _WIDEST_ZONES_S = 1800.0, 120.0, 26 * 3600.0
_APART_S = 0.5

_AHEAD = message("clock.ahead", "Its time stamps are {n:.0f} min ahead of their arrival.")
_BEHIND = message("clock.behind", "Its time stamps are {n:.0f} min behind their arrival.")
_CORRECTED = message(
    "clock.corrected", "They are corrected by that. Set the device's clock or its time zone."
)
_UNCORRECTED = message(
    "clock.uncorrected",
    "Its night may be misplaced. Check the clock and time zone of the device and of the gateway.",
)
_FROZEN = message(
    "clock.frozen", "Its clock stands still, so its readings are given their time of arrival."
)


class _Run(NamedTuple):
    """Consecutive readings with much the same offset."""

    began_s: float
    least_s: float
    most_s: float
    readings: int = 1


class DeviceClock:
    """One channel's. `error` says what is wrong with it, for `Sink.clock_error`.

    With `stamps_sending`, a stamp is the moment of sending. Otherwise it may lag by an interval,
    and a steady lag may be the route's, so only that of a wrong time zone is corrected.
    Without `corrects`, an offset is only reported. `shift_s` is a correction found earlier.
    """

    def __init__(
        self, *, stamps_sending: bool = False, corrects: bool = True, shift_s: float = 0.0
    ) -> None:
        self._stamps_sending, self._corrects = stamps_sending, corrects
        self.shift_s = shift_s
        self._offset_error = _described(-shift_s, _CORRECTED) if shift_s else None
        self._run: _Run | None = None
        self._last = (float("nan"), 0.0, 0.0)  # stamp, value and arrival
        self._changes = 0  # of the value, under the last stamp
        self._is_frozen = False

    @property
    def error(self) -> Message | None:
        return _FROZEN if self._is_frozen else self._offset_error

    def place(
        self, time_s: float, value: float, now_s: float, synchronised: bool
    ) -> tuple[float, Stamp]:
        """The time of a reading that has just arrived alone. `synchronised` is of our own clock."""
        last_s, last_value, arrived_s = self._last
        self._last = (time_s, value, now_s)
        if time_s != last_s:
            self._changes, self._is_frozen = 0, False
            self._follow(time_s - now_s, now_s, synchronised, time_s < last_s - _TOLERATED_S)
        elif value != last_value:
            # Two quick readings may share a coarse stamp, and a sender may try to correct one.
            self._changes += 1
            is_later = self._corrects and now_s - arrived_s >= _APART_S
            self._is_frozen |= is_later or self._changes > 1
        return (now_s, Stamp.REPLACED) if self._is_frozen else self.shifted(time_s)

    def shifted(self, time_s: float) -> tuple[float, Stamp]:
        """The time of a reading that tells nothing of the clock: one of a log, or an old one."""
        return time_s + self.shift_s, Stamp.CORRECTED if self.shift_s else Stamp.DEVICE

    def _follow(self, offset_s: float, now_s: float, synchronised: bool, went_back: bool) -> None:
        is_reset = went_back and self.shift_s < 0
        if self.shift_s and (is_reset or offset_s + self.shift_s > _TOLERATED_S):
            self.shift_s, self._offset_error = 0.0, None  # the clock has been set
        if not self.shift_s and abs(offset_s) <= _TOLERATED_S:
            self._offset_error = None
        elif not self.shift_s and offset_s > _FAR_AHEAD_S and not self._corrects:
            self._offset_error = _described(offset_s, _UNCORRECTED)
        run = self._run = _extended(self._run, offset_s, now_s)
        if run.readings >= _STEADY_READINGS and now_s - run.began_s >= _STEADY_S:
            self._judge(run.most_s, (now_s - run.began_s) / (run.readings - 1), synchronised)

    def _judge(self, offset_s: float, interval_s: float, synchronised: bool) -> None:
        if self.shift_s and abs(offset_s + self.shift_s) <= _ZONE_ERROR_S:
            return
        lag_s = _TOLERATED_S + (0 if self._stamps_sending else 1.5 * interval_s)
        self.shift_s, self._offset_error = 0.0, None
        if -lag_s <= offset_s <= _TOLERATED_S:
            return
        zones_s = round(offset_s / _ZONE_STEP_S) * _ZONE_STEP_S
        if self._corrects:
            if abs(offset_s - zones_s) <= _ZONE_ERROR_S and abs(zones_s) <= _WIDEST_ZONES_S:
                self.shift_s = -zones_s
            elif synchronised and (offset_s > 0 or self._stamps_sending):
                self.shift_s = -float(round(offset_s))
        self._offset_error = _described(offset_s, _CORRECTED if self.shift_s else _UNCORRECTED)


def _extended(run: _Run | None, offset_s: float, now_s: float) -> _Run:
    if run:
        least_s, most_s = min(run.least_s, offset_s), max(run.most_s, offset_s)
        if most_s - least_s <= min(2 + 0.1 * (now_s - run.began_s), _ZONE_ERROR_S):
            return _Run(run.began_s, least_s, most_s, run.readings + 1)
    return _Run(now_s, offset_s, offset_s)


def _described(offset_s: float, outcome: Message) -> Message:
    wording = _AHEAD if offset_s > 0 else _BEHIND
    return joined(wording.format(n=round(abs(offset_s) / 60)), outcome)
