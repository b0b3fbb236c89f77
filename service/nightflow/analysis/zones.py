"""A file's readings to the hours of its zones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis.channels import assumed_config, closed, read_channels
from nightflow.analysis.columns import column_zones
from nightflow.analysis.guess import NO_ASSUMPTIONS, Assumptions, chosen_zones
from nightflow.analysis.joining import Source
from nightflow.arrays import Floats
from nightflow.config import Channel, Config, Zone
from nightflow.method.bills import Bill
from nightflow.series.calendar import HOUR_S, Calendar, local_date, local_days
from nightflow.series.hours import channel_hours
from nightflow.series.types import Exchange, Repair, ZoneHours
from nightflow.series.zone import zone_hours
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions, Guess
from nightflow_drivers.files.options import NO_OPTIONS, advised, listed, quoted
from nightflow_drivers.messages import at, joined, message

MAX_ZONE_YEARS = 1500  # zones times their years: each takes about 1.5 MB

_TOO_SPARSE = message(
    "file.too_sparse", "readings of {names} are {n:.3g} h apart; a night needs one an hour"
)


@dataclass(frozen=True, eq=False)
class LoadedZone:
    """One zone, from its first to its last day with data."""

    name: str
    settings: Zone
    hours: ZoneHours
    repairs: dict[str, list[Repair]]  # by channel
    until_s: float  # where the data ends
    bills: Sequence[Bill] = ()
    neighbours: Mapping[str, ZoneHours] = field(default_factory=dict)  # on this zone's calendar

    @property
    def timezone(self) -> ZoneInfo:
        return self.hours.calendar.timezone


@dataclass(frozen=True, eq=False)
class Loaded:
    zones: list[LoadedZone]
    notes: list[str]
    guess: Guess


@dataclass(frozen=True, eq=False)
class _Series:
    channel: Channel
    times_s: Floats
    values: Floats
    exchanges: Sequence[Exchange] = ()

    @property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else HOUR_S

    @property
    def span_s(self) -> tuple[float, float]:
        """The time that the readings cover."""
        first_s, last_s = float(self.times_s[0]), float(self.times_s[-1])
        if self.channel.kind in ("counter", "level"):
            return first_s, last_s
        row_s = min(self.step_s, HOUR_S)
        if self.channel.stamps == "end":
            return first_s - row_s, last_s
        return first_s, last_s + row_s


@dataclass(frozen=True, eq=False)
class _Plan:
    name: str
    settings: Zone
    timezone: ZoneInfo
    series: Mapping[str, _Series]  # those with readings
    excluded: Sequence[tuple[float, float]] = ()
    neighbours: Sequence["_Plan"] = ()

    def extent(self) -> tuple[date, date, float]:
        """The first and last day with data, and the moment at which the data ends."""
        meters = [self.series[name] for name in self.settings.inflow if name in self.series]
        starts_s, ends_s = zip(*(series.span_s for series in meters), strict=True)
        # The last row of a day may reach a little into the next: that is no day with data.
        last_s = max(min(series.span_s[1] - 1, series.times_s[-1]) for series in meters)
        first = local_date(min(starts_s), self.timezone)
        return first, max(first, local_date(last_s, self.timezone)), max(ends_s)


def load_zones(
    source: Source,
    name: str,
    options: FileOptions = NO_OPTIONS,
    config: Config | None = None,
    assume: Assumptions = NO_ASSUMPTIONS,
) -> Loaded:
    """The zones of `config` that the file has data for; without one, a zone for each column."""
    if config is None:
        plans, notes, guess = _plan_columns(source, name, options, assume)
    else:
        plans, notes, guess = _plan_configured(source, name, options, config, assume)
    if not plans:
        causes = [
            at(name, text) for text in [*notes, message("file.no_zone", "no zone has readings")]
        ]
        raise InputError(joined(*causes, code="lines"))
    extents = [plan.extent() for plan in plans]
    if sum((last - first).days for first, last, _ in extents) > 365 * MAX_ZONE_YEARS:
        cause = message(
            "file.too_many_years",
            "more than the limit of {count} zone-years; check the first and last dates",
            count=f"{MAX_ZONE_YEARS:,}",
        )
        raise InputError(at(name, advised(cause, "or choose zones with --zone")))
    zones = [_load(plan, *extent, assume) for plan, extent in zip(plans, extents, strict=True)]
    zones = _with_neighbours(zones, plans, assume)
    return Loaded(zones, notes + _coarse_notes(plans), guess)


def _load(plan: _Plan, first: date, last: date, until_s: float, assume: Assumptions) -> LoadedZone:
    calendar = local_days(plan.timezone, first, last)
    hours, repairs = {}, {}
    for name, series in plan.series.items():
        hours[name], repairs[name] = channel_hours(
            series.channel, series.times_s, series.values, calendar.edges_s, series.exchanges
        )
    settings = plan.settings
    if assume.k_reference is not None:
        settings = settings.model_copy(update={"k_reference": assume.k_reference, "references": ()})
    whole = zone_hours(settings, calendar, hours, plan.excluded)
    return LoadedZone(plan.name, settings, whole, {c: r for c, r in repairs.items() if r}, until_s)


def _with_neighbours(
    zones: list[LoadedZone], plans: list[_Plan], assume: Assumptions
) -> list[LoadedZone]:
    loaded = {zone.name: zone.hours for zone in zones}

    def hours(other: _Plan, calendar: Calendar) -> ZoneHours:
        own = loaded.get(other.name)
        if own and np.array_equal(own.calendar.edges_s, calendar.edges_s):
            return own
        plan, last = replace(other, timezone=calendar.timezone), calendar.date(calendar.days - 1)
        return _load(plan, calendar.first, last, 0, assume).hours

    return [
        replace(zone, neighbours={n.name: hours(n, zone.hours.calendar) for n in plan.neighbours})
        for zone, plan in zip(zones, plans, strict=True)
    ]


def _coarse_notes(plans: list[_Plan]) -> list[str]:
    coarse = {
        name: series.step_s
        for plan in plans
        for name, series in plan.series.items()
        if series.step_s > max(series.channel.max_gap_s, series.channel.hold_s)
    }
    if not coarse:
        return []
    hours = min(coarse.values()) / HOUR_S
    return [_TOO_SPARSE.format(names=listed(coarse), n=hours)]


def _plan_configured(
    source: Source, name: str, options: FileOptions, config: Config, assume: Assumptions
) -> tuple[list[_Plan], list[str], Guess]:
    config = assumed_config(config, assume)
    if not config.zones:
        raise InputError("the configuration has no zones; add a table such as [zones.north]")
    asked = chosen_zones({zone: (zone,) for zone in config.zones}, assume.zones)
    zones = [zone for zone, own in config.zones.items() if zone in asked or own.parent in asked]
    beside = [other for zone in zones for other in config.neighbours[zone]]
    channels = [channel for zone in zones + beside for channel in config.zones[zone].channels]
    file = read_channels(source, name, config, options, channels)
    series = {
        channel: _Series(config.channels[channel], times_s, values, config.exchanges(channel))
        for channel, (times_s, values) in closed(config.channels, file.readings).items()
        if len(values)
    }

    def plan_of(zone: str) -> _Plan:
        settings = config.zones[zone]
        own = {channel: series[channel] for channel in settings.channels if channel in series}
        return _Plan(zone, settings, config.zone_timezone(zone), own, config.excluded_s(zone))

    plans, absent, notes = [], [], list(file.notes)
    for zone in zones:
        plan = plan_of(zone)
        settings, own = plan.settings, plan.series
        lacking = [channel for channel in settings.channels if channel not in own]
        if not own.keys() & set(settings.inflow):
            absent.append(zone)
            continue
        if lacking:
            result = "constant pressure is assumed"
            if lacking != [settings.pressure]:
                result = "its balance is unknown"
            notes.append(f"zone {quoted(zone)}: no readings of {listed(lacking)}, so {result}")
        plans.append(replace(plan, neighbours=list(map(plan_of, config.neighbours[zone]))))
    if absent:
        notes.append(f"no readings of the inflow of {listed(absent)}; left out")
    return plans, notes, file.guess


def _plan_columns(
    source: Source, name: str, options: FileOptions, assume: Assumptions
) -> tuple[list[_Plan], list[str], Guess]:
    file = column_zones(source, name, options, assume)
    series = {
        column: _Series(file.channels[column], times_s, values)
        for column, (times_s, values) in file.readings.items()
        if len(values)
    }
    plans = [
        _Plan(zone, own, file.timezone, {c: series[c] for c in own.channels if c in series})
        for zone, own in file.zones.items()
    ]
    return plans, file.notes, file.guess
