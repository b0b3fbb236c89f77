"""Whether the names that one table uses exist in another, and fit."""

from collections.abc import Collection, Iterator
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from nightflow.config.fleet import MAX_NAME, at_centre
from nightflow.config.model import Config
from nightflow.config.outputs import BLOCK_REGISTERS
from nightflow.config.toml import did_you_mean

_METERS = ("counter", "volume", "flow")


def problems(config: Config, unread_tables: Collection[str] = ()) -> Iterator[str]:
    """Each fault as `key.path: cause`."""
    for name, channel in config.channels.items():
        if (source := channel.source) and source.table and source.table not in unread_tables:
            place, links = f"channels.{name}.{source.key}", getattr(config, source.table)
            yield from unknown(f"{place}.{source.link_key}", channel.link_name, links, source.table)
        if len({_minutes_past(config.zone_timezone(z)) for z in config.channel_zones[name]}) > 1:
            yield f"channels.{name}: its zones' time zones start the hour at different moments"
    for name in config.zones:
        yield from _zone_problems(config, name)
    for name, group in config.groups.items():
        for zone in group.zones:
            yield from unknown(f"groups.{name}.zones", zone, config.zones, "zones")
    for name, report in config.reports.items():
        if report.group is not None:
            yield from unknown(f"reports.{name}.group", report.group, config.groups, "groups")
        if not config.mail:
            yield f"reports.{name}: there is no [mail] to send it through"
    for subject in (_notify_problems, _output_problems, _fleet_problems):
        yield from subject(config)


def unknown(place: str, name: str, known: Collection[str], table: str) -> Iterator[str]:
    if name not in known:
        yield f'{place}: "{name}" is not in [{table}]{did_you_mean(name, list(known))}'


def _zone_problems(config: Config, name: str) -> Iterator[str]:
    zone = config.zones[name]
    for key, names, kinds in (
        ("inflow", zone.inflow, _METERS),
        ("outflow", zone.outflow, _METERS),
        ("tanks", [tank.level for tank in zone.tanks], ("level",)),
        ("pressure", [zone.pressure] if zone.pressure else [], ("pressure",)),
    ):
        for used in names:
            yield from unknown(f"zones.{name}.{key}", used, config.channels, "channels")
            if (channel := config.channels.get(used)) and channel.kind not in kinds:
                wanted = " or ".join(kinds)
                yield f'zones.{name}.{key}: "{used}" is a {channel.kind} channel, not {wanted}'
    for other in zone.neighbours:
        yield from unknown(f"zones.{name}.neighbours", other, config.zones, "zones")
    if name in zone.neighbours:
        yield f"zones.{name}.neighbours: a zone cannot be its own neighbour"
    if zone.parent == name:
        yield f"zones.{name}.parent: a zone cannot be its own parent"
    elif zone.parent:
        yield from unknown(f"zones.{name}.parent", zone.parent, config.zones, "zones")
        if (parent := config.zones.get(zone.parent)) and parent.type != "station":
            yield f'zones.{name}.parent: "{zone.parent}" is not a station'


def _minutes_past(timezone: ZoneInfo) -> int:
    offset = datetime(2025, 1, 1, tzinfo=timezone).utcoffset()
    return offset.seconds // 60 % 60 if offset else 0


def _notify_problems(config: Config) -> Iterator[str]:
    for name, target in config.notify.items():
        for zone in target.zones:
            yield from unknown(f"notify.{name}.zones", zone, config.zones, "zones")
    for name, settings in config.zones.items():
        for key in ("head_high_m", "head_low_m"):
            if getattr(settings.alarms, key).levels and not settings.pressure:
                yield f"zones.{name}.alarms.{key}: the zone has no pressure channel"


def _output_problems(config: Config) -> Iterator[str]:
    for key, output in (("mqtt", config.outputs.mqtt), ("sparkplug", config.outputs.sparkplug)):
        if output:
            yield from unknown(f"outputs.{key}.broker", output.broker, config.brokers, "brokers")
    blocks, size = config.modbus_blocks, f"a block has {BLOCK_REGISTERS} registers"
    for (before, other), (base, name) in pairwise(blocks):
        if base < before + BLOCK_REGISTERS:
            yield (
                f'zones.{name}.modbus_base: {base} overlaps the block of "{other}", '
                f"{before} to {before + BLOCK_REGISTERS - 1}; {size}"
            )
    if blocks and blocks[-1][0] > (last := 2**16 - BLOCK_REGISTERS):
        yield f"zones.{blocks[-1][1]}.modbus_base: should be at most {last}; {size}"


def _fleet_problems(config: Config) -> Iterator[str]:
    for table, end in (("forward", config.forward), ("centre", config.centre)):
        if end:
            yield from unknown(f"{table}.broker", end.broker, config.brokers, "brokers")
    if config.forward and config.centre:
        yield "forward: a centre cannot forward; keep one of [forward] and [centre]"
    if config.forward:
        room = MAX_NAME - len(at_centre(config.forward.station, ""))
        for table, names in (("channels", config.channels), ("zones", config.zones)):
            for name in names:
                if len(name) > room:
                    yield f"{table}.{name}: to be forwarded, a name has at most {room} characters"
