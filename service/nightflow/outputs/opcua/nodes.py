"""The address space. A node is made when it is first asked for, and reads the snapshots."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined"

import math
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData

from nightflow.config import Config
from nightflow.outputs.opcua import standard
from nightflow.outputs.tags import (
    HEARTBEAT,
    SERVICE_ALARMS,
    TYPE_NAMES,
    ZONE_TAGS,
    Heartbeat,
    Sample,
    Tag,
    ZoneTag,
    path_name,
    service_alarms,
)
from nightflow.status.cache import SnapshotCache
from nightflow.status.snapshot import Quality, ZoneSnapshot
from nightflow_drivers import Clock

NAMESPACE_URI, NAMESPACE = "urn:nightflow", 2

_Ids, _Attribute = ua.ObjectIds, ua.AttributeIds
_TYPES = {kind: ua.VariantType[name] for kind, name in TYPE_NAMES.items()}
_STATUSES: dict[Quality, int] = {
    "good": ua.StatusCodes.Good,
    "stale": ua.StatusCodes.UncertainLastUsableValue,
    "unknown": ua.StatusCodes.BadNoData,
}
# UNECE Recommendation 20.
_UNITS_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNITS = {
    "m3": ("MTQ", "m³", "cubic metre"),
    "m3/h": ("MQH", "m³/h", "cubic metre per hour"),
    "m": ("MTR", "m", "metre"),
    "%": ("P1", "%", "percent"),
    "s": ("SEC", "s", "second"),
}
_UNIT_NODE, _RANGE_NODE = "EngineeringUnits", "EURange"
# The high end of an HMI's scale. K has no unit; 160 m is what a PN 16 main stands.
_FIXED_RANGES = {"": 1.0, "%": 100.0, "m": 160.0, "s": 2 * 86400.0}
_LEAST_RANGE_M3 = 10.0
_PEAK_FACTOR = 3
_ZONE_TAGS = {tag.name: tag for tag in ZONE_TAGS}
_SERVICE_TAGS = {tag.name: tag for tag in (HEARTBEAT, SERVICE_ALARMS)}
_READ, _READ_HISTORY = 1, 4
_AGE_EVERY_S = 10.0


class Place(NamedTuple):
    """What a node id names."""

    path: str
    name: str
    type_id: int
    link_id: int  # how its parent refers to it
    zone: str | None = None
    tag: Tag | None = None

    @property
    def is_property(self) -> bool:
        return self.type_id == _Ids.PropertyType

    @property
    def has_history(self) -> bool:
        return isinstance(self.tag, ZoneTag) and self.tag.group == "day" and not self.is_property


class Nodes(dict[ua.NodeId, NodeData]):
    """Stands in for asyncua's table of nodes. Built at once, a thousand zones would not fit."""

    def __init__(
        self, config: Config, snapshots: SnapshotCache, clock: Clock, packed: standard.Packed
    ) -> None:
        self._config, self._snapshots, self._clock, self._packed = config, snapshots, clock, packed
        self._zones = {path_name(name): name for name in config.zones}
        self._values: dict[str | None, list[tuple[Place, AttributeValue]]] = {}
        self._notified: dict[str, ZoneSnapshot] = {}
        self._shared = cache(_variable_attributes)  # all zones' copies of a tag have the same
        self._ages_s = 0.0
        self.heartbeat = Heartbeat(clock)
        objects = self[ua.NodeId(_Ids.ObjectsFolder)]
        objects.references += [self._reference(path) for path in ("zones", "service")]

    def __missing__(self, node_id: ua.NodeId) -> NodeData:
        if not isinstance(node_id, ua.NodeId):
            raise KeyError(node_id)
        if node_id.NamespaceIndex == 0:
            node = self._packed.node(node_id.Identifier)
        elif place := self.place(node_id):
            node = self._make(place)
        else:
            raise KeyError(node_id)
        self[node.nodeid] = node
        return node

    def get(self, node_id: Any, default: Any = None) -> Any:
        try:
            return self[node_id]
        except KeyError:
            return default

    def __contains__(self, node_id: object) -> bool:
        return self.get(node_id) is not None

    def place(self, node_id: ua.NodeId) -> Place | None:
        path = node_id.Identifier
        is_ours = node_id.NamespaceIndex == NAMESPACE and isinstance(path, str)
        return self._place(str(path)) if is_ours else None

    async def notify_subscribers(self) -> None:
        zones, now_s = self._snapshots.zones, self._clock.monotonic_s()
        if ages_due := now_s - self._ages_s >= _AGE_EVERY_S:
            self._ages_s = now_s
        for zone, values in list(self._values.items()):
            changed = zone is None or self._notified.get(zone) is not zones[zone]
            if zone is not None:
                self._notified[zone] = zones[zone]
            for place, value in list(values) if changed or ages_due else ():
                is_age = isinstance(place.tag, ZoneTag) and place.tag.group == "age"
                if value.datachange_callbacks and (changed or is_age):
                    present = self._read(place)
                    for handle, notify in list(value.datachange_callbacks.items()):
                        if handle in value.datachange_callbacks:
                            await notify(handle, present)

    def _place(self, path: str) -> Place | None:
        zone: str | None = None
        tags: dict[str, Any] = _SERVICE_TAGS
        match path.split("/", 4):
            case ["zones" | "service"]:
                return Place(path, path, _Ids.FolderType, _Ids.Organizes)
            case ["zones", level, *rest] if level in self._zones:
                zone, tags = self._zones[level], _ZONE_TAGS
            case ["service", *rest]:
                pass
            case _:
                return None
        if zone is not None and not rest:
            return Place(path, zone, _Ids.BaseObjectType, _Ids.Organizes, zone)
        if (tag := tags.get(rest[0])) is None:
            return None
        if len(rest) == 2 and rest[1] in _properties(tag):
            return Place(path, rest[1], _Ids.PropertyType, _Ids.HasProperty, zone, tag)
        analog = _Ids.AnalogUnitType if tag.unit else _Ids.AnalogItemType
        kind = analog if tag.type == "float" else _Ids.BaseDataVariableType
        return None if rest[1:] else Place(path, tag.name, kind, _Ids.HasComponent, zone, tag)

    def _children(self, place: Place) -> list[str]:
        if place.tag:
            return [] if place.is_property else _properties(place.tag)
        if place.zone is not None:
            return list(_ZONE_TAGS)
        return list(self._zones if place.path == "zones" else _SERVICE_TAGS)

    def _make(self, place: Place) -> NodeData:
        node = NodeData(ua.NodeId(place.path, NAMESPACE))
        identity = ua.Variant(node.nodeid, ua.VariantType.NodeId)
        node.attributes = {_Attribute.NodeId: AttributeValue(ua.DataValue(identity))}
        if place.tag is None:
            label = self._config.zones[place.zone].label if place.zone is not None else ""
            node.attributes |= _object_attributes(place.name, label, place.zone is not None)
        else:
            node.attributes |= self._shared(place._replace(path="", zone=None))
            if place.name != _UNIT_NODE:
                value = node.attributes[_Attribute.Value] = AttributeValue(ua.DataValue())
                value.value_callback = lambda *_: self._read(place)
                self._values.setdefault(place.zone, []).append((place, value))
        parent = place.path.rpartition("/")[0]
        above = self._reference(parent) if parent else self._standard(_Ids.ObjectsFolder)
        above.ReferenceTypeId, above.IsForward = ua.NodeId(place.link_id), False
        below = [self._reference(f"{place.path}/{child}") for child in self._children(place)]
        node.references = [above, self._standard(place.type_id), *below]
        return node

    def _reference(self, path: str) -> ua.ReferenceDescription:
        place = self._place(path)
        assert place is not None
        return ua.ReferenceDescription(
            ReferenceTypeId=_number_id(place.link_id),
            IsForward=True,
            NodeId=ua.NodeId(path, NAMESPACE),
            BrowseName=_browse_name(place.name, place.is_property),
            DisplayName=ua.LocalizedText(place.name),
            NodeClass=ua.NodeClass.Variable if place.tag else ua.NodeClass.Object,
            TypeDefinition=_number_id(place.type_id),
        )

    def _standard(self, number: int) -> ua.ReferenceDescription:
        """A reference to a node of the standard, as to a type."""
        attributes: Any = self[_number_id(number)].attributes

        def read(attribute: ua.AttributeIds) -> Any:
            return attributes[attribute].value.Value.Value

        return ua.ReferenceDescription(
            ReferenceTypeId=_number_id(_Ids.HasTypeDefinition),
            IsForward=True,
            NodeId=_number_id(number),
            BrowseName=read(_Attribute.BrowseName),
            DisplayName=read(_Attribute.DisplayName),
            NodeClass=ua.NodeClass(read(_Attribute.NodeClass)),
        )

    def _read(self, place: Place) -> ua.DataValue:
        snapshots, now_s, tag = self._snapshots, self._clock.now_s(), place.tag
        if isinstance(tag, ZoneTag) and place.zone is not None:
            zone = snapshots.zones[place.zone]
            if place.is_property:
                return ua.DataValue(ua.Variant(ua.Range(0.0, _range_end(tag, zone))))
            return data_value(tag, tag.read(zone, now_s), now_s)
        if tag is HEARTBEAT:
            return data_value(HEARTBEAT, Sample(self.heartbeat.count), now_s)
        return data_value(SERVICE_ALARMS, Sample(service_alarms(snapshots.alarms)), now_s)


