"""A file's readings to the hours of its zones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis.channels import read_channels
from nightflow.analysis.guess import (
    NO_ASSUMPTIONS,
    Assumptions,
    known_unit,
    meter_kind,
    other_kind,
    zone_of_offsets,
)
from nightflow.arrays import Floats
from nightflow.config import Channel, Config, Zone
from nightflow.method.bills import Bill
from nightflow.method.daytypes import NO_COUNTRY
from nightflow.series.calendar import HOUR_S, Calendar, local_date, local_days
from nightflow.series.hours import channel_hours
from nightflow.series.types import Exchange, Repair, ZoneHours
from nightflow.series.units import parse_unit, unit_factor
from nightflow.series.zone import zone_hours
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, Column, FileOptions, Guess, read_series
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import NO_OPTIONS, listed, quoted
from nightflow_drivers.messages import at, joined, message

MAX_ZONE_YEARS = 1500  # zones times their years: each takes about 1.5 MB

_TOO_SPARSE = message(
    "file.too_sparse", "readings of {names} are {n:.3g} h apart; a night needs one an hour"
)
_DAYS_IN_UTC = message(
    "file.days_in_utc", "days and nights are taken in UTC; if that is not local, use --timezone"
)
_DAYS_BY_STAMPS = message(
    "file.days_by_stamps",
    "days and nights are taken in the clock of the stamps; if that is not local, use --timezone",
)
_NOT_ZONES = message("file.not_zones", "not a flow or a volume, so not a zone: {names}")
_TOOK_COUNTER = message(
    "file.took_counter", "took {names} for a running total; --kind changes that"
)
_TOOK_VOLUME = message(
    "file.took_volume", "took {names} for the volume of each row; --kind changes that"
)
_WHICH_KIND = message(
    "file.counter_or_volume",
    "{unit} may be a running total or the volume of each row; "
    "say which with --kind counter or --kind volume",
)
_NO_UNIT = message(
    "file.no_unit", "there is no unit; give it with --unit, such as --unit m3/h or --unit L/s"
)
_UNKNOWN_UNIT = message(
    "hint.unit", "{name}; give it with --unit, such as --unit m3/h or --unit L/s"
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
    source: Path | bytes,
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
        causes = [at(name, text) for text in [*notes, "no zone has readings"]]
        raise InputError(joined(*causes, code="lines"))
    extents = [plan.extent() for plan in plans]
    if sum((last - first).days for first, last, _ in extents) > 365 * MAX_ZONE_YEARS:
        raise InputError(
            f"{name}: more than the limit of {MAX_ZONE_YEARS:,} zone-years; "
            "check the first and last dates, or choose zones with --zone"
        )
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


def _chosen(names: dict[str, tuple[str, ...]], wanted: tuple[str, ...]) -> list[str]:
    """The zones that `--zone` asks for, by any of their names."""
    chosen = []
    for one in wanted:
        found = [one] if one in names else [z for z in names if key(one) in map(key, names[z])]
        if not found:
            raise InputError(f"--zone: there is no zone {quoted(one)}, only {listed(names)}")
        chosen += found
    return [zone for zone in names if zone in chosen or not wanted]


def _plan_configured(
    source: Path | bytes, name: str, options: FileOptions, config: Config, assume: Assumptions
) -> tuple[list[_Plan], list[str], Guess]:
    for option in ("unit", "kind", "stamps"):
        if getattr(assume, option) is not None:
            raise InputError(
                f"--{option} does not go with --config, where each channel has its own"
            )
    if not config.zones:
        raise InputError("the configuration has no zones; add a table such as [zones.north]")
    asked = _chosen({zone: (zone,) for zone in config.zones}, assume.zones)
    zones = [zone for zone, own in config.zones.items() if zone in asked or own.parent in asked]
    beside = [other for zone in zones for other in config.neighbours[zone]]
    channels = [channel for zone in zones + beside for channel in config.zones[zone].channels]
    file = read_channels(source, name, config, options, channels)
    series = {
        channel: _Series(config.channels[channel], times_s, values, config.exchanges(channel))
        for channel, (times_s, values) in file.readings.items()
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
    source: Path | bytes, name: str, options: FileOptions, assume: Assumptions
) -> tuple[list[_Plan], list[str], Guess]:
    table = read_series(source, name, options)
    notes = list(table.notes)
    timezone = options.timezone or zone_of_offsets(table.offsets_s)
    if timezone is None:
        raise Ambiguous(
            f"{name}: the times do not show when the local night is; give the time zone with "
            "--timezone, such as --timezone Europe/Rome",
            "timezone",
        )
    if options.timezone is None:
        notes.append(_DAYS_IN_UTC if timezone.key == "UTC" else _DAYS_BY_STAMPS)
    columns = {}
    for column in table.columns:
        if column.header in columns:
            raise InputError(f"{name}: two columns are named {quoted(column.header)}; rename one")
        columns[column.header] = column
    chosen = _chosen({c.header: (c.header, c.name) for c in table.columns}, assume.zones)
    others = [zone for zone in chosen if other_kind(columns[zone]) and not assume.zones]
    empty = [zone for zone in chosen if not len(columns[zone].values)]
    if others:
        notes.append(_NOT_ZONES.format(names=listed(others)))
    if empty:
        notes.append(message("file.no_readings", "no readings in {names}", names=listed(empty)))
    meters = [columns[zone] for zone in chosen if zone not in others and zone not in empty]
    plans = []
    for column, channel in zip(meters, _channels(meters, name, assume, notes), strict=True):
        if assume.stamps == "end" and channel.kind != "counter" and not table.span_s:
            channel = channel.model_copy(update={"stamps": "end"})
        # A zone that was only fitted to the offsets says nothing of public holidays.
        settings = Zone(inflow=(column.header,), country=None if options.timezone else NO_COUNTRY)
        series = {column.header: _Series(channel, column.times_s, column.values)}
        plans.append(_Plan(column.header, settings, timezone, series))
    return plans, notes, table.guess


def _channels(
    columns: list[Column], name: str, assume: Assumptions, notes: list[str]
) -> list[Channel]:
    units = [_unit(column, name, assume, notes) for column in columns]
    kinds = [
        assume.kind or meter_kind(parse_unit(unit), column.values)
        for column, unit in zip(columns, units, strict=True)
    ]
    # A meter that hardly ran is of the kind of the others.
    plain = {kind for kind in kinds if kind in ("counter", "volume")}
    channels = []
    for column, unit, kind in zip(columns, units, kinds, strict=True):
        if kind is None and (len(plain) != 1 or np.count_nonzero(np.diff(column.values)) >= 12):
            raise Ambiguous(_in_column(name, column, _WHICH_KIND.format(unit=unit)), "kind")
        kind = kind or next(iter(plain))
        try:
            unit_factor(kind, unit)
        except ValueError as error:
            raise InputError(_in_column(name, column, f"{error}; check --kind")) from None
        channels.append(Channel(kind=kind, unit=unit))
    for kind in ("counter", "volume") if assume.kind is None else ():
        taken = [c.header for c, made in zip(columns, channels, strict=True) if made.kind == kind]
        if taken:
            note = _TOOK_COUNTER if kind == "counter" else _TOOK_VOLUME
            notes.append(note.format(names=listed(taken)))
    return channels


def _unit(column: Column, name: str, assume: Assumptions, notes: list[str]) -> str:
    """The file's own unit, or else `--unit`."""
    where = f"column {quoted(column.header)}"
    written, given = known_unit(column.unit), known_unit(assume.unit)
    if written and given and written.name != given.name:
        notes.append(f"{where} is read in its own unit, {written.name}, and not in {given.name}")
    elif column.unit and not written and given:
        notes.append(f"{where} is read in {given.name}; its own, {quoted(column.unit)}, is unknown")
    if unit := written or given:
        return unit.name
    cause = _NO_UNIT
    if column.unit:
        cause = _UNKNOWN_UNIT.format(name=f"the unit {quoted(column.unit)} is not known")
    raise Ambiguous(_in_column(name, column, cause), "unit")


def _in_column(name: str, column: Column, cause: str) -> str:
    header = quoted(column.header)[1:-1]
    return at(name, message("file.in_column", 'column "{name}": {part}', name=header, part=cause))
