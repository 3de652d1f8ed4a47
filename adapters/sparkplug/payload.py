"""Sparkplug B payloads, to bytes and back. Pure: any bytes give a payload or a `RefusedError`."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from ..connections.live_values import RefusedError
from ..mqtt.payloads import check_size

Value = bool | int | float | str | None
# `seq` and `bdSeq` both count round this.
SEQUENCE_LENGTH = 256
BD_SEQ = "bdSeq"
REBIRTH = "Node Control/Rebirth"


class DataType(IntEnum):
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


@dataclass(frozen=True, slots=True)
class Metric:
    name: str | None = None
    # Integers are as on the wire, without a sign: see `signed`. None is null, or a type we do not read.
    value: Value = None
    datatype: int | None = None
    alias: int | None = None
    timestamp_ms: int | None = None
    is_historical: bool = False
    # The `Quality` property: 0 is bad, 192 good and 500 stale.
    quality: int | None = None


@dataclass(frozen=True, slots=True)
class Payload:
    metrics: tuple[Metric, ...]
    timestamp_ms: int | None = None
    seq: int | None = None


# The fields we use, with the numbers that the Sparkplug 3.0 specification gives them. Others are skipped.
_SCHEMA = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric*"), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
    },
    "PropertySet": {"keys": (1, "bytes*"), "values": (2, "PropertyValue*")},
    "PropertyValue": {"int_value": (3, "uint32")},
}
_VALUE_FIELDS = ("int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value")
_FIELD_OF: dict[int | None, str] = {
    DataType.INT64: "long_value",
    DataType.DATETIME: "long_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
    DataType.STRING: "string_value",
}
_BITS: dict[int | None, int] = {DataType.INT8: 8, DataType.INT16: 16, DataType.INT32: 32, DataType.INT64: 64}
MAX_METRICS = 100_000


def _payload_class() -> Any:
    """Built here rather than by protoc, whose output is tied to one release of protobuf."""
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, (number, written) in fields.items():
            kind = written.rstrip("*")
            label = kinds.LABEL_OPTIONAL if kind == written else kinds.LABEL_REPEATED
            field = message.field.add(name=name, number=number, label=label)
            if kind in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def encode(payload: Payload, with_types: bool = True) -> bytes:
    """Births and commands carry each metric's type; data messages should not."""
    message = _Payload(timestamp=payload.timestamp_ms, seq=payload.seq)
    for metric in payload.metrics:
        value = metric.value.encode(errors="replace") if isinstance(metric.value, str) else metric.value
        message.metrics.add(
            name=None if metric.name is None else metric.name.encode(errors="replace"),
            alias=metric.alias,
            timestamp=metric.timestamp_ms,
            datatype=metric.datatype if with_types else None,
            is_historical=metric.is_historical or None,
            **({"is_null": True} if value is None else {_FIELD_OF[metric.datatype]: value}),
        )
    return bytes(message.SerializeToString())


def decode(data: bytes) -> Payload:
    check_size(data)
    try:
        message = _Payload.FromString(bytes(data))
    except DecodeError:
        raise RefusedError("malformed", "the payload is not Sparkplug B") from None
    if len(message.metrics) > MAX_METRICS:
        raise RefusedError("too_large", f"the payload is over the limit of {MAX_METRICS:,} metrics")
    timestamp_ms, seq = (getattr(message, n) if message.HasField(n) else None for n in ("timestamp", "seq"))
    return Payload(tuple(map(_metric, message.metrics)), timestamp_ms, seq)


def signed(value: Value, datatype: int | None) -> Value:
    """Signed integers travel as two's complement, and only the birth says which metrics are such."""
    if type(value) is not int or (bits := _BITS.get(datatype)) is None:
        return value
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def _metric(message: Any) -> Metric:
    given = {field.name: value for field, value in message.ListFields()}
    value = None if given.get("is_null") else next((given[n] for n in _VALUE_FIELDS if n in given), None)
    quality = None
    if properties := given.get("properties"):
        named = dict(zip(properties.keys, properties.values, strict=False))
        quality = named[b"Quality"].int_value if b"Quality" in named else None
    return Metric(
        name=given["name"].decode(errors="replace") if given.get("name") else None,
        value=value.decode(errors="replace") if isinstance(value, bytes) else value,
        datatype=given.get("datatype") or None,
        alias=given.get("alias"),
        timestamp_ms=given.get("timestamp"),
        is_historical=given.get("is_historical", False),
        quality=quality,
    )