def _properties(tag: Tag) -> list[str]:
    return [_UNIT_NODE] * bool(tag.unit) + [_RANGE_NODE] * (tag.type == "float")


def _range_end(tag: Tag, zone: ZoneSnapshot) -> float:
    """Volumes and flows follow the zone's size, in powers of ten so that a scale seldom moves."""
    if tag.unit in _FIXED_RANGES:
        return _FIXED_RANGES[tag.unit]
    day_m3 = max((zone.day and zone.day["supplied_m3"]) or 0, _LEAST_RANGE_M3)
    return 10.0 ** math.ceil(math.log10(day_m3 if tag.unit == "m3" else _PEAK_FACTOR * day_m3 / 24))


def data_value(tag: Tag, sample: Sample, now_s: float) -> ua.DataValue:
    value = (
        float(sample.value) if tag.type == "float" and sample.value is not None else sample.value
    )
    return ua.DataValue(
        ua.Variant() if value is None else ua.Variant(value, _TYPES[tag.type]),
        ua.StatusCode(_STATUSES[sample.quality]),
        SourceTimestamp=datetime.fromtimestamp(sample.time_s or now_s, UTC),
        ServerTimestamp=datetime.fromtimestamp(now_s, UTC),
    )


_number_id: Callable[[int], ua.NodeId] = cache(ua.NodeId)


