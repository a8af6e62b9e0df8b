"""Types and values, between their protobuf form and the database's."""

import base64
import datetime
import functools
import math
from collections.abc import Callable, Iterable

from truespan.api.encoding.chunking import Plain
from truespan.api.messages import Message, spanner_pb
from truespan.errors import InvalidArgument, Unimplemented
from truespan.schema import documents, intervals, values
from truespan.schema.types import Kind, Type, Value, array_of, struct_of

Decoder = Callable[[Message], Value]
Encoder = Callable[[Value], Plain]

_TYPE_CODES = spanner_pb.Type.DESCRIPTOR.fields_by_name["code"].enum_type
_NON_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


def decode_type(message: Message) -> Type:
    code = _TYPE_CODES.values_by_number.get(message.code)
    if code is None or not code.number:
        raise InvalidArgument(f"Invalid type code {message.code}")
    if message.type_annotation:
        raise Unimplemented("Type.type_annotation (PostgreSQL) is not supported by Truespan")
    if code.name == "ARRAY":
        element = decode_type(message.array_element_type)
        if element.element:
            raise InvalidArgument("Arrays of arrays are not supported")
        return array_of(element)
    if code.name == "STRUCT":
        return struct_of(
            (each.name, decode_type(each.type_)) for each in message.struct_type.fields
        )
    if code.name in ("PROTO", "ENUM"):
        if not message.proto_type_fqn:
            raise InvalidArgument(f"A type with code {code.name} must have a proto_type_fqn")
        return Type(Kind[code.name], name=message.proto_type_fqn)
    if code.name not in Kind.__members__:
        raise Unimplemented(f"Type {code.name} is not supported by Truespan")
    return Type(Kind[code.name])


def encode_fields(struct_type: Message, fields: Iterable[tuple[str, Type]]) -> None:
    struct_type.SetInParent()
    for name, type_ in fields:
        encode_type(struct_type.fields.add(name=name).type_, type_)


def encode_type(message: Message, type_: Type) -> None:
    message.code = type_.kind.name
    if type_.element:
        encode_type(message.array_element_type, type_.element)
    elif type_.kind is Kind.STRUCT:
        encode_fields(message.struct_type, type_.fields)
    elif type_.name:
        message.proto_type_fqn = type_.name


def _parse_int64(text: str) -> int:
    if len(text) < 19 and text.isascii() and text.isdigit():
        return int(text)
    if len(text) > 20 or text != text.strip() or "x" in text.lower():
        raise ValueError("it is not a 64-bit decimal integer")
    return values.parse_int64(text)


def _parse_enum(text: str) -> int:
    return values.to_enum(_parse_int64(text))


def _parse_timestamp(text: str) -> int:
    if not text.endswith("Z"):
        raise ValueError("it must be RFC 3339, ending in Z")
    return values.parse_timestamp(text)


def _parse_bytes(text: str) -> bytes:
    standard = text.replace("-", "+").replace("_", "/")
    return base64.b64decode(standard + "=" * (-len(text) % 4), validate=True)


def _parse_non_finite(text: str) -> float:
    if text not in _NON_FINITE:
        raise ValueError("the only strings allowed are NaN, Infinity and -Infinity")
    return _NON_FINITE[text]


_FROM_STRING: dict[Kind, Callable[[str], Value]] = {
    Kind.INT64: _parse_int64,
    Kind.FLOAT32: _parse_non_finite,
    Kind.FLOAT64: _parse_non_finite,
    Kind.NUMERIC: values.parse_numeric,
    Kind.STRING: str,
    Kind.BYTES: _parse_bytes,
    Kind.DATE: values.parse_date,
    Kind.TIMESTAMP: _parse_timestamp,
    Kind.JSON: documents.parse,
    Kind.UUID: values.parse_uuid,
    Kind.INTERVAL: intervals.parse_iso,
    Kind.PROTO: _parse_bytes,
    Kind.ENUM: _parse_enum,
}
_FROM_NUMBER: dict[Kind, Callable[[float], Value]] = {
    Kind.FLOAT32: values.to_float32,
    Kind.FLOAT64: float,
}


@functools.lru_cache(maxsize=256)
def decoder(type_: Type) -> Decoder:
    """It raises ValueError, since a bad parameter and a bad cell earn different codes."""
    from_string, from_number = _FROM_STRING.get(type_.kind), _FROM_NUMBER.get(type_.kind)
    element = decoder(type_.element) if type_.element else None
    fields = [decoder(field) for _, field in type_.fields]

    def decode(message: Message) -> Value:
        if from_string and (text := message.string_value):
            return from_string(text)
        form = message.WhichOneof("kind")
        if form == "string_value" and from_string:
            return from_string(message.string_value)
        if form == "null_value":
            return None
        if form == "number_value" and from_number:
            return from_number(message.number_value)
        if form == "bool_value" and type_.kind is Kind.BOOL:
            return message.bool_value
        if form == "list_value" and element:
            return [element(each) for each in message.list_value.values]
        if form == "list_value" and type_.kind is Kind.STRUCT:
            given = message.list_value.values
            if len(given) != len(fields):
                raise ValueError(f"found {len(given)} fields")
            return tuple(field(each) for field, each in zip(fields, given, strict=True))
        raise ValueError(f"found {form or 'no value'}")

    return decode


def _format_float(value: float) -> Plain:
    if math.isfinite(value):
        return value
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def _format_bytes(value: bytes) -> str:
    return base64.b64encode(value).decode()


_ENCODERS: dict[Kind, Encoder] = {
    Kind.BOOL: bool,
    Kind.INT64: str,
    Kind.FLOAT32: _format_float,
    Kind.FLOAT64: _format_float,
    Kind.NUMERIC: values.format_numeric,
    Kind.STRING: str,
    Kind.BYTES: _format_bytes,
    Kind.DATE: datetime.date.isoformat,
    Kind.TIMESTAMP: values.format_timestamp,
    Kind.JSON: str,
    Kind.UUID: str,
    Kind.INTERVAL: intervals.format_iso,
    Kind.PROTO: _format_bytes,
    Kind.ENUM: str,
}


def encoder(type_: Type) -> Encoder:
    """For values that are not NULL."""
    if type_.kind is Kind.STRUCT:
        fields = [encoder(field) for _, field in type_.fields]
        return lambda struct: [
            None if each is None else field(each)
            for field, each in zip(fields, struct, strict=True)
        ]
    if type_.element is None:
        return _ENCODERS[type_.kind]
    element = encoder(type_.element)
    return lambda array: [None if each is None else element(each) for each in array]


def append_values(target: Message, plain: Iterable[Plain]) -> None:
    """`target` is a repeated `google.protobuf.Value`."""
    add = target.add
    for value in plain:
        if isinstance(value, str):
            add().string_value = value
        elif value is None:
            add().null_value = 0
        elif isinstance(value, bool):
            add().bool_value = value
        elif isinstance(value, list):
            inner = add().list_value
            inner.SetInParent()
            append_values(inner.values, value)
        else:
            add().number_value = value
