"""`nightflow probe`: read each channel once, and store nothing."""

import json
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nightflow.cli.options import AsJson, ConfigFile
from nightflow.cli.output import printable_line
from nightflow_drivers import InputError

if TYPE_CHECKING:
    from nightflow.config import Channel, Config

_Row = dict[str, Any]
_LISTS = {"words", "suggestions", "nodes"}
_SHOWN_APART = {"channel", "raw", "value", "unit", "driver", "source", *_LISTS}
_DISPLAY = re.compile(r"\s*([-+]?\d[\d\s']*)(?:([.,])(\d+))?\s*([^\d\s.,].*)?")


def command(
    config: ConfigFile,
    channel: Annotated[str | None, typer.Argument(help="Only this channel.")] = None,
    display: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER",
            help='What the meter shows now, such as 1234.56 or "1234.56 m3": suggests the '
            "settings that give it.",
        ),
    ] = None,
    wait: Annotated[
        float,
        typer.Option(min=0, max=86400, metavar="SECONDS", help="How long to wait for a message."),
    ] = 10,
    as_json: AsJson = False,
) -> None:
    """Read each channel once, and show its raw and decoded value."""
    from nightflow.config import load_config

    settings = load_config(config)
    channels = _choose(settings, config, channel)
    shown = None if display is None else _parse_display(display, channels)
    rows = _rows(settings, channels, shown, wait)
    if not rows:
        raise InputError(f"{config}: its sources found nothing to read")
    if as_json:
        print(json.dumps({"channels": rows}, indent=2))
    else:
        for row in rows:
            for line in _lines(row):
                print(printable_line(line))
    if any(row["error"] for row in rows):
        raise typer.Exit(1)


def _choose(config: "Config", path: Path, name: str | None) -> dict[str, "Channel"]:
    from nightflow.config.toml import did_you_mean

    names = {name for source in config.sources.values() for name in source.channels}
    driven = {key: channel for key, channel in config.channels.items() if key in names}
    if name is None:
        if not driven:
            raise InputError(
                f"{path}: every channel is fed by HTTP or files, so there is nothing to probe"
            )
        return driven
    if name in driven:
        return {name: driven[name]}
    if name in config.channels:
        raise InputError(f'{path}: "{name}" is fed by HTTP or files, so there is nothing to probe')
    cure = did_you_mean(name, list(config.channels))
    raise InputError(f'{path}: there is no channel "{name}"{cure}')


def _parse_display(text: str, channels: dict[str, "Channel"]) -> tuple[float, float]:
    """The number in the channel's unit, less its offset, and the worth of its last digit."""
    from nightflow.series.units import unit_factor

    channel, *others = channels.values()
    if others:
        raise InputError("--display: name the channel whose display this is")
    if len(text) > 60 or not (match := _DISPLAY.fullmatch(text)):
        raise InputError(f'--display: "{text}" is not a number; write it like 1234.56')
    whole, mark, decimals, unit = match.groups(default="")
    if mark == "," and len(decimals) == 3 and re.fullmatch(r"[-+]?[1-9]\d{0,2}", whole):
        raise InputError(f"--display: is that {whole}.{decimals} or {whole}{decimals}? Write one")
    number = float(re.sub(r"[\s']", "", whole) + "." + decimals)
    if not number:
        raise InputError("--display: nearly any settings give 0; try when it shows something else")
    try:
        factor = unit_factor(channel.kind, unit or channel.unit)
    except ValueError as error:
        raise InputError(f"--display: {error}") from None
    factor /= unit_factor(channel.kind, channel.unit)
    return number * factor - channel.offset, 10.0 ** -len(decimals) * factor


def _rows(
    config: "Config",
    channels: dict[str, "Channel"],
    shown: tuple[float, float] | None,
    wait_s: float,
) -> list[_Row]:
    rows: dict[str, _Row] = {}
    for source in config.sources.values():
        if not (chosen := {name: c for name, c in source.channels.items() if name in channels}):
            continue
        # First, so that a source that has no suggestions says so before any waiting.
        suggestions = {name: source.suggest(name, *shown) for name in chosen} if shown else {}
        for name, probe in replace(source, channels=chosen).probe(wait_s).items():
            channel = channels[name]
            rows[name] = {
                "channel": name,
                "raw": probe.raw,
                "value": None if probe.raw is None else probe.raw * channel.scale + channel.offset,
                "unit": channel.unit,
                "driver": source.key,
                "source": probe.place,
                "error": probe.error,
                **probe.details,
            }
            if shown:
                rows[name]["suggestions"] = [
                    each | {"value": each["value"] + channel.offset} for each in suggestions[name]
                ]
    return [rows[name] for name in channels if name in rows]


def _lines(row: _Row) -> list[str]:
    facts = []
    if row.get("words"):
        facts.append(("words", " ".join(f"0x{word:04X}" for word in row["words"])))
    if row["raw"] is not None:
        facts += [("raw", _number(row["raw"])), ("value", f"{_number(row['value'])} {row['unit']}")]
    facts += [(k, v) for k, v in row.items() if k not in _SHOWN_APART and v not in (None, "")]
    for each in row.get("nodes", ()):
        value = "no number" if each["value"] is None else _number(each["value"])
        node = json.dumps(each["node"], ensure_ascii=False)
        facts.append(("try", f"node = {node}  {each['path']}: {value}"))
    for each in row.get("suggestions", ()):
        change = ", ".join(f"{key} = {_toml(value)}" for key, value in each["change"].items())
        gives = f"gives {_number(each['value'])} {row['unit']}" + " (near)" * (not each["exact"])
        facts.append(
            ("try", f"{change}  {gives}") if change else ("right", f"as it is, it {gives}")
        )
        if not change and each["exact"]:
            break
    if row.get("suggestions") == [] and row.get("words"):
        facts.append(("try", "another address: no type, order or scale here gives that number"))
    return [f"{row['channel']}: {row['source']}", *(f"  {key:<7} {text}" for key, text in facts)]


def _toml(value: str | float) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.12g}"


def _number(value: float) -> str:
    """Without the digits that a float32 never had."""
    if value % 1 and abs(value) < 2**24 and struct.unpack("f", struct.pack("f", value))[0] == value:
        import numpy as np

        return str(np.float32(value))
    return f"{value:.15g}"
