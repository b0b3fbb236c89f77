"""Sparkplug B payloads as plain values."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from google.protobuf.message import DecodeError

from nightflow_drivers.errors import InputError
from nightflow_drivers.sparkplug.schema import WireEnvelope, WireMetric, WirePayload

NAMESPACE = "spBv1.0"
BD_SEQ = "bdSeq"
REBIRTH = "Node Control/Rebirth"
QUALITY = "Quality"
"""A metric's property, an Int32: one of the three codes below."""
BAD, GOOD, STALE = 0, 192, 500
_COMPRESSED = b"SPBV1.0_COMPRESSED"  # the uuid of Tahu's wrapper, whose body is the payload
_MAX_INFLATED_BYTES = 1 << 20

Value = int | float | bool | str | bytes | None


class DataType(IntEnum):
    """Section 6.4.16. UNKNOWN is also a type left out, as data messages should leave it."""

    UNKNOWN = 0
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13
    TEXT = 14
    UUID = 15
    BYTES = 17
    TEMPLATE = 19


_SIGNED_BITS: dict[int, int] = {
    DataType.INT8: 8,
    DataType.INT16: 16,
    DataType.INT32: 32,
    DataType.INT64: 64,
}
_FIELDS: dict[int, str] = {
    **dict.fromkeys((DataType.INT8, DataType.INT16, DataType.INT32), "int_value"),
    **dict.fromkeys((DataType.UINT8, DataType.UINT16, DataType.UINT32), "int_value"),
    **dict.fromkeys((DataType.INT64, DataType.UINT64, DataType.DATETIME), "long_value"),
    **dict.fromkeys((DataType.STRING, DataType.TEXT, DataType.UUID), "string_value"),
    DataType.FLOAT: "float_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
    DataType.BYTES: "bytes_value",
}
_PROPERTY_TYPES = {
    bool: DataType.BOOLEAN,
    int: DataType.INT32,
    float: DataType.DOUBLE,
    str: DataType.STRING,
}


@dataclass(frozen=True, slots=True)
class Metric:
    """A value of None is null, or of a type that is not decoded."""

    name: str | None = None
    value: Value = None
    datatype: int = DataType.UNKNOWN
    alias: int | None = None
    timestamp_ms: int | None = None
    is_historical: bool = False
    properties: Mapping[str, Value] = field(default_factory=dict)
    members: Sequence["Metric"] = ()  # of a template


@dataclass(frozen=True, slots=True)
class Payload:
    """`seq` is None in NDEATH and in commands."""

    metrics: Sequence[Metric] = ()
    timestamp_ms: int | None = None
    seq: int | None = None


def encode(payload: Payload, *, with_datatypes: bool = True) -> bytes:
    """Every metric needs its datatype, also where it is not sent."""
    metrics = [_encode_metric(metric, with_datatypes) for metric in payload.metrics]
    wire = WireEnvelope(timestamp=payload.timestamp_ms, metrics=metrics, seq=payload.seq)
    data: bytes = wire.SerializeToString()
    return data


def _encode_metric(metric: Metric, with_datatypes: bool) -> bytes:
    _write_metric(wire := WireMetric(), metric, with_datatypes)
    data: bytes = wire.SerializeToString()
    if metric.datatype == DataType.UINT32 and metric.value is not None:
        # Tahu's JavaScript looks for a UInt32 in `long_value`, so that goes first. Other readers
        # keep the last member of a oneof, which is the `int_value` that the specification names.
        data = WireMetric(long_value=metric.value).SerializeToString() + data
    return data


def decode(data: bytes) -> Payload:
    """An integer with no datatype comes out unsigned: see `with_sign`."""
    try:
        wire = WirePayload.FromString(data)
        if wire.uuid == _COMPRESSED:
            wire = WirePayload.FromString(_inflated(wire.body))
    except DecodeError:
        raise InputError("the payload is not Sparkplug B") from None
    metrics = tuple(map(_read_metric, wire.metrics))
    return Payload(metrics, _optional(wire, "timestamp"), _optional(wire, "seq"))


def _inflated(body: bytes) -> bytes:
    """Both of Tahu's algorithms, DEFLATE and GZIP, start with a header that tells which it is."""
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        data = inflater.decompress(body, _MAX_INFLATED_BYTES + 1)
    except zlib.error:
        data = b""
    if len(data) > _MAX_INFLATED_BYTES:
        raise InputError("the compressed payload is longer than 1 MiB when unpacked")
    if not inflater.eof:
        raise InputError("the compressed payload is damaged, or neither DEFLATE nor GZIP")
    return data


def with_sign(value: Value, datatype: int) -> Value:
    """Signed integers travel as two's complement, of their own width or of the field's."""
    if type(value) is not int or not (bits := _SIGNED_BITS.get(datatype)):
        return value
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def _write_metric(wire: Any, metric: Metric, with_datatypes: bool) -> None:
    for name, given in {
        "name": None if metric.name is None else metric.name.encode(),
        "alias": metric.alias,
        "timestamp": metric.timestamp_ms,
        "datatype": metric.datatype if with_datatypes else None,
        "is_historical": metric.is_historical or None,
    }.items():
        if given is not None:
            setattr(wire, name, given)
    for key, value in metric.properties.items():
        datatype = _PROPERTY_TYPES.get(type(value), DataType.STRING)
        wire.properties.keys.append(key.encode())
        _write_value(wire.properties.values.add(type=datatype), value, datatype)
    for member in metric.members:
        _write_metric(wire.template_value.metrics.add(), member, with_datatypes)
    if not metric.members:
        _write_value(wire, metric.value, metric.datatype)


def _write_value(wire: Any, value: Value, datatype: int) -> None:
    if value is None:
        wire.is_null = True
        return
    if datatype not in _FIELDS:
        raise ValueError(f"a value of datatype {datatype} cannot be encoded")
    name = _FIELDS[datatype]
    if isinstance(value, str):
        value = value.encode()
    elif isinstance(value, int) and datatype in _SIGNED_BITS:
        if with_sign(value, datatype) != value:
            raise ValueError(f"{value} does not fit {DataType(datatype).name}")
        value %= 1 << _SIGNED_BITS[datatype]  # its own width, as some readers insist
    setattr(wire, name, value)


def _read_metric(wire: Any) -> Metric:
    pairs = zip(wire.properties.keys, wire.properties.values, strict=False)
    return Metric(
        _text(wire.name) if wire.HasField("name") else None,
        _read_value(wire, wire.datatype),
        wire.datatype,
        _optional(wire, "alias"),
        _optional(wire, "timestamp"),
        wire.is_historical,
        {_text(key): _read_value(value, value.type) for key, value in pairs},
        tuple(map(_read_metric, wire.template_value.metrics)),
    )


def _read_value(wire: Any, datatype: int) -> Value:
    name = wire.WhichOneof("value")
    if wire.is_null or name in (None, "template_value"):
        return None
    value = getattr(wire, name)
    return _text(value) if name == "string_value" else with_sign(value, datatype)


def _optional(wire: Any, name: str) -> int | None:
    return getattr(wire, name) if wire.HasField(name) else None


def _text(data: bytes) -> str:
    return data.decode("utf-8", "replace")
