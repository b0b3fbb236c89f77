"""An alarm as every output sees it."""

from dataclasses import dataclass, field
from typing import Literal

from nightflow.language.release_1_0_0 import stored_message
from nightflow_drivers.messages import Code, Message

Kind = Literal[
    "leak_threshold",
    "leak_rise",
    "burst",
    "pressure_high",
    "pressure_low",
    "channel_silent",
    "channel_fault",
    "no_estimate",
    "link_down",
    "spool_filling",
    "disk_filling",
    "readings_dropped",
    "meter_fault",
    "pressure_fault",
    "clock_shift",
    "service_fault",
]
Severity = Literal["warning", "critical"]
AlarmState = Literal[
    "normal",
    "unacknowledged",
    "acknowledged",
    "returned_unacknowledged",
    "shelved",
    "suppressed",
    "out_of_service",
]
Action = Literal[
    "raised",
    "raised_again",
    "escalated",
    "eased",
    "cleared",
    "acknowledged",
    "commented",
    "shelved",
    "unshelved",
    "suppressed",
    "unsuppressed",
    "out_of_service",
    "in_service",
    "retired",
    "delivered",
    "undelivered",
]
NoticeEvent = Literal["raised", "escalated", "repeated", "cleared", "test"]

ANNUNCIATED: tuple[AlarmState, ...] = ("unacknowledged", "acknowledged", "returned_unacknowledged")
"""The states that an operator's list shows."""


@dataclass(frozen=True)
class Figures:
    """What an alarm's message says, for those who word it otherwise. None: it does not apply."""

    figure: str | None = None  # what `value` is, such as "leak_percent"
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
    since_s: float | None = None
    date: str | None = None  # the day that was judged
    nights: int | None = None
    # That day's best estimate and its 90% interval.
    best_leak_m3: float | None = None
    best_low_m3: float | None = None
    best_high_m3: float | None = None
    calibrated: bool | None = None
    channels: int | None = None  # how many it stands for
    # A driver's error, a day's reason or an event's evidence. Its code is in the message.
    reason: str | None = field(default=None, compare=False)
    instrument: str | None = None  # the channels that a finding names
    provisional: bool | None = None  # whether `value` is last night's, before its day has ended


@dataclass(frozen=True)
class Remark:
    time_s: float
    author: str
    comment: str


@dataclass(frozen=True)
class Alarm:
    id: int
    kind: Kind
    zone: str | None
    subject: str  # the zone, channel or link that it is about
    severity: Severity
    state: AlarmState
    active: bool
    acknowledged: bool
    message: str
    raised_at_s: float
    changed_at_s: float
    figures: Figures = Figures()
    zones: tuple[str, ...] = ()  # all that it concerns
    shelved_until_s: float | None = None
    # The last operator who acted on it, and that operator's comment.
    author: str | None = None
    comment: str = ""
    message_code: Code | None = field(default=None, hash=False)  # None as release 1.0.0 stored it
    remarks: tuple[Remark, ...] = ()  # the last few comments, oldest first
    ended_at_s: float | None = None  # when its cause ended

    @property
    def coded_message(self) -> Message:
        return stored_message(self.message, self.message_code)


@dataclass(frozen=True)
class Notice:
    id: str  # the same at every attempt
    event: NoticeEvent
    time_s: float
    alarm: Alarm