def _browse_name(name: str, is_standard: bool) -> ua.QualifiedName:
    return ua.QualifiedName(name, 0 if is_standard else NAMESPACE)


def _attributes(
    name: ua.QualifiedName, description: str, **others: ua.Variant
) -> dict[ua.AttributeIds, AttributeValue]:
    variants = others | {
        "BrowseName": ua.Variant(name),
        "DisplayName": ua.Variant(ua.LocalizedText(name.Name)),
        "Description": ua.Variant(ua.LocalizedText(description)),
        "WriteMask": ua.Variant(0, ua.VariantType.UInt32),
        "UserWriteMask": ua.Variant(0, ua.VariantType.UInt32),
    }
    return {_Attribute[key]: AttributeValue(ua.DataValue(v)) for key, v in variants.items()}


def _object_attributes(
    name: str, label: str, has_events: bool
) -> dict[ua.AttributeIds, AttributeValue]:
    return _attributes(
        _browse_name(name, False),
        label,
        NodeClass=ua.Variant(ua.NodeClass.Object, ua.VariantType.Int32),
        EventNotifier=ua.Variant(int(has_events), ua.VariantType.Byte),
    )


def _variable_attributes(place: Place) -> dict[ua.AttributeIds, AttributeValue]:
    assert place.tag is not None
    tag, access = place.tag, _READ | _READ_HISTORY * place.has_history
    of_property = {_UNIT_NODE: _Ids.EUInformation, _RANGE_NODE: _Ids.Range}
    data_type = of_property.get(place.name, _TYPES[tag.type].value)
    return _attributes(
        _browse_name(place.name, place.is_property),
        "" if place.is_property else tag.description,
        NodeClass=ua.Variant(ua.NodeClass.Variable, ua.VariantType.Int32),
        Value=ua.Variant(_unit(tag.unit) if place.name == _UNIT_NODE else None),
        DataType=ua.Variant(ua.NodeId(data_type), ua.VariantType.NodeId),
        ValueRank=ua.Variant(ua.ValueRank.Scalar, ua.VariantType.Int32),
        ArrayDimensions=ua.Variant(),
        AccessLevel=ua.Variant(access, ua.VariantType.Byte),
        UserAccessLevel=ua.Variant(access, ua.VariantType.Byte),
        MinimumSamplingInterval=ua.Variant(0.0, ua.VariantType.Double),
        Historizing=ua.Variant(place.has_history, ua.VariantType.Boolean),
    )


def _unit(unit: str) -> ua.EUInformation:
    code, symbol, name = _UNITS[unit]
    number = int.from_bytes(code.encode())
    return ua.EUInformation(_UNITS_URI, number, ua.LocalizedText(symbol), ua.LocalizedText(name))
