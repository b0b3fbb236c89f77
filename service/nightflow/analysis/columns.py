"""A file's columns as zones, where no configuration says what they are."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis.channels import Readings, closed, on_change_notes
from nightflow.analysis.guess import (
    Assumptions,
    chosen_zones,
    interval_ends_s,
    is_statistic,
    kind_by_unit,
    known_unit,
    meter_kind,
    other_kind,
    quietest_hour,
    scaled_unit,
    zone_of_offsets,
)
from nightflow.analysis.joining import Source, check_headers, read_table, with_markers
from nightflow.config import Channel, Zone
from nightflow.method.daytypes import NO_COUNTRY
from nightflow.series.settings import Kind
from nightflow.series.units import Unit
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, Column, FileOptions, Guess, Table
from nightflow_drivers.files.headers import key, multiplied, split_factor
from nightflow_drivers.files.markers import only_rises
from nightflow_drivers.files.options import advised, in_column, listed, quoted
from nightflow_drivers.messages import at, message

_GIVE_TIMEZONE = "give the time zone with --timezone, such as --timezone Europe/Rome"
_GIVE_UNIT = "give it with --unit, such as --unit m3/h or --unit L/s"
_NO_NIGHT = message("file.no_night", "the times do not show when the local night is")
_NIGHT_ELSEWHERE = message(
    "file.night_elsewhere",
    "the times are in UTC, and the flow is lowest from {time} UTC, which is no night",
)
_DAYS_IN_UTC = message(
    "file.days_in_utc", "days and nights are taken in UTC; if that is not local, use --timezone"
)
_DAYS_BY_STAMPS = message(
    "file.days_by_stamps",
    "days and nights are taken in the clock of the stamps; if that is not local, use --timezone",
)
_NOT_ZONES = message("file.not_zones", "not a flow or a volume, so not a zone: {names}")
_WITHOUT_UNIT = message("file.without_unit", "no known unit of water, so not a zone: {names}")
_UNPAIRED = message("file.unpaired", "the pressure is taken as constant, and {names} is not used")
_TOOK_COUNTER = message(
    "file.took_counter", "took {names} for a running total; --kind changes that"
)
_TOOK_VOLUME = message(
    "file.took_volume", "took {names} for the volume of each row; --kind changes that"
)
_TOOK_ENDS = message("file.took_ends", "took each time of {names} for the end of its interval")
_WHICH_KIND = message(
    "file.counter_or_volume",
    "{unit} may be a running total or the volume of each row; "
    "say which with --kind counter or --kind volume",
)
_ONLY_RISES = message(
    "file.only_rises", "the numbers only rise, as a running total does, but {unit} is a flow"
)
_WRONG_KIND = message("file.wrong_kind", "{unit} does not suit this kind of value")
_NO_UNIT = message("file.unit_missing", "there is no unit")
_UNKNOWN_UNIT = message("file.unit_unknown", "the unit {name} is not known")
_OWN_UNIT = message("file.own_unit", "read in its own unit, {unit}, and not in {other}")
_GIVEN_UNIT = message("file.given_unit", "read in {unit}, and not in {name}")
_NO_PRESSURE_UNIT = message("file.no_pressure_unit", "there is no unit of pressure")
_LEAST_RISES = 20  # more than a flow rises in a row on any morning


@dataclass(frozen=True, eq=False)
class ColumnZones:
    zones: dict[str, Zone]
    channels: dict[str, Channel]
    readings: Readings
    timezone: ZoneInfo
    notes: list[str]
    guess: Guess


def column_zones(
    source: Source, name: str, options: FileOptions, assume: Assumptions
) -> ColumnZones:
    """A zone for each column of flows or volumes, named by its header."""
    table = read_table(source, name, options)
    check_headers(table, name)
    notes = list(table.notes)
    timezone = options.timezone or table.timezone or zone_of_offsets(table.offsets_s)
    if timezone is None:
        raise Ambiguous(at(name, advised(_NO_NIGHT, _GIVE_TIMEZONE)), "timezone")
    is_named = bool(options.timezone or table.timezone)
    if not is_named:
        notes.append(_DAYS_IN_UTC if timezone.key == "UTC" else _DAYS_BY_STAMPS)
    pairs = _pairs(table, assume)
    meters = _meters(table, options, assume, list(pairs.values()), notes)
    channels = dict(zip(meters, _channels(meters, name, assume, notes), strict=True))
    if not is_named and timezone.key == "UTC":
        _check_night(channels, name)
    zones = {}
    for meter in meters:
        pressure = pairs.get(meter.header) or pairs.get("")
        if pressure:
            channels[pressure] = _pressure_channel(pressure, name, assume)
        zones[meter.header] = Zone(
            inflow=(meter.header,),
            pressure=pressure.header if pressure else None,
            # A zone that was only fitted to the offsets says nothing of public holidays.
            country=None if is_named else NO_COUNTRY,
        )
    settings, readings, at_ends = {}, {}, []
    for column, channel in channels.items():
        times_s, values = column.times_s, column.values
        holds = assume.on_change and channel.kind != "volume"
        if assume.on_change:
            channel = channel.model_copy(update={"on_change": True})
        if channel.kind != "counter" and not (holds or table.span_s or assume.stamps == "start"):
            ends_s = interval_ends_s(column)
            if ends_s is not None or assume.stamps == "end":
                channel = channel.model_copy(update={"stamps": "end"})
                times_s = times_s if ends_s is None else ends_s
                at_ends += [column.header] * (assume.stamps is None)
        if holds:
            times_s, values = with_markers(times_s, values, column.no_value_s)
        settings[column.header], readings[column.header] = channel, (times_s, values)
    if at_ends:
        notes.append(
            advised(_TOOK_ENDS.format(names=listed(at_ends)), "--stamps start changes that")
        )
    notes += on_change_notes(settings, readings, "if so, use --on-change")
    return ColumnZones(zones, settings, closed(settings, readings), timezone, notes, table.guess)


def _pairs(table: Table, assume: Assumptions) -> dict[str, Column]:
    """Each zone's pressure column; under "" that of every other zone."""
    names: dict[str, tuple[str, ...]] = {c.header: (c.header, c.name) for c in table.columns}
    columns = {column.header: column for column in table.columns}
    known = {key(one) for both in names.values() for one in both}
    pairs = {}
    for text in assume.pressure:
        # A header may hold an equals sign itself.
        ways = [(text[:n], text[n + 1 :]) for n, letter in enumerate(text) if letter == "="]
        zone, pressure = next((way for way in ways if key(way[0]) in known), ("", text))
        header = chosen_zones(names, (pressure,), "--pressure", "column")[0]
        pairs[chosen_zones(names, (zone,))[0] if zone else ""] = columns[header]
    return pairs


