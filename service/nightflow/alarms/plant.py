"""Rules on present readings: silent and faulty channels, and the head."""

from collections.abc import Sequence
from typing import NamedTuple

from nightflow.alarms.record import Clear, Finding, Input, Record
from nightflow.alarms.settings import Alarms
from nightflow.alarms.types import Figures, Severity
from nightflow_drivers.messages import Message, as_message, message

STEADY_S = 300.0
_LONGEST_FAULT_S = 900.0  # a slow sender's error need not wait for the silence limit
_NEVER_READ = message("alarm.never_read", "No reading has ever come.")
_FAULT = message("alarm.channel_fault", "It cannot be read: {error}.")
_DEVICE_FAULT = message("alarm.device_fault", "None of its {n} channels can be read: {error}.")
_HIGH = message("alarm.pressure_high", "The head is {n:.1f} m; the upper limit is {limit} m.")
_LOW = message("alarm.pressure_low", "The head is {n:.1f} m; the lower limit is {limit} m.")


class Heard(NamedTuple):
    """What is known of a channel."""

    last_s: float | None
    is_good: bool  # the last reading is not stale
    error: str | None
    error_since_s: float | None
    silent_after_s: float

    @property
    def is_failing(self) -> bool:
        """An error that no reading has followed, in this process or another."""
        if self.error is None:
            return False
        return not self.is_good or (self.error_since_s or 0) >= (self.last_s or 0)


def has_returned(record: Record, channels: Sequence[Heard]) -> bool:
    """Whether a present reading has come since the alarm. An import of old ones is not that."""
    last_s = max((each.last_s or 0 for each in channels if each.is_good), default=None)
    return last_s is not None and last_s != record.cause_s


def silence(heard: Heard, severity: Severity, watched_s: float, now_s: float) -> Finding | None:
    """The channel has had the chance to report since `watched_s`."""
    limit_s = heard.silent_after_s
    if now_s - max(heard.last_s or 0, watched_s) <= limit_s:
        return None
    figures = Figures("silence_s", None, limit_s, "s", heard.last_s or watched_s)
    text = _NEVER_READ if heard.last_s is None else _silent_for(limit_s)
    return Finding(severity, text, figures, heard.last_s, steady_s=STEADY_S)


def fault(
    channels: Sequence[Heard], severity: Severity, watched_s: float, now_s: float
) -> Finding | None:
    """Of one channel, or of all those of a device. Each is failing."""
    since_s = max(each.error_since_s or 0 for each in channels)
    last_s = max(each.last_s or 0 for each in channels) or None
    delay_s = min(channels[0].silent_after_s, _LONGEST_FAULT_S)
    if now_s - max(since_s, last_s or 0, watched_s) <= delay_s:
        return None
    error, count = channels[0].error, len(channels)
    text = (_FAULT if count == 1 else _DEVICE_FAULT).format(n=count, error=as_message(error or ""))
    figures = Figures(since_s=since_s or None, channels=count, reason=error)
    return Finding(severity, text, figures, last_s, steady_s=STEADY_S)


def pressure(
    record: Record,
    settings: Alarms,
    reading: tuple[float, float] | None,
    beyond: dict[Severity, float],
    now_s: float,
) -> tuple[Input | None, dict[Severity, float]]:
    """`reading` is a good head and its time. `beyond` holds since when each level is passed."""
    if reading is None:
        return None, {}
    head_m, time_s = reading
    is_high = record.kind == "pressure_high"
    limit = settings.head_high_m if is_high else settings.head_low_m
    passed = limit.passed(head_m, record.held, settings.head_deadband_m)
    levels = limit.levels[limit.levels.index(passed) :] if passed else []
    beyond = {severity: min(beyond.get(severity, now_s), now_s) for severity, _ in levels}
    if time_s < record.turned_s <= now_s:
        return None, beyond  # another process may have seen a later reading
    for severity, level in levels:
        if now_s - beyond[severity] >= settings.head_delay_s or record.held in (
            severity,
            "critical",
        ):
            since_s = record.figures.since_s if record.active else min(beyond.values())
            text = (_HIGH if is_high else _LOW).format(n=round(head_m, 1), limit=level)
            figures = Figures("head_m", round(head_m, 2), level, "m", since_s)
            return Finding(severity, text, figures, time_s, steady_s=STEADY_S), beyond
    return None if levels else Clear(), beyond


def _silent_for(seconds: float) -> Message:
    if seconds >= 7200:
        return message("alarm.silent_hours", "No reading for over {n} hours.", n=seconds / 3600)
    if seconds >= 120:
        return message("alarm.silent_minutes", "No reading for over {n} minutes.", n=seconds / 60)
    return message("alarm.silent_seconds", "No reading for over {n} seconds.", n=seconds)
