"""Zones' days, events and findings, and their JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nightflow.analysis.cores import on_cores
from nightflow.analysis.zones import LoadedZone
from nightflow.config.values import seconds
from nightflow.method.documents import event_document, finding_document
from nightflow.method.excluded import Excluded, explain_days
from nightflow.method.restated import day_table, restate, write_restated
from nightflow.method.types import Day, Event, Finding
from nightflow.method.zone import analyse_zone
from nightflow.series.calendar import local_iso
from nightflow_drivers.messages import code_of

_PARALLEL_ABOVE_DAYS = 4000  # about half a second


@dataclass(frozen=True, eq=False)
class AnalysedZone:
    zone: LoadedZone
    days: list[Day]
    events: list[Event]
    findings: list[Finding] = field(default_factory=list)
    # Of a chosen period: events that had begun by its end, and were raised after it.
    found_later: list[Event] = field(default_factory=list)


def analyse_zones(zones: Sequence[LoadedZone], *, all_cores: bool = False) -> list[AnalysedZone]:
    """Every day with data, a partial last one too, and the events raised before the data ends."""
    if all_cores and sum(zone.hours.calendar.days for zone in zones) > _PARALLEL_ABOVE_DAYS:
        results = on_cores(lambda number: _analyse(zones[number]), len(zones))
    else:
        results = [_analyse(zone) for zone in zones]
    return [AnalysedZone(zone, *result) for zone, result in zip(zones, results, strict=True)]


def _analyse(zone: LoadedZone) -> tuple[list[Day], list[Event], list[Finding]]:
    result = analyse_zone(
        zone.hours,
        zone.settings,
        has_pressure=zone.settings.pressure is not None,
        until_s=float(zone.hours.calendar.edges_s[-1]),
        neighbours=zone.neighbours,
        bills=zone.bills,
    )
    events = [event for event in result.events if event.raised_at_s <= zone.until_s]
    lost_m3 = restate(day_table(result.days), events, zone.settings, zone.timezone, zone.bills)
    write_restated(result.days, lost_m3)
    excluded = [
        Excluded(seconds(p.start, zone.timezone), seconds(p.end, zone.timezone), p.reason)
        for p in zone.settings.exclude
    ]
    explain_days(result.days, zone.hours.calendar, zone.settings, excluded)
    findings = [
        replace(one, ended_at_s=None) if (one.ended_at_s or 0) > zone.until_s else one
        for one in result.findings
        if one.raised_at_s <= zone.until_s
    ]
    return result.days, events, findings


def zone_json(analysed: AnalysedZone) -> dict[str, Any]:
    """One entry of `analyse --json`."""
    zone, timezone = analysed.zone, analysed.zone.timezone
    return {
        "zone": zone.name,
        "days": analysed.days,
        "events": [event_document(event, timezone) for event in analysed.events],
        "findings": [finding_document(finding, timezone) for finding in analysed.findings],
        "repairs": [
            {
                "channel": channel,
                "kind": repair.kind,
                "start": local_iso(repair.start_s, timezone),
                "end": local_iso(repair.end_s, timezone),
                "detail": repair.detail,
                "detail_code": code_of(repair.detail),
            }
            for channel, repairs in zone.repairs.items()
            for repair in repairs
        ],
    }
