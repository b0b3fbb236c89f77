"""Reading a meter once with settings that are not saved yet, beside what its display shows."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, Field

from nightflow.config import Config
from nightflow.outputs.setup.file import Controls
from nightflow.series.units import unit_factor
from nightflow_drivers import InputError
from nightflow_drivers.messages import code_of, message

_WAIT_S = 10.0
_NO_LINK = message("setup.no_link", "this meter has no link to read it by")


class Display(BaseModel):
    """What the meter shows. It is text, since its last digit tells how near a value must be."""

    number: str = Field(pattern=r"^-?[0-9]{1,15}(\.[0-9]{1,9})?$")
    unit: str = Field(max_length=40)


def read_once(config: Config, name: str, display: Display | None, controls: Controls) -> Any:
    """The value, in the display's unit if there is one, and the settings that would match it."""
    if (source := config.channel_sources.get(name)) is None:
        raise InputError(_NO_LINK)
    channel, is_polled = config.channels[name], source.key == "modbus"
    unit = display.unit if display else channel.unit
    try:
        factor = unit_factor(channel.kind, unit) / unit_factor(channel.kind, channel.unit)
    except ValueError as error:
        raise InputError(str(error)) from None
    shown = float(display.number) if display else 0.0
    step = 10.0 ** -len(display.number.partition(".")[2]) if display else 0.0
    alone = replace(source, channels={name: source.channels[name]})
    # A serial port, and many a device, takes one client at a time.
    with controls.paused(source.link) if is_polled else nullcontext():
        probe = alone.probe(_WAIT_S)[name]
        value = None if probe.raw is None else (probe.raw * channel.scale + channel.offset) / factor
        # A display may round or cut off. Nearly any settings give 0, which so proves nothing.
        agrees = None if value is None or not shown else abs(value - shown) < step
        found = []
        if is_polled and shown and not agrees:
            found = alone.suggest(name, shown * factor - channel.offset, step * factor)
    # For a folder or an unknown node, an OPC UA server lists its variables.
    found += [
        {"change": {"opcua.node": each["node"]}, "value": each["value"] * channel.scale}
        for each in probe.details.get("nodes", ())
        if each["value"] is not None
    ]
    return {
        "raw": probe.raw,
        "value": value,
        "unit": unit,
        "error": probe.error,
        "error_code": code_of(probe.error),
        "agrees": agrees,
        "suggestions": [
            {"change": each["change"], "value": (each["value"] + channel.offset) / factor}
            for each in found
            if each["change"]
        ],
    }
