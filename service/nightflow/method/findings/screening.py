"""Runs the checks over a zone's days, and takes out the hours that they do not believe."""

from dataclasses import dataclass, replace
from math import isnan
from typing import Any

import numpy as np

from nightflow.arrays import Bools, Floats, Ints, State
from nightflow.method.daytypes import day_types
from nightflow.method.findings.clock import ClockCheck
from nightflow.method.findings.dead_meter import DeadMeterCheck
from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.flow import FlowCheck, check_meter
from nightflow.method.findings.head import HeadCheck
from nightflow.method.findings.log import Log
from nightflow.method.findings.memory import Memory, Repeats, Today, middle
from nightflow.method.findings.supply import SupplyCheck
from nightflow.method.settings import ZoneMethod
from nightflow.series.types import Flag, ZoneHours

_SATURDAY = 5
_PLAIN_DAYS = np.tile(np.arange(24), 2)
_UNMEASURED = [Cause.FROZEN, Cause.MARKER, Cause.DEAD]  # not even the volume is known
_DAILY = {"learning", "transfer", "pressure_change"}  # no hourly check looks at these


@dataclass(frozen=True, eq=False)
class Screened:
    """A zone's hours without those that cannot be believed."""

    hours: ZoneHours  # as known at each day's end, and moved back by any shift of the clock
    live: ZoneHours  # as known at each hour's end, for what is raised within a day
    flow_fault: Ints  # each hour's `Cause`, or 0
    head_fault: Ints
    shift_h: Ints  # how late the pattern comes as each day starts, and after the last
    late_nights: list[int]  # the days on which New Year kept the night high
    log: Log
    state: State | None  # of the checks, without the log's
    # The same as the last day starts, if that day and the one before are free of faults so far.
    last_day: State | None


class _HourlyChecks:
    def __init__(self, state: State, meters: int) -> None:
        self.meters = [Repeats.unpack(state.get(f"meter_{number}")) for number in range(meters)]
        self.zeros = [DeadMeterCheck.unpack(state.get(f"zero_{n}")) for n in range(meters)]
        self.flow = FlowCheck.unpack(state.get("flow"))
        self.flow_repeats = Repeats.unpack(state.get("flow_repeats"))
        self.head = HeadCheck.unpack(state.get("head"))
        self.head_repeats = Repeats.unpack(state.get("head_repeats"))

    def state(self) -> State:
        parts = vars(self) | {f"meter_{number}": one for number, one in enumerate(self.meters)}
        parts |= {f"zero_{number}": one for number, one in enumerate(self.zeros)}
        return {name: part.pack() for name, part in parts.items() if isinstance(part, Memory)}

    def check(
        self,
        hours: ZoneHours,
        extremes_m3h: Floats,
        zone: ZoneMethod,
        span: slice,
        log: Log,
        regime: Cause | None,
    ) -> Today:
        """Judge the hours of one day."""
        today = _today(hours, span)
        if regime:
            today.flow_fault[:] = [regime] * len(today.flow_fault)
            today.flow_doubted[:] = [True] * len(today.flow_fault)
        else:
            extremes = extremes_m3h[span].tolist()
            pulses_m3, network = hours.resolution_m3[span], zone.type == "station"
            self.flow.check(today, self.flow_repeats, log, extremes, pulses_m3, network=network)
            for number, repeats in enumerate(self.meters):
                own_m3h = hours.meters_m3h[span, number]
                # A counter may rightly repeat a count.
                is_flow = np.isnan(hours.meters_resolution_m3[span, number])
                flows_m3h = np.where(is_flow, own_m3h, np.nan).tolist()
                check_meter(today, flows_m3h, repeats, log, number)
                self.zeros[number].check(today, own_m3h.tolist(), log, number)
        if not all(map(isnan, today.head_m)):
            mean_m3h = middle(self.flow.means_m3h)
            self.head.check(today, self.head_repeats, log, mean_m3h, zone.head_offset_m)
        return today


