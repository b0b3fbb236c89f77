"""The plain formula over the last 24 hours, of many zones at once."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from nightflow.method.measure import Spans, measure_with_heads
from nightflow.method.plain import plain_days
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.types import ZoneHours

_USED = ("flow_m3h", "volume_m3", "coverage", "flags", "head_m", "resolution_m3")


class Rolling(NamedTuple):
    hours: ZoneHours  # best taken from `ZoneResult.believed`
    zone: ZoneMethod
    has_pressure: bool
    until_s: float  # an hour edge


def rolling_days(wanted: Sequence[Rolling]) -> list[Day]:
    """Each is dated by the last night that had ended by then."""
    if not wanted:
        return []
    parts, dates = [], []
    for hours, zone, _, until_s in wanted:
        calendar = hours.calendar
        start = int(calendar.edges_s.searchsorted(until_s - DAY_S))
        stop = int(calendar.edges_s.searchsorted(until_s, "right")) - 1
        if stop <= start:
            raise ValueError("the calendar holds none of the 24 hours")
        parts.append((hours, slice(start, stop)))
        is_early = calendar.clock_hour[stop - 1] + 1 < zone.night_end_h
        dates.append(calendar.date(int(calendar.day[stop - 1])) - timedelta(days=int(is_early)))

    # The zones' hours are laid end to end, and measured as the days of one zone.
    day = np.repeat(np.arange(len(parts)), [span.stop - span.start for _, span in parts])
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(hours, name)[span] for hours, span in parts])
        for name in _USED
    }
    clock = np.concatenate([hours.calendar.clock_hour[span] for hours, span in parts])
    ends_s = np.concatenate([hours.calendar.edges_s[1:][span] for hours, span in parts])
    starts_s = np.concatenate([hours.calendar.edges_s[span] for hours, span in parts])
    settings = [(each.zone, each.has_pressure) for each in wanted]
    first_h, end_h, offset_m, exponent = np.array(
        [
            (*zone.night_h, zone.head_offset_m if has_pressure else np.nan, zone.leak_exponent)
            for zone, has_pressure in settings
        ]
    ).T
    at_night = (first_h[day] <= clock) & (clock < end_h[day])
    spans = Spans(slice(None), day, len(parts), (ends_s - starts_s) / HOUR_S, at_night)
    joined = replace(wanted[0].hours, **columns)
    head_m = joined.head_m - offset_m[day] if any(has for _, has in settings) else None
    return plain_days(dates, measure_with_heads(joined, spans, head_m, exponent), settings)