def _meters(
    table: Table,
    options: FileOptions,
    assume: Assumptions,
    pressures: list[Column],
    notes: list[str],
) -> list[Column]:
    """The columns that are zones. What the user names outranks a guess from its name."""
    names = chosen_zones({c.header: (c.header, c.name) for c in table.columns}, assume.zones)
    columns = [c for c in table.columns if c.header in names and c not in pressures]
    stated = set(map(key, options.value_columns))

    def is_stated(column: Column) -> bool:
        by_number = table.guess.layout == "wide" and any(map(str.isdecimal, stated))
        return bool(assume.zones or by_number or stated & {key(column.header), key(column.name)})

    def is_other(column: Column) -> bool:
        if is_stated(column):
            return bool(kind_by_unit(column)) and not assume.zones
        return bool(other_kind(column)) or is_statistic(column, table.columns)

    others = [column for column in columns if is_other(column)]
    meters = [column for column in columns if column not in others]
    if others:
        note: str = _NOT_ZONES.format(names=listed(column.header for column in others))
        by_name = any(not kind_by_unit(column) for column in others)
        notes.append(advised(note, "--zone makes one a zone") if by_name else note)
    if empty := [column.header for column in meters if not len(column.values)]:
        notes.append(message("file.no_readings", "no readings in {names}", names=listed(empty)))
    meters = [column for column in meters if len(column.values)]
    if any(known_unit(column.unit) and not column.unit_in_doubt for column in meters):
        unknown = [c for c in meters if not (known_unit(c.unit) or is_stated(c))]
        if aside := [c for c in unknown if split_factor(c.unit or "")[1] or not assume.unit]:
            note = _WITHOUT_UNIT.format(names=listed(column.header for column in aside))
            notes.append(advised(note, "--zone with --unit makes one a zone"))
            meters = [column for column in meters if column not in aside]
    unused = [
        c.header
        for c in table.columns
        if c not in meters and len(c.values) and other_kind(c) == "pressure"
    ]
    if meters and unused and not pressures:
        advice = f"if it is the zone's, use --pressure {quoted(unused[0])}"
        notes.append(advised(_UNPAIRED.format(names=listed(unused)), advice))
    return meters


def _check_night(channels: dict[Column, Channel], name: str) -> None:
    """Many systems export in UTC, wherever they stand. The night then shows in the flow."""
    hours = [quietest_hour(c.times_s, c.values, made.kind) for c, made in channels.items()]
    elsewhere = [hour for hour in hours if hour is not None]
    if 2 * len(elsewhere) > len(hours):
        cause = _NIGHT_ELSEWHERE.format(time=f"{elsewhere[0]:02}:00")
        advice = f"{_GIVE_TIMEZONE}, or --timezone UTC if that is local"
        raise Ambiguous(at(name, advised(cause, advice)), "timezone")


