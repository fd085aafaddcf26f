"""The records of a Chakra file: protobuf messages, each after its length as a varint.

Only the fields that we use are declared, by their numbers in MLCommons' `et_def.proto`.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

from pycoflow.errors import InputError

COMPUTE, SEND, RECEIVE, COLLECTIVE = 4, 5, 6, 7
"""Types of node."""
COMMUNICATION = (SEND, RECEIVE, COLLECTIVE)

_SCALARS = {
    **{"double": 3, "float": 5, "int32": 7, "int64": 9, "uint32": 11, "uint64": 13},
    **{"sint32": 15, "sint64": 17, "fixed32": 19, "fixed64": 21, "sfixed32": 23, "sfixed64": 25},
    **{"bool": 27, "string": 29},
}
"""The fields of an attribute's value. Each one's list has the next number."""
_MESSAGES = {
    "Text": [("values", 1, "string")],
    "Metadata": [("version", 1, "string"), ("attr", 2, "*Attribute")],
    "Node": [
        *(("id", 1, "uint64"), ("name", 2, "string"), ("type", 3, "int32")),
        *(("ctrl_deps", 4, "*uint64"), ("data_deps", 5, "*uint64"), ("duration", 7, "uint64")),
        *(("inputs", 8, "Text"), ("attr", 10, "*Attribute")),
    ],
    "Attribute": [
        ("name", 1, "string"),
        *((f"one_{kind}", number, kind) for kind, number in _SCALARS.items()),
        *((f"many_{kind}", number + 1, f"List_{kind}") for kind, number in _SCALARS.items()),
    ],
    **{f"List_{kind}": [("values", 1, f"*{kind}")] for kind in _SCALARS},
}


@functools.cache
def message_class(name: str) -> Any:
    from google.protobuf import message_factory

    return message_factory.GetMessageClass(_pool().FindMessageTypeByName(name))


@functools.cache
def _pool() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool

    file = descriptor_pb2.FileDescriptorProto(name="chakra.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for label, number, kind in fields:
            field = message.field.add(name=label, number=number)
            field.label = field.LABEL_REPEATED if kind[0] == "*" else field.LABEL_OPTIONAL
            if (kind := kind.lstrip("*")) in _SCALARS:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            else:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            if name == "Attribute" and number > 1:
                field.oneof_index = 0
        if name == "Attribute":
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return pool


def nodes_in(data: bytes, source: str) -> Iterator[Any]:
    """Every node. The file's first record, its metadata, is only checked."""
    from google.protobuf.message import DecodeError

    at, count, parse = 0, 0, message_class("Metadata").FromString
    while at < len(data):
        size = shift = 0
        while at < len(data) and shift < 63:
            size, shift, at = size | (data[at] & 127) << shift, shift + 7, at + 1
            if data[at - 1] < 128:
                break
        count += 1
        if at + size > len(data) or data[at - 1] >= 128:
            raise InputError(f"{source}, record {count}: it ends too soon. Is the file cut short?")
        try:
            record = parse(data[at : at + size])
        except DecodeError:
            raise InputError(f"{source}, record {count}: not a Chakra record.") from None
        at += size
        if count == 1:
            parse = message_class("Node").FromString
        else:
            yield record


def attributes(node: Any) -> dict[str, Any]:
    """By name, whichever width each was written with."""
    found = {}
    for attribute in node.attr:
        if (which := attribute.WhichOneof("value")) is not None:
            value = getattr(attribute, which)
            found[attribute.name] = value if which.startswith("one") else list(value.values)
    return found