class _Checks(_HourlyChecks):
    def __init__(self, state: State, meters: int) -> None:
        super().__init__(state, meters)
        self.supply = SupplyCheck.unpack(state.get("supply"))
        self.clock = ClockCheck.unpack(state.get("clock"))


def screen(
    hours: ZoneHours,
    zone: ZoneMethod,
    types: Ints,
    *,
    until_s: float,
    state: State | None = None,
    checkpoint_day: int | None = None,
) -> Screened:
    """Judge the hours that have ended by `until_s`. `types` are the days' weekdays and holidays."""
    calendar, state = hours.calendar, state or {}
    checks, log, saved = _Checks(state, hours.meters_m3h.shape[1]), Log(state.get("log")), None
    count = int(calendar.edges_s[1:].searchsorted(until_s, "right"))
    faults = np.zeros((2, len(calendar.day)), np.int64)
    doubted = np.zeros(faults.shape, np.bool_)
    shift_h = np.zeros(calendar.days + 1, np.int64)
    starts, extremes_m3h = calendar.day_starts.tolist(), _extremes_m3h(hours)
    late_nights, last_day = [], None
    for day in range(calendar.days + 1):
        shift_h[day] = checks.clock.shift_h
        if day == checkpoint_day:
            saved = checks.state()
        if day == calendar.days - 1 and log.open.keys() <= _DAILY:
            last_day = checks.state()
        if day == calendar.days or starts[day] >= count:
            continue
        span = slice(starts[day], min(starts[day + 1], count))
        today = checks.check(hours, extremes_m3h, zone, span, log, checks.supply.regime(log))
        if span.stop == starts[day + 1]:
            new_year = (when := calendar.date(day)).day == when.month == 1
            if new_year and checks.flow.stayed_high(today):
                late_nights.append(day)
            _end_day(checks, today, log, hours, span, zone, off=types[day] >= _SATURDAY)
        if any(today.flow_fault) or any(today.head_fault):
            faults[:, span] = today.flow_fault, today.head_fault
        if any(today.flow_doubted) or any(today.head_doubted):
            doubted[:, span] = today.flow_doubted, today.head_doubted

    live = _without(hours, doubted[0], doubted[1]) if doubted.any() else hours
    believed = _without(hours, faults[0] > 0, faults[1] > 0) if faults.any() else hours
    if faults.any() and (unknown := np.isin(faults[0], _UNMEASURED)).any():
        believed = replace(believed, volume_m3=np.where(unknown, np.nan, hours.volume_m3))
    if shift_h.any():
        believed = _moved_back(believed, shift_h[1:])
    recent = slice(-len(_PLAIN_DAYS), None)
    if (
        faults[:, recent].any()
        or doubted[:, recent].any()
        or shift_h[-3:].any()
        or not log.open.keys() <= _DAILY
        or not np.array_equal(calendar.clock_hour[recent], _PLAIN_DAYS)
    ):
        last_day = None
    flow_fault, head_fault = faults
    return Screened(
        believed, live, flow_fault, head_fault, shift_h, late_nights, log, saved, last_day
    )


def finds_nothing(hours: ZoneHours, zone: ZoneMethod, last_day: State, count: int) -> bool:
    """Whether `screen` would believe the first `count` hours of the calendar's last day."""
    start, log = int(hours.calendar.day_starts[-2]), Log()
    checks = _HourlyChecks(last_day, hours.meters_m3h.shape[1])
    today = checks.check(hours, _extremes_m3h(hours), zone, slice(start, start + count), log, None)
    verdicts = today.flow_fault + today.head_fault + today.flow_doubted + today.head_doubted
    return not log.entries and not any(verdicts)


def believed_hours(hours: ZoneHours, zone: ZoneMethod) -> ZoneHours:
    """All of these hours, screened with no earlier history."""
    types, end_s = day_types(hours.calendar, zone.country), float(hours.calendar.edges_s[-1])
    return screen(hours, zone, types, until_s=end_s).hours


