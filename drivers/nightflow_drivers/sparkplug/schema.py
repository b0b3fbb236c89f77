"""The protobuf messages of Sparkplug 3.0, section 6.4.1, as far as we use them.

Protobuf passes over the fields that are not named here: data sets, files and metadata.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

# Text is declared as bytes, the same on the wire, so that bad UTF-8 is ours to handle.
_SCALARS = (
    ("uint32", "int_value"),
    ("uint64", "long_value"),
    ("float", "float_value"),
    ("double", "double_value"),
    ("bool", "boolean_value"),
    ("bytes", "string_value"),
)
_MESSAGES: dict[str, dict[int, tuple[str, str]]] = {
    "Payload": {
        1: ("uint64", "timestamp"),
        2: ("Metric*", "metrics"),
        3: ("uint64", "seq"),
        4: ("bytes", "uuid"),
        5: ("bytes", "body"),
    },
    "Envelope": {1: ("uint64", "timestamp"), 2: ("bytes*", "metrics"), 3: ("uint64", "seq")},
    "Metric": {
        1: ("bytes", "name"),
        2: ("uint64", "alias"),
        3: ("uint64", "timestamp"),
        4: ("uint32", "datatype"),
        5: ("bool", "is_historical"),
        7: ("bool", "is_null"),
        9: ("PropertySet", "properties"),
        **dict(enumerate(_SCALARS, 10)),
        16: ("bytes", "bytes_value"),
        18: ("Template", "template_value"),
    },
    "PropertySet": {1: ("bytes*", "keys"), 2: ("PropertyValue*", "values")},
    "PropertyValue": {
        1: ("uint32", "type"),
        2: ("bool", "is_null"),
        **dict(enumerate(_SCALARS, 3)),
    },
    "Template": {2: ("Metric*", "metrics")},
}


def _classes(*names: str) -> list[Any]:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", package="spb", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, (written_type, name) in fields.items():
            field = message.field.add(name=name, number=number)
            kind = written_type.removesuffix("*")
            field.label = field.LABEL_OPTIONAL if kind == written_type else field.LABEL_REPEATED
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".spb.{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(f"spb.{n}")) for n in names]


# An envelope is a payload whose metrics are encoded already.
WirePayload, WireEnvelope, WireMetric = _classes("Payload", "Envelope", "Metric")
