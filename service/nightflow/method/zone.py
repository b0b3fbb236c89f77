"""A zone's days, events and findings. `analyse` and the running service both come through here."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from nightflow.arrays import Floats, State
from nightflow.method.best import Estimator, observe
from nightflow.method.bills import Bill
from nightflow.method.daytypes import day_types
from nightflow.method.detection import detect
from nightflow.method.detection.table import Context
from nightflow.method.findings import explain, screen, warn_of_transfers
from nightflow.method.measure import Spans, measure
from nightflow.method.plain import plain_days
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, FindingKind, ZoneResult
from nightflow.series.settings import ZoneSeries
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import as_message

STATE_VERSION = 5
"""Raise this when the state or the results change: the service then replays its history."""

_FINDINGS = "findings."
_BEST = "best."
_DETECTION = "detection."


def analyse_zone(
    hours: ZoneHours,
    zone: ZoneMethod,
    *,
    has_pressure: bool,
    until_s: float,
    state: State | None = None,
    checkpoint: date | None = None,
    neighbours: Mapping[str, ZoneHours] | None = None,
    bills: Sequence[Bill] = (),
) -> ZoneResult:
    """Every day that has ended by `until_s`, and every event raised by then.

    The calendar starts on the day at whose start `state` was taken, or without one on the
    zone's first day. With `checkpoint`, a day that has begun, the result carries the state as
    at that day's start. Running in pieces through checkpoints gives what one run gives.
    `neighbours` holds the hours of the adjoining zones, by name, on this zone's calendar.
    `bills` are all the zone's; `state` must come from a run with the same ones. The days'
    `restated_*` are left unknown, for they need the whole history: see `restated.restate`.
    """
    calendar = hours.calendar
    ended = int(np.searchsorted(calendar.edges_s[calendar.day_starts[1:]], until_s, "right"))
    checkpoint_day = None if checkpoint is None else (checkpoint - calendar.first).days
    if checkpoint_day is not None and not 0 <= checkpoint_day <= min(ended, calendar.days - 1):
        raise ValueError(f"the checkpoint {checkpoint} is outside the calendar or has not begun")

    types = day_types(calendar, zone.country)
    screened = screen(
        hours,
        zone,
        types,
        until_s=until_s,
        state=_part(state, _FINDINGS),
        checkpoint_day=checkpoint_day,
    )
    hours, log = screened.hours, screened.log
    spans = Spans.of_days(hours, zone, ended)
    means = measure(hours, zone, spans, has_pressure=has_pressure)
    dates = [calendar.date(day) for day in range(ended)]
    days = plain_days(dates, means, [(zone, has_pressure)] * ended)
    explain(days, screened, zone)
    observed = observe(hours, zone, spans, means, dates, types)

    estimator, best_state = Estimator(zone, _part(state, _BEST), bills), None
    for day in range(ended + 1):
        if day == checkpoint_day:
            best_state = estimator.state()
        if day < ended:
            estimator.add(observed[day], days[day])

    names = sorted(neighbours or {})
    context = Context(
        live=screened.live,
        shift_h=screened.shift_h,
        leak_m3h=_leak_m3h(days if has_pressure else [], calendar.days),
        log=log,
        neighbours_m3h=[(neighbours or {})[name].flow_m3h for name in names],
        has_pressure=has_pressure,
        head_offset_m=zone.head_offset_m,
        leak_exponent=zone.leak_exponent,
    )
    events, detection_state = detect(
        hours,
        types,
        night_h=zone.night_h,
        until_s=until_s,
        state=_part(state, _DETECTION),
        checkpoint_day=checkpoint_day,
        context=context,
    )
    warn_of_transfers(days, screened)
    for record in days:
        record["warning_codes"] = [as_message(warning).coded for warning in record["warnings"]]

    saved = None
    if checkpoint_day is not None:
        saved = _prefixed(best_state, _BEST) | _prefixed(detection_state, _DETECTION)
        saved |= _prefixed(screened.state, _FINDINGS)
        saved[_FINDINGS + "log"] = log.stored(calendar.edges_s[calendar.day_starts[checkpoint_day]])
    findings = log.findings(lambda kind, source: _subject(kind, source, zone, names))
    outlook = None
    if screened.last_day and context.outlook:
        outlook = screened.last_day | context.outlook | {"judged_s": np.array([until_s], float)}
    return ZoneResult(days, events, saved, findings, hours, outlook)


def _leak_m3h(days: list[Day], count: int) -> Floats:
    """Each day's best estimate, and the most that it can be: without one, the night's flow."""
    leak_m3h = np.full((count, 2), np.nan)
    for row, day in enumerate(days):
        best_m3, high_m3, night_m3h = (
            day["best_leak_m3"],
            day["best_high_m3"],
            day["night_flow_m3h"],
        )
        if best_m3 is not None and high_m3 is not None:
            leak_m3h[row] = best_m3 / day["hours"], high_m3 / day["hours"]
        elif night_m3h is not None:
            leak_m3h[row] = 0, night_m3h
    return leak_m3h


def _subject(kind: FindingKind, source: int, zone: ZoneMethod, neighbours: list[str]) -> str:
    """The neighbour or the channels that a finding names."""
    if kind == "transfer":
        names = neighbours
    elif kind == "learning" or not isinstance(zone, ZoneSeries):
        names = []
    elif kind in ("pressure_fault", "pressure_change"):
        names = [zone.pressure or ""]
    else:
        names = [*zone.inflow, *zone.outflow]
    return ", ".join(names if source < 0 else names[source : source + 1])


def _part(state: State | None, prefix: str) -> State | None:
    items = (state or {}).items()
    return {key[len(prefix) :]: value for key, value in items if key.startswith(prefix)} or None


def _prefixed(state: State | None, prefix: str) -> State:
    return {prefix + key: value for key, value in (state or {}).items()}
