"""The tag list as FUXA's "Import devices" reads it: a device for each protocol, with its tags."""

import json
import socket
from collections.abc import Sequence
from typing import Any

from nightflow.config import Config
from nightflow.config.values import Address
from nightflow.outputs.tag_list import Line
from nightflow_drivers import InputError

_ORDERS = {"ABCD": "", "CDAB": "MLE", "DCBA": "LE"}
_MODBUS_TYPES = {"float32": "Float32", "uint32": "UInt32", "uint16": "UInt16", "coil": "Bool"}
_POLL_MS = 1000


def devices(config: Config, lines: Sequence[Line]) -> bytes:
    """Ids follow from the names, so a second import replaces the first and screens keep working."""
    found = []
    if (modbus := config.outputs.modbus) and (tags := _tags(lines, "modbus")):
        link = {"address": _reachable(modbus.listen), "slaveid": str(modbus.unit_id)}
        found.append(_device("modbus", "ModbusTCP", link | {"connectionOption": "TcpPort"}, tags))
    if (opcua := config.outputs.opcua) and (tags := _tags(lines, "opcua")):
        link = {"address": f"opc.tcp://{_reachable(opcua.listen)}"}
        found.append(_device("opcua", "OPCUA", link, tags))
    if not found:
        raise InputError("--format fuxa: needs [outputs.opcua], or zones on [outputs.modbus]")
    return json.dumps(found, ensure_ascii=False, indent=1).encode() + b"\n"


def _device(protocol: str, kind: str, link: dict[str, str], tags: dict[str, Any]) -> dict[str, Any]:
    name = f"nightflow_{protocol}"
    about = {"id": f"d_{name}", "name": name, "type": kind, "enabled": True}
    return about | {"polling": _POLL_MS, "property": link, "tags": tags}


def _tags(lines: Sequence[Line], protocol: str) -> dict[str, Any]:
    return {tag["id"]: tag for tag in (_tag(line) for line in lines if line.protocol == protocol)}


def _tag(line: Line) -> dict[str, Any]:
    tag = {
        "id": f"t_{line.id}",
        "name": line.name,
        "type": line.type,
        "address": line.address,
        "description": f"{line.description}, {line.unit}" if line.unit else line.description,
        "daq": {"enabled": False, "changed": False, "interval": 60, "restored": False},
    }
    if line.protocol != "modbus":
        return tag
    kind, _, order = line.type.partition(" ")
    if order and order not in _ORDERS:
        raise InputError(f'outputs.modbus.order: FUXA cannot read {order}; use "ABCD"')
    return tag | {
        "type": _MODBUS_TYPES[kind] + _ORDERS.get(order, ""),
        "memaddress": "000000" if kind == "coil" else "400000",
        "address": str(int(line.address) + 1),  # it counts from 1
    }


def _reachable(listen: Address) -> str:
    is_any = listen.host in ("0.0.0.0", "::")
    return f"{socket.gethostname()}:{listen.port}" if is_any else str(listen)
