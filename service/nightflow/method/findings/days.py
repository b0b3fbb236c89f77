"""Puts what the checks found into the days' records."""

import numpy as np

from nightflow.method import messages
from nightflow.method.findings.evidence import Cause, kind_of
from nightflow.method.findings.screening import Screened
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, Status
from nightflow_drivers.messages import Message

_REASONS: dict[int, tuple[Status, Message]] = {
    Cause.FROZEN: ("insufficient_data", messages.FROZEN),
    Cause.MARKER: ("insufficient_data", messages.FROZEN),
    Cause.DEAD: ("insufficient_data", messages.DEAD_METER),
    Cause.NO_FLOW: ("not_applicable", messages.STOPPED),
    Cause.REVERSE: ("not_applicable", messages.REVERSED),
    Cause.INTERMITTENT: ("not_applicable", messages.INTERMITTENT),
    Cause.CYCLING: ("not_applicable", messages.CYCLING),
    Cause.LATE_CLOCK: ("not_applicable", messages.OUT_OF_STEP),
}


def explain(days: list[Day], screened: Screened, zone: ZoneMethod) -> None:
    """Say why a day has no estimate, or what to know of the one that it has."""
    calendar = screened.hours.calendar
    faulty = calendar.day[screened.flow_fault + screened.head_fault > 0]
    for row in sorted({*faulty.tolist(), *np.flatnonzero(screened.shift_h[1:]).tolist()}):
        if row < len(days):
            _explain_day(days[row], screened, row, zone)
    for row in screened.late_nights:
        if days[row]["leak_m3"]:
            days[row]["warnings"].append(messages.NEW_YEAR)


def warn_of_transfers(days: list[Day], screened: Screened) -> None:
    calendar = screened.hours.calendar
    for entry in screened.log.entries:
        if kind_of(entry.cause) == "transfer":
            ends_s = calendar.edges_s[calendar.day_starts[1 : len(days) + 1]]
            for day, end_s in zip(days, ends_s.tolist(), strict=True):
                if entry.is_open(end_s) and day["leak_m3"] is not None:
                    day["warnings"].append(messages.TRANSFER)


def _explain_day(day: Day, screened: Screened, row: int, zone: ZoneMethod) -> None:
    span = slice(*screened.hours.calendar.day_starts[row : row + 2])
    warnings, faults = day["warnings"], screened.flow_fault[span]
    if count := np.count_nonzero(faults):
        status, reason = _REASONS[int(np.bincount(faults)[1:].argmax()) + 1]
        if reason is messages.STOPPED:
            reason = messages.NO_FLOW if count == len(faults) else reason.format(count=count)
        if day["leak_m3"] is None:
            day["status"], day["reason"], day["reason_code"] = status, reason, reason.coded
        else:
            warnings.append(reason)
    if day["leak_m3"] is None:
        return
    if messages.SILENT_PRESSURE in warnings and screened.head_fault[span].any():
        warnings[warnings.index(messages.SILENT_PRESSURE)] = messages.BAD_PRESSURE
    if shift_h := screened.shift_h[row + 1]:
        warnings.append(messages.SHIFTED.format(start=(zone.night_start_h + shift_h) % 24))
