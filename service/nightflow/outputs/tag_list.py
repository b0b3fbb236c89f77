"""Where each tag is on each protocol, as a table for an HMI to import."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, get_args

from nightflow.config import Config
from nightflow.outputs.tags import (
    COILS,
    DEVICE_COMMANDS,
    HEARTBEAT,
    NODE_COMMANDS,
    SERVICE_ALARMS,
    TYPE_NAMES,
    ZONE_TAGS,
    Tag,
    path_name,
)
from nightflow_drivers import InputError

Protocol = Literal["modbus", "opcua", "mqtt", "sparkplug"]
_FIRST_HOLDING = 400_001
# Where a tag is in a zone's JSON, if not under its own name. There, codes are words.
_JSON_PATHS = {
    "rolling_k_night": "rolling.k_night",
    "rolling_leak_m3": "rolling.leak_m3",
    "flow_m3h": "flow_m3h.value",
    "head_m": "head_m.value",
    "last_night_flow_m3h": "last_night.night_flow_m3h",
    "last_night_leak_m3": "last_night.leak_m3",
    "last_night_provisional": "last_night.provisional",
}
_JSON_FLAGS = ("calibrated", "last_night_provisional")
_JSON_WORDS = {
    "date": "The day as YYYY-MM-DD",
    "quality": "good, stale or unknown",
    "status": "ok, below_reference or not_applicable",
    "reason": "The status in words",
}


class Line(NamedTuple):
    name: str
    protocol: Protocol
    address: int | str  # a register counted from 0, a node id or a topic
    item: int | str | None  # the register as 4xxxxx, a path in the JSON, or a metric
    type: str
    unit: str
    zone: str | None
    tag: str
    description: str
    id: str  # unlike `name`, it differs between protocols


def tag_list(config: Config, only: Protocol | None = None) -> list[Line]:
    protocols = [name for name in get_args(Protocol) if getattr(config.outputs, name)]
    if not protocols or (only and only not in protocols):
        table = f"[outputs.{only}]" if only else "output, such as [outputs.modbus],"
        raise InputError(f"no {table} is configured")
    names, lines = _identifiers(config.zones), []
    for protocol in [only] if only else protocols:
        for zone in (*config.zones, None):
            for tag, address, item, kind in _places(config, protocol, zone):
                name = tag.name if zone is None else f"{names[zone]}_{tag.name}"
                words = _JSON_WORDS.get(tag.name) if protocol == "mqtt" else None
                about = (tag.unit, zone, tag.name, words or tag.description, f"{protocol}_{name}")
                lines.append(Line(name, protocol, address, item, kind, *about))
    return lines


def _places(
    config: Config, protocol: Protocol, zone: str | None
) -> Iterator[tuple[Tag, int | str, int | str | None, str]]:
    """The tags of a zone or, with none, of the service."""
    outputs, level = config.outputs, path_name(zone or "")
    if protocol == "modbus" and outputs.modbus and zone:
        base = config.zones[zone].modbus_base
        for tag in (*ZONE_TAGS, HEARTBEAT, SERVICE_ALARMS):
            if base is not None and tag.offset is not None:
                order = "" if tag.type == "uint16" else f" {outputs.modbus.order}"
                kind = tag.type.replace("float", "float32") + order
                yield tag, base + tag.offset, _FIRST_HOLDING + base + tag.offset, kind
        for tag in COILS if outputs.modbus.acknowledge else ():
            if base is not None and tag.offset is not None:
                yield tag, base + tag.offset, base + tag.offset + 1, "coil"
    elif protocol == "opcua":
        folder = f"zones/{level}" if zone else "service"
        for tag in ZONE_TAGS if zone else (HEARTBEAT, SERVICE_ALARMS):
            yield tag, f"ns=2;s={folder}/{tag.name}", None, TYPE_NAMES[tag.type]
    elif protocol == "mqtt" and outputs.mqtt and zone:
        topic = f"{outputs.mqtt.prefix}/zones/{level}/state"
        for tag in ZONE_TAGS:
            if tag.type == "float" or tag.name in (*_JSON_WORDS, *_JSON_FLAGS):
                kind = "number" if tag.type == "float" else "string"
                kind = "boolean" if tag.name in _JSON_FLAGS else kind
                yield tag, topic, _JSON_PATHS.get(tag.name, tag.name), kind
    elif protocol == "sparkplug" and (node := outputs.sparkplug):
        ending = f"DDATA/{node.node}/{level}" if zone else f"NDATA/{node.node}"
        for tag in ZONE_TAGS if zone else (SERVICE_ALARMS,):
            yield tag, f"spBv1.0/{node.group}/{ending}", tag.name, TYPE_NAMES[tag.type]
        topic = f"spBv1.0/{node.group}/{ending.replace('DATA', 'CMD', 1)}"
        for tag in (DEVICE_COMMANDS if zone else NODE_COMMANDS) if node.acknowledge else ():
            yield tag, topic, tag.name, TYPE_NAMES[tag.type]


def _identifiers(zones: Iterable[str]) -> dict[str, str]:
    """Names of letters, digits and underscores, as HMIs want, that differ in more than case."""
    plain = {zone: re.sub(r"\W+", "_", zone).strip("_") for zone in zones}
    plain = {zone: name if name[:1].isalpha() else f"z{name}" for zone, name in plain.items()}
    counts = Counter(name.casefold() for name in plain.values())
    return {
        zone: name if counts[name.casefold()] == 1 else f"{name}_{zlib.crc32(zone.encode()):08x}"
        for zone, name in plain.items()
    }
