"""Reading the configuration file, and at a centre the gateways' files that it includes."""

import glob
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from nightflow.alarms.settings import ZoneAlarms
from nightflow.config.checks import problems
from nightflow.config.fleet import Centre, Forward, at_centre, late_after_s
from nightflow.config.model import PLUGIN_FAULTS, SOURCES, Config
from nightflow.config.toml import load_toml, parse_toml, refusal, validate
from nightflow_drivers import InputError

_Table = dict[str, Any]
# A meter is missed this much later than its gateway, so that a cut link is one alarm.
_AFTER_LINK_S = 60.0
_GATEWAY_TABLES = ["timezone", "channels", "zones", "alarms"]
_GATEWAY_TABLES += [
    source.table for source in SOURCES if source.table and source.centre_reads_links
]
_LOCAL_KEYS = ("column", "modbus_base", *(source.key for source in SOURCES))


class _Including(BaseModel):
    centre: Centre


class _Included(BaseModel):
    forward: Forward


def load_config(path: Path) -> Config:
    return _config(load_toml(path), str(path), path.absolute().parent)


def parse_config(text: str, name: str, folder: Path) -> Config:
    return _config(parse_toml(text, name), name, folder)


def _config(data: _Table, name: str, folder: Path) -> Config:
    if "centre" in data:
        data = _with_gateways(data, name, folder)
    return _checked(data, name, folder)


def _checked(data: _Table, name: str, folder: Path, unread_tables: Collection[str] = ()) -> Config:
    try:
        config = validate(Config, data, name, folder)
    except InputError as error:
        # The keys of a broken plug-in are unknown keys, so say why.
        raise InputError("\n".join([str(error), *PLUGIN_FAULTS])) from None
    if found := list(problems(config, unread_tables)):
        raise refusal(name, found)
    return config


def _with_gateways(data: _Table, name: str, folder: Path) -> _Table:
    """The centre's own keys take the place of a gateway's, one by one."""
    tables: dict[str, _Table] = {"channels": {}, "zones": {}}
    files: dict[str, Path] = {}
    for path in dict.fromkeys(_paths(validate(_Including, data, name).centre, name, folder)):
        station, channels, zones = _gateway(path)
        if files.setdefault(station, path) != path:
            raise InputError(f'{path}: forward.station: {files[station]} is "{station}" too')
        tables["channels"] |= channels
        tables["zones"] |= zones
    return data | {key: _overlaid(table, data.get(key, {})) for key, table in tables.items()}


def _paths(centre: Centre, name: str, folder: Path) -> Iterator[Path]:
    for pattern in centre.gateways:
        found = [pattern] if (folder / pattern).is_file() else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
        if not found:
            raise InputError(f'{name}: centre.gateways: no file matches "{pattern}"')
        yield from (folder / each for each in sorted(found))


def _overlaid(below: object, above: object) -> object:
    if not isinstance(below, dict) or not isinstance(above, dict):
        return above
    return below | {key: _overlaid(below.get(key), value) for key, value in above.items()}


def _gateway(path: Path) -> tuple[str, _Table, _Table]:
    """Its station, channels and zones. Nothing that holds a secret is looked at."""
    data = load_toml(path)
    forward = validate(_Included, data, str(path)).forward
    wanted = {key: data[key] for key in _GATEWAY_TABLES if key in data}
    config = _checked(wanted, str(path), path.parent, data.keys() - wanted.keys())
    return (
        station := forward.station,
        {at_centre(station, n): _channel(config, n, data, forward) for n in config.channels},
        {at_centre(station, n): _zone(config, n, data, station) for n in config.zones},
    )


def _without_local(table: _Table) -> _Table:
    return {key: value for key, value in table.items() if key not in _LOCAL_KEYS}


def _channel(config: Config, name: str, data: _Table, forward: Forward) -> _Table:
    channel = config.channels[name]
    # With the defaults that its source gave it.
    keys = {key: getattr(channel, key) for key in channel.model_fields_set}
    keys = _without_local(keys | data["channels"][name])
    delay_s = late_after_s(forward.every_s) + _AFTER_LINK_S
    return keys | {"silent_after_s": config.silent_after_s(name) + delay_s}


def _zone(config: Config, name: str, data: _Table, station: str) -> _Table:
    keys = _without_local(data["zones"][name])
    zone = config.zones[name]
    for key, names in (("inflow", zone.inflow), ("outflow", zone.outflow)):
        keys[key] = [at_centre(station, each) for each in names]
    for key, other in (("pressure", zone.pressure), ("parent", zone.parent)):
        if other:
            keys[key] = at_centre(station, other)
    keys["neighbours"] = [at_centre(station, each) for each in zone.neighbours]
    keys["tanks"] = [t.model_dump() | {"level": at_centre(station, t.level)} for t in zone.tanks]
    # What the gateway sets for all its zones. `off` may name the gateway's own alarms.
    usual = {
        key: value
        for key, value in data.get("alarms", {}).items()
        if key in ZoneAlarms.model_fields and (zone.pressure or not key.startswith("head_"))
    }
    if "off" in usual:
        usual["off"] = [kind for kind in usual["off"] if _is_of_a_zone(kind)]
    return keys | {"timezone": config.zone_timezone(name), "alarms": usual | keys.get("alarms", {})}


def _is_of_a_zone(kind: str) -> bool:
    try:
        ZoneAlarms.model_validate({"off": [kind]})
    except ValueError:
        return False
    return True
