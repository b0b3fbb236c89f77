"""One leak is one event of each kind, though both detectors may see it."""

from dataclasses import replace

from nightflow.method.detection import evidence
from nightflow.method.detection.forecast import ABSORBED_HOURS
from nightflow.method.detection.table import Checkpoints, Table
from nightflow.method.types import Event
from nightflow.rounding import five_digits
from nightflow.series.calendar import HOUR_S

_SAME_ONSET_S = 3 * HOUR_S
_LARGER = 1.5


def merge(events: list[Event], table: Table, past: Checkpoints) -> list[Event]:
    """In order; a rise is tied to its burst, and a burst that is a known rise is left out."""
    burst_s, rise_s, rise_m3h = map(past.recall, ("burst_start_s", "rise_start_s", "rise_m3h"))
    merged = []
    for event in sorted(events, key=lambda event: event.raised_at_s):
        row = int(table.day_end_s.searchsorted(event.raised_at_s))
        if event.kind == "burst":
            in_forecast = event.started_at_s - rise_s > ABSORBED_HOURS * HOUR_S
            if not in_forecast and event.size_m3h < _LARGER * rise_m3h:
                continue
            past.keep("burst_start_s", burst_s := event.started_at_s, row)
        elif event.kind == "leak_rise":
            if abs(event.started_at_s - burst_s) <= _SAME_ONSET_S:
                days = evidence.whole_days(burst_s, event.raised_at_s)
                words = evidence.RISE_AFTER_BURST.format(days=days)
                event = replace(event, started_at_s=burst_s, evidence=words)
            past.keep("rise_start_s", rise_s := event.started_at_s, row)
            past.keep("rise_m3h", rise_m3h := event.size_m3h, row)
        # Five digits are more than is known, and hide the order in which sums were taken.
        merged.append(replace(event, size_m3h=five_digits(event.size_m3h)))
    return merged
