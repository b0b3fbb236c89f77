"""What the method gives for a zone."""

from dataclasses import dataclass, field
from typing import Literal

from typing_extensions import TypedDict

from nightflow.arrays import State
from nightflow.language.release_1_0_0 import stored_message
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import Code

Status = Literal["ok", "below_reference", "not_applicable", "insufficient_data"]
EventKind = Literal["leak_rise", "leak_drop", "burst"]
FindingKind = Literal[
    "meter_frozen",
    "no_flow",
    "reverse_flow",
    "pressure_fault",
    "pressure_change",
    "clock_shift",
    "transfer",
    "intermittent_supply",
    "pump_cycling",
    "learning",
]


class Day(TypedDict):
    """One local day, as it is stored and served. None means unknown; there is no NaN."""

    date: str
    status: Status
    reason: str
    supplied_m3: float | None
    k_night: float | None
    k_reference: float | None
    formula: int
    leak_m3: float | None
    leak_percent: float | None
    best_leak_m3: float | None
    best_low_m3: float | None
    best_high_m3: float | None
    # Later days and calibrations revise these, so `restated.restate` finds them apart.
    restated_leak_m3: float | None
    restated_low_m3: float | None
    restated_high_m3: float | None
    restated_calibrated: bool
    calibrated: bool
    warnings: list[str]
    # The rest lets a person redo the day by hand.
    hours: float
    coverage: float
    night_flow_m3h: float | None
    day_flow_m3h: float | None
    lowest_flow_m3h: float | None  # of the night, in a zone so small that it shows the leak
    lowest_span_h: float | None  # the time over which that flow is a mean
    night_head_m: float | None
    day_head_m: float | None
    k_leak: float | None
    # `reason` and `warnings` for programs and for translation.
    reason_code: Code
    warning_codes: list[Code]


def with_codes(day: Day) -> Day:
    """A stored day. One of release 1.0.0 has only its sentences."""
    if "reason_code" not in day:
        day["restated_leak_m3"] = day["restated_low_m3"] = day["restated_high_m3"] = None
        day["lowest_flow_m3h"] = day["lowest_span_h"] = None
        day["restated_calibrated"] = False
        day["reason_code"] = stored_message(day["reason"]).coded
        day["warning_codes"] = [stored_message(warning).coded for warning in day["warnings"]]
    return day


@dataclass(frozen=True)
class Event:
    """A change in a zone's leakage."""

    kind: EventKind
    raised_at_s: float  # the end of the last hour that was needed
    started_at_s: float
    size_m3h: float  # always positive
    evidence: str = ""


@dataclass(frozen=True)
class Finding:
    """What else than a leak explains or spoils a zone's data.

    `kind` and `raised_at_s` identify it, and only `ended_at_s` ever changes: a fault that comes
    back within two days is the same finding, and its end is taken back.
    """

    kind: FindingKind
    raised_at_s: float  # the end of the last hour that was needed
    started_at_s: float
    ended_at_s: float | None  # None while it lasts
    evidence: str  # what was seen, and what to check
    subject: str = ""  # the channels or the neighbour that it names


@dataclass(frozen=True)
class ZoneResult:
    days: list[Day]
    events: list[Event]
    state: State | None  # as at the start of the checkpoint day, if one was asked for
    # Those raised in this run, and those that the state from which it resumed still followed.
    findings: list[Finding] = field(default_factory=list)
    believed: ZoneHours | None = field(default=None, compare=False)  # the hours that were used
    # For `hourly.are_ordinary`, if the rest of the calendar's last day can be judged by it.
    outlook: State | None = field(default=None, compare=False)
