"""Sparkplug B payloads: the few Protocol Buffers fields that this edge node uses, by the specification's chapter 6."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

__all__ = ["DATA_TYPES", "DecodeError", "Payload", "add_property"]

# Each field's number and type. A type in brackets repeats.
_MESSAGES = {
    "Property": {"type": (1, "uint32"), "whole": (3, "uint32"), "real": (6, "double"), "text": (8, "string")},
    "Properties": {"keys": (1, "[string]"), "values": (2, "[Property]")},
    "Metric": {
        "name": (1, "string"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "historical": (5, "bool"),
        "null": (7, "bool"),
        "properties": (9, "Properties"),
        "whole": (10, "uint32"),
        "long": (11, "uint64"),
        "real": (13, "double"),
        "flag": (14, "bool"),
        "text": (15, "string"),
    },
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "[Metric]"), "seq": (3, "uint64")},
}
# Sparkplug's number for each of the tags' types, and the field that holds the value. Decoders disagree on the field of
# a UInt32, so that goes as an Int64.
DATA_TYPES = {
    "Int32": (3, "whole"),
    "UInt32": (4, "long"),
    "Double": (10, "real"),
    "Boolean": (11, "flag"),
    "String": (12, "text"),
    "DateTime": (13, "long"),
}


def _payload_class() -> Any:
    Field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="edge_agent_sparkplug", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, (number, spelt) in fields.items():
            type = spelt.strip("[]")
            field = message.field.add(name=name, number=number)
            field.label = Field.LABEL_OPTIONAL if type == spelt else Field.LABEL_REPEATED
            if type in _MESSAGES:
                field.type, field.type_name = Field.TYPE_MESSAGE, type
            else:
                field.type = getattr(Field, f"TYPE_{type.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def add_property(metric: Any, key: str, data_type: str, value: Any) -> None:
    number, field = DATA_TYPES[data_type]
    metric.properties.keys.append(key)
    setattr(metric.properties.values.add(type=number), field, value)