def _extremes_m3h(hours: ZoneHours) -> Floats:
    return np.fmax(np.abs(hours.flow_m3h), np.fmax.reduce(np.abs(hours.quarters_m3h), 1))


def _today(hours: ZoneHours, span: slice) -> Today:
    count = span.stop - span.start
    return Today(
        edges_s=hours.calendar.edges_s[span.start : span.stop + 1].tolist(),
        flow_m3h=hours.flow_m3h[span].tolist(),
        head_m=hours.head_m[span].tolist(),
        held=(hours.flags[span] & Flag.HELD.value > 0).tolist(),
        flow_fault=[0] * count,
        head_fault=[0] * count,
        flow_doubted=[False] * count,
        head_doubted=[False] * count,
    )


def _end_day(
    checks: _Checks,
    today: Today,
    log: Log,
    hours: ZoneHours,
    span: slice,
    zone: ZoneMethod,
    *,
    off: bool,
) -> None:
    start_s, end_s, was_open = today.edges_s[0], today.edges_s[-1], checks.supply.regime(log)
    quarters_m3h, pulse_m3 = hours.quarters_m3h[span], hours.resolution_m3[span]
    cause = None
    if Cause.MARKER not in today.flow_fault:
        network = zone.type == "station"
        cause = checks.supply.judge(today, log, quarters_m3h, pulse_m3, network=network)
    if cause or was_open:
        today.flow_fault[:] = [cause or 0] * len(today.flow_fault)
    if checks.supply.regime(log):  # it explains the stops and the repeats
        for kind in ("no_flow", "meter_frozen", "reverse_flow"):
            log.end(kind, end_s, end_s)
    checks.flow.learn(today, log)
    for number, zero in enumerate(checks.zeros):
        zero.learn(today, hours.meters_m3h[span, number].tolist())
    checks.head.learn(today, log, zone.head_offset_m)
    for repeats in (checks.flow_repeats, checks.head_repeats, *checks.meters):
        repeats.end_day()
    flow_m3h = None if any(today.flow_fault) else _whole_day(hours.flow_m3h[span])
    if flow_m3h is not None and checks.clock.judge(flow_m3h, log, start_s, end_s, off=off):
        today.flow_fault[:] = [Cause.LATE_CLOCK] * len(today.flow_fault)


def _whole_day(flow_m3h: Floats) -> Floats | None:
    """The 24 hours, with up to two missing ones interpolated."""
    known = np.isfinite(flow_m3h)
    count = np.count_nonzero(known)
    if len(flow_m3h) != 24 or count < 22:
        return None
    hour = _PLAIN_DAYS[:24]
    return flow_m3h if count == 24 else np.interp(hour, hour[known], flow_m3h[known])


def _without(hours: ZoneHours, bad_flow: Bools, bad_head: Bools) -> ZoneHours:
    """A bad flow is left out as an operator would exclude it."""
    return replace(
        hours,
        flow_m3h=np.where(bad_flow, np.nan, hours.flow_m3h),
        flags=hours.flags | bad_flow * Flag.EXCLUDED.value,
        head_m=np.where(bad_head, np.nan, hours.head_m),
        quarters_m3h=np.where(bad_flow[:, None], np.nan, hours.quarters_m3h),
    )


def _moved_back(hours: ZoneHours, shift_h: Ints) -> ZoneHours:
    """Each day's hours rotated within that day, so that its night is where it used to be."""
    calendar = hours.calendar
    first, length = calendar.day_starts[calendar.day], np.diff(calendar.day_starts)[calendar.day]
    source = first + (np.arange(len(first)) - first + shift_h[calendar.day]) % length
    arrays = {name: v for name, v in vars(hours).items() if isinstance(v, np.ndarray) and len(v)}
    moved: dict[str, Any] = {name: values[source] for name, values in arrays.items()}
    return replace(hours, **moved)
