"""A zone's days and events. `analyse` and the running service both come through here."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from nightflow.arrays import State
from nightflow.method.best import Estimator, observe
from nightflow.method.bills import Bill
from nightflow.method.daytypes import day_types
from nightflow.method.detection import detect
from nightflow.method.measure import Spans, measure
from nightflow.method.plain import plain_days
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, ZoneResult
from nightflow.series.calendar import DAY_S
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import as_message

STATE_VERSION = 2
"""Raise this when the state or the results change: the service then replays its history."""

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
    spans = Spans.of_days(hours, zone, ended)
    means = measure(hours, zone, spans, has_pressure=has_pressure)
    dates = [calendar.date(day) for day in range(ended)]
    days = plain_days(dates, means, zone, has_pressure=has_pressure)
    observed = observe(hours, zone, spans, means, dates, types)

    estimator, best_state = Estimator(zone, _part(state, _BEST), bills), None
    for day in range(ended + 1):
        if day == checkpoint_day:
            best_state = estimator.state()
        if day < ended:
            estimator.add(observed[day], days[day])
            days[day]["warning_codes"] = [as_message(w).coded for w in days[day]["warnings"]]

    events, detection_state = detect(
        hours,
        types,
        night_h=zone.night_h,
        until_s=until_s,
        state=_part(state, _DETECTION),
        checkpoint_day=checkpoint_day,
    )
    if checkpoint is None:
        return ZoneResult(days, events, None)
    return ZoneResult(
        days, events, _prefixed(best_state, _BEST) | _prefixed(detection_state, _DETECTION)
    )


def rolling_day(hours: ZoneHours, zone: ZoneMethod, *, has_pressure: bool, until_s: float) -> Day:
    """The plain formula for the 24 hours that end at `until_s`, an hour edge.

    It is dated by the last night that had ended by then. The calendar should hold those hours.
    """
    calendar = hours.calendar
    start = int(np.searchsorted(calendar.edges_s, until_s - DAY_S))
    stop = int(np.searchsorted(calendar.edges_s, until_s, "right")) - 1
    if stop <= start:
        raise ValueError("the calendar holds none of the 24 hours")
    spans = Spans.as_one_day(hours, zone, slice(start, stop))
    means = measure(hours, zone, spans, has_pressure=has_pressure)
    day = calendar.date(int(calendar.day[stop - 1]))
    if calendar.clock_hour[stop - 1] + 1 < zone.night_end_h:
        day -= timedelta(days=1)
    return plain_days([day], means, zone, has_pressure=has_pressure)[0]


def _part(state: State | None, prefix: str) -> State | None:
    items = (state or {}).items()
    return {key[len(prefix) :]: value for key, value in items if key.startswith(prefix)} or None


def _prefixed(state: State | None, prefix: str) -> State:
    return {prefix + key: value for key, value in (state or {}).items()}
