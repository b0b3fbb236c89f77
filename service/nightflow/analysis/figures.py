"""What is worked out across zones or over a period: priorities and the comparison of methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

from nightflow.analysis.results import AnalysedZone, zone_json
from nightflow.method.compare import MethodFigure, compare
from nightflow.method.findings import believed_hours
from nightflow.method.priorities import Loss, LossSplit, loss_figures, split_loss
from nightflow.method.types import Day
from nightflow.series.calendar import local_date
from nightflow.series.zone import cut_days
from nightflow_drivers import InputError

Measure = Literal["loss_m3", "cost", "l_per_person", "l_per_connection", "m3_per_km"]


@dataclass(frozen=True, eq=False)
class ZoneFigures:
    """A zone over the period asked for."""

    analysed: AnalysedZone
    latest: Day | None  # the last day with an estimate
    loss: Loss | None  # on that day
    rank: int | None  # 1 is the worst; None where the measure is unknown
    split: LossSplit | None  # for a station with metered buildings
    comparison: list[MethodFigure] | None

    def json(self) -> dict[str, Any]:
        entry = zone_json(self.analysed)
        entry["priority"] = None
        if self.latest and self.loss:
            dated = {"date": self.latest["date"], "calibrated": self.latest["calibrated"]}
            entry["priority"] = {"rank": self.rank, **dated, **self.loss}
        if self.split is not None:
            entry["split"] = self.split
        if self.comparison is not None:
            entry["compare"] = self.comparison
        return entry


def zone_figures(
    analysed: Sequence[AnalysedZone],
    *,
    first: date = date.min,
    last: date = date.max,
    rank_by: Measure = "loss_m3",
    compared: bool = False,
) -> list[ZoneFigures]:
    """Each zone from `first` to `last`. The days before still inform the estimates."""
    zones = [_within(zone, first, last) for zone in analysed]
    if not any(zone.days for zone in zones):
        dates = [day["date"] for zone in analysed for day in (zone.days[0], zone.days[-1])]
        raise InputError(f"--from and --to leave no day: the file has {min(dates)} to {max(dates)}")
    figures = []
    for zone in zones:
        latest = next((day for day in reversed(zone.days) if day["leak_m3"] is not None), None)
        buildings = [other for other in zones if other.zone.settings.parent == zone.zone.name]
        figures.append(
            ZoneFigures(
                analysed=zone,
                latest=latest,
                loss=loss_figures(latest, zone.zone.settings) if latest else None,
                rank=None,
                split=_split(latest, buildings) if latest and buildings else None,
                comparison=_comparison(zone, buildings) if compared else None,
            )
        )
    sizes = {f: size for f in figures if f.loss and (size := f.loss[rank_by]) is not None}
    worst_first = sorted(sizes, key=lambda f: (-sizes[f], f.analysed.zone.name))
    ranks = {one: rank for rank, one in enumerate(worst_first, 1)}
    return [replace(one, rank=ranks.get(one)) for one in figures]


def _within(analysed: AnalysedZone, first: date, last: date) -> AnalysedZone:
    if (first, last) == (date.min, date.max):
        return analysed
    zone = analysed.zone

    def day(time_s: float) -> date:
        return local_date(time_s, zone.timezone)

    repairs = {
        channel: [r for r in repairs if day(r.end_s) >= first and day(r.start_s) <= last]
        for channel, repairs in zone.repairs.items()
    }
    return AnalysedZone(
        replace(zone, repairs=repairs),
        [d for d in analysed.days if first.isoformat() <= d["date"] <= last.isoformat()],
        [event for event in analysed.events if first <= day(event.raised_at_s) <= last],
        [
            finding
            for finding in analysed.findings
            if day(finding.started_at_s) <= last
            and (finding.ended_at_s is None or day(finding.ended_at_s - 1) >= first)
        ],
        [e for e in analysed.events if day(e.started_at_s) <= last < day(e.raised_at_s)],
    )


def _split(day: Day, buildings: list[AnalysedZone]) -> LossSplit:
    def same_day(building: AnalysedZone) -> Day | None:
        return next((d for d in reversed(building.days) if d["date"] == day["date"]), None)

    return split_loss(day, {b.zone.name: (same_day(b), b.zone.settings) for b in buildings})


def _comparison(analysed: AnalysedZone, buildings: list[AnalysedZone]) -> list[MethodFigure]:
    if not analysed.days:
        return []
    zone = analysed.zone
    first, last = (date.fromisoformat(analysed.days[end]["date"]) for end in (0, -1))
    return compare(
        cut_days(believed_hours(zone.hours, zone.settings), first, last),
        zone.settings,
        has_pressure=zone.settings.pressure is not None,
        customers=[building.zone.hours for building in buildings],
        customer_zones=[building.zone.settings for building in buildings],
    )