def _channels(
    columns: list[Column], name: str, assume: Assumptions, notes: list[str]
) -> list[Channel]:
    units = [_unit(column, name, assume, notes) for column in columns]
    stated = [assume.kind if _suits(assume.kind, unit) else None for _, unit in units]
    if assume.kind and columns and not any(stated):
        cause = advised(_WRONG_KIND.format(unit=units[0][1].name), "check --kind and --unit")
        raise Ambiguous(at(name, in_column(columns[0].header, cause)), "kind")
    kinds = [
        kind or meter_kind(unit, column.values)
        for column, (_, unit), kind in zip(columns, units, stated, strict=True)
    ]
    # A meter that hardly ran is of the kind of the others.
    plain = {kind for kind in kinds if kind in ("counter", "volume")}
    channels = []
    for column, (scale, unit), kind in zip(columns, units, kinds, strict=True):
        if kind is None and (len(plain) != 1 or np.count_nonzero(np.diff(column.values)) >= 12):
            cause = _WHICH_KIND.format(unit=unit.name)
            raise Ambiguous(at(name, in_column(column.header, cause)), "kind")
        if kind == "flow" and assume.kind != "flow" and is_running_total(column):
            advice = "use --kind counter with its unit, such as --unit m3, or else --kind flow"
            cause = advised(_ONLY_RISES.format(unit=unit.name), advice)
            raise Ambiguous(at(name, in_column(column.header, cause)), "kind")
        channels.append(Channel(kind=kind or next(iter(plain)), unit=unit.name, scale=scale))
    for kind, note in (("counter", _TOOK_COUNTER), ("volume", _TOOK_VOLUME)):
        both = zip(columns, channels, strict=True)
        if kind != assume.kind and (taken := [c.header for c, made in both if made.kind == kind]):
            notes.append(note.format(names=listed(taken)))
    return channels


def is_running_total(column: Column) -> bool:
    """Whether the numbers rise for longer than any flow does."""
    rising_s = column.times_s[1:][np.diff(column.values) > 0]
    lasts = len(rising_s) >= _LEAST_RISES and np.ptp(rising_s) > 20 * 3600
    return bool(lasts) and only_rises(column.values, 0.05)


def _suits(kind: Kind | None, unit: Unit) -> bool:
    return kind is not None and (kind == "flow") == (unit.dimension == "flow")


def _unit(column: Column, name: str, assume: Assumptions, notes: list[str]) -> tuple[float, Unit]:
    """The multiplier and the unit: the file's own, or else `--unit`."""
    written, given = scaled_unit(column.unit), scaled_unit(assume.unit)
    factor, own = split_factor(column.unit or "")
    if given and given[0] == 1 and not written:
        given = factor, given[1]
    is_total = assume.kind == "counter" and is_running_total(column)
    if (
        written
        and given
        and (column.unit_in_doubt or (is_total and written[1].dimension == "flow"))
    ):
        written = None if written != given else written
    if written and given and written != given:
        shown = [multiplied(unit.name, scale) for scale, unit in (written, given)]
        notes.append(in_column(column.header, _OWN_UNIT.format(unit=shown[0], other=shown[1])))
    elif own and given and not written:
        note = _GIVEN_UNIT.format(unit=multiplied(given[1].name, given[0]), name=quoted(own))
        notes.append(in_column(column.header, note))
    if (found := written or given) and found[1].dimension in ("flow", "volume"):
        return found
    cause = _UNKNOWN_UNIT.format(name=quoted(own)) if own else _NO_UNIT
    if found:
        raise InputError(at(name, _NOT_ZONES.format(names=quoted(column.header))))
    advice = 'give its size with --unit, such as --unit "0.1 L" or --unit "159 L/d"'
    told = advised(cause, advice if own else _GIVE_UNIT)
    raise Ambiguous(at(name, in_column(column.header, told)), "unit")


def _pressure_channel(column: Column, name: str, assume: Assumptions) -> Channel:
    found = scaled_unit(column.unit) or scaled_unit(assume.pressure_unit)
    if not found or found[1].dimension not in ("pressure", "length"):
        advice = "check --pressure, or give it with --pressure-unit, such as --pressure-unit bar"
        cause = in_column(column.header, advised(_NO_PRESSURE_UNIT, advice))
        raise Ambiguous(at(name, cause), "pressure_unit")
    return Channel(kind="pressure", unit=found[1].name, scale=found[0])
