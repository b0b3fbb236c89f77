"""A file's columns as the raw readings of configured channels."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis.guess import Assumptions, interval_ends_s, scaled_unit
from nightflow.analysis.joining import Piece, Source, join, read_each, with_markers
from nightflow.arrays import Floats
from nightflow.config import Channel, Config
from nightflow.series.holds import looks_on_change
from nightflow.series.units import unit_factor
from nightflow_drivers import InputError
from nightflow_drivers.files import Column, FileOptions, Guess, Heading, read_series, split_unit
from nightflow_drivers.files.headers import key, split_factor, tidy
from nightflow_drivers.files.options import NO_OPTIONS, advised, listed, quoted
from nightflow_drivers.messages import message

Readings = dict[str, tuple[Floats, Floats]]

_COUNTS = ("pulse", "imp", "имп", "ma")  # what a device gives before its scale
LOOKS_ON_CHANGE = message(
    "file.looks_on_change",
    "{names} may be logged only on change, and its silences are taken for gaps",
)


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """Each channel's times and raw values, in order of time and without repeats.

    On a channel with `on_change`, NaN marks a row that has no value.
    """

    readings: Readings
    notes: list[str]
    guess: Guess


def read_channels(
    source: Source,
    name: str,
    config: Config,
    options: FileOptions = NO_OPTIONS,
    only: Iterable[str] | None = None,
) -> ChannelFile:
    """The readings of the channels, or of `only` those, that the files have a column for."""
    wanted = list(config.channels if only is None else dict.fromkeys(only))
    files, notes = read_each(source, name, options, partial(_read_file, config, wanted))
    readings = {}
    for channel in wanted:
        pieces = [
            Piece(f, *one.readings[channel]) for f, one in files.items() if channel in one.readings
        ]
        if pieces:
            times_s, values = join(channel, pieces, options, notes)
            kept = (
                slice(None)
                if config.channels[channel].on_change or len(pieces) == 1
                else np.isfinite(values)
            )
            readings[channel] = times_s[kept], values[kept]
    notes += on_change_notes(config.channels, readings, "if so, give the channel on_change = true")
    return ChannelFile(readings, notes, next(iter(files.values())).guess)


def on_change_notes(channels: Mapping[str, Channel], readings: Readings, advice: str) -> list[str]:
    names = [name for name, series in readings.items() if looks_on_change(channels[name], *series)]
    return [advised(LOOKS_ON_CHANGE.format(names=listed(names)), advice)] if names else []


def closed(channels: Mapping[str, Channel], readings: Readings) -> Readings:
    """So that no value holds beyond the end of the files: what came after is unknown."""
    end_s = max((times_s[-1] for times_s, _ in readings.values() if len(times_s)), default=0)
    return {
        name: with_markers(*series, np.array([end_s + 1]))
        if channels[name].on_change and channels[name].kind != "volume" and len(series[0])
        else series
        for name, series in readings.items()
    }


def assumed_config(config: Config, assume: Assumptions) -> Config:
    """With `--on-change` for each channel that does not say otherwise."""
    for option in ("unit", "kind", "stamps", "pressure", "pressure_unit"):
        if getattr(assume, option):
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} does not go with --config, where each channel has its own")
    if not assume.on_change:
        return config
    channels = {
        name: channel.model_copy(update={"on_change": True})
        if channel.on_change is None and channel.stamps == "start"
        else channel
        for name, channel in config.channels.items()
    }
    return config.model_copy(update={"channels": channels})


def _read_file(
    config: Config, wanted: list[str], source: Path | bytes, name: str, options: FileOptions
) -> ChannelFile:
    matched: dict[str, Heading] = {}
    chosen: list[Heading] = []
    notes = []

    def choose(headings: list[Heading]) -> dict[Heading, ZoneInfo]:
        everything = _match(headings, config, name)
        matched.update(
            {channel: everything[channel] for channel in wanted if channel in everything}
        )
        if not matched:
            raise InputError(
                f"{name}: no column matches a channel. The file has "
                f"{listed(h.header for h in headings) or 'no column of readings'}; "
                f"the channels are {listed(config.channels[c].column or c for c in wanted)}. "
                'Give a channel its header with column = "..."'
            )
        if others := [h.header for h in headings if h not in everything.values()]:
            notes.append(f"no channel is named {listed(others)}; left out")
        chosen.extend(heading for heading in headings if heading in matched.values())
        return {h: options.timezone or config.channel_timezone(c) for c, h in matched.items()}

    table = read_series(source, name, options, choose)
    columns = dict(zip(chosen, table.columns, strict=True))
    readings = {}
    for channel, heading in matched.items():
        column, settings = columns[heading], config.channels[channel]
        called = _squeezed(split_unit(settings.column or channel)[0])
        if called not in (_squeezed(column.name), _squeezed(split_unit(column.header)[0])):
            notes.append(f"took {quoted(column.header)} for the channel {quoted(channel)}")
        if column.unit_in_doubt and _squeezed(column.header) == _squeezed(
            settings.column or channel
        ):
            column = replace(column, unit=None)  # the channel's own name
        times_s = _times_s(column, table.span_s, settings, notes)
        raw = _raw(column, channel, settings, name, notes)
        holds = settings.on_change and settings.kind != "volume"
        readings[channel] = (
            with_markers(times_s, raw, column.no_value_s) if holds else (times_s, raw)
        )
    return ChannelFile(readings, table.notes + notes, table.guess)


def _times_s(column: Column, span_s: float | None, settings: Channel, notes: list[str]) -> Floats:
    """Each row's time, at the end of its interval that the channel's `stamps` names."""
    if span_s:
        return column.times_s + span_s * (settings.stamps == "end")
    is_state = settings.kind in ("counter", "level") or (
        settings.on_change and settings.kind != "volume"
    )
    is_stated = settings.stamps == "start" and "stamps" in settings.model_fields_set
    if is_state or is_stated or (ends_s := interval_ends_s(column)) is None:
        return column.times_s
    if settings.stamps == "end" or len(ends_s) < 2:
        return ends_s
    notes.append(
        f"took each time of {quoted(column.header)} for the end of its interval; "
        'stamps = "start" for the channel changes that'
    )
    gaps_s = np.diff(ends_s)
    usual_s = settings.interval_s or float(np.median(gaps_s))
    spans_s: Floats = np.append(usual_s, np.where(gaps_s <= 1.5 * usual_s, gaps_s, usual_s))
    return ends_s - spans_s


def _match(headings: list[Heading], config: Config, name: str) -> dict[str, Heading]:
    """Exact names first, so that "A" and "a" can be two channels."""
    rules: tuple[tuple[Callable[[str], str], Callable[[Heading], Iterable[str]]], ...] = (
        (tidy, lambda heading: [heading.header]),
        (tidy, lambda heading: [heading.name]),
        (_squeezed, lambda heading: [heading.header]),
        (_squeezed, lambda heading: [heading.name]),
        (lambda text: _squeezed(split_unit(text)[0]), lambda heading: [heading.name]),
        (_squeezed, lambda heading: heading.aliases),
    )
    matched: dict[str, Heading] = {}
    for form, names_of in rules:
        index: dict[str, list[Heading]] = {}
        taken = set(matched.values())
        for heading in headings:
            for text in set(map(form, names_of(heading))) if heading not in taken else ():
                index.setdefault(text, []).append(heading)
        for channel, settings in config.channels.items():
            found = [] if channel in matched else index.get(form(settings.column or channel), [])
            if len(found) > 1:
                found = [h for h in found if _factor(settings, h.unit or settings.unit)] or found
            if len(found) > 1:
                raise InputError(
                    f"{name}: columns {listed(h.header for h in found)} all match the channel "
                    f'{quoted(channel)}; rename one, or choose with column = "..."'
                )
            if found:
                matched[channel] = found[0]
    return matched


def _squeezed(text: str) -> str:
    """Without spaces, unless they part two numbers: "pump 1 2" is not "pump 12"."""
    return re.sub(r"(?<!\d) | (?!\d)", "", key(text))


def _factor(channel: Channel, unit: str) -> float | None:
    found = scaled_unit(unit)
    try:
        return found and found[0] * unit_factor(channel.kind, found[1].name)
    except ValueError:
        return None


def _raw(column: Column, channel: str, settings: Channel, name: str, notes: list[str]) -> Floats:
    """The values as the channel's device would have given them."""
    scaled = settings.scale != 1 or settings.offset != 0
    factor, unit = split_factor(column.unit or "")
    if column.unit is None or (scaled and (not unit or key(unit).startswith(_COUNTS))):
        return column.values
    where = f"column {quoted(column.header)} is in {quoted(column.unit)}"
    try:
        size = _factor(settings, column.unit) or factor * unit_factor(
            settings.kind, unit or settings.unit
        )
        ratio = size / unit_factor(settings.kind, settings.unit)
    except ValueError as error:
        raise InputError(
            f"{name}: {where}, which channel {quoted(channel)} cannot take: {error}"
        ) from None
    if abs(ratio / settings.scale - 1) < 1e-9 and not settings.offset:
        return column.values
    if ratio == 1 and split_unit(settings.column or channel)[1]:
        return column.values  # whoever wrote the scale had this very header before them
    notes.append(
        f"{where}; converted for channel {quoted(channel)}, whose raw values count "
        f"{settings.scale:g} {settings.unit}"
    )
    raw = (column.values * ratio - settings.offset) / settings.scale
    # 4.35 m³ is 435 pulses of 10 L, and not 434.99999999999994.
    whole = raw.round()
    close = abs(raw - whole) <= 1e-13 * abs(raw)
    raw[close] = whole[close]
    return raw
