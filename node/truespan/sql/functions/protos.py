"""A schema's proto bundle, and what SQL can do with the types in it."""

from typing import Any

from google.protobuf import message, message_factory, text_format
from google.protobuf.descriptor import FieldDescriptor

from truespan.errors import OutOfRange
from truespan.schema import protos, types, values
from truespan.schema.model import Schema
from truespan.schema.types import BYTES, INT64, STRING, Kind, Type, Value
from truespan.sql.functions.signatures import Apply, checked

_FIELD_TYPES = {
    FieldDescriptor.TYPE_BOOL: types.BOOL,
    FieldDescriptor.TYPE_FLOAT: types.FLOAT32,
    FieldDescriptor.TYPE_DOUBLE: types.FLOAT64,
    FieldDescriptor.TYPE_STRING: STRING,
    FieldDescriptor.TYPE_BYTES: BYTES,
}
"""Any other plain field is an integer."""


class Bundle:
    def __init__(self, schema: Schema | None = None) -> None:
        self._schema = schema or Schema.empty()

    def find(self, name: str) -> Type | None:
        return next((each for each in self._schema.proto_types if each.name == name), None)

    def find_cast(self, source: Type, target: Type) -> Apply | None:
        """Between one of the bundle's types and a plain one. It raises ValueError."""
        named, plain = (source, target) if source.name else (target, source)
        if self.find(named.name) != named:
            return None
        descriptor = protos.descriptor(self._schema, named.name)
        casts = (_enum_casts if named.kind is Kind.ENUM else _message_casts)(descriptor)
        return casts[plain][named is target] if plain in casts else None

    def find_field(self, proto: Type, name: str) -> tuple[Type, Apply] | None:
        """A field's type, and how to read it from the message. `has_x` is whether `x` is set."""
        if self.find(proto.name) != proto:
            return None
        descriptor: Any = protos.descriptor(self._schema, proto.name)
        fields = {each.name.lower(): each for each in descriptor.fields}
        parse = checked(_parser(descriptor))
        if field := fields.get(name.lower()):
            return _field_type(field), lambda data: _read(parse(data), field)
        tested = fields.get(name.lower().removeprefix("has_"))
        if tested and tested.has_presence:
            return types.BOOL, lambda data: parse(data).HasField(tested.name)
        return None


def _parser(descriptor: Any) -> Apply:
    message_type = message_factory.GetMessageClass(descriptor)

    def parse(data: bytes) -> Any:
        try:
            return message_type.FromString(data)
        except message.DecodeError:
            raise ValueError(f"The bytes are not a {descriptor.full_name}") from None

    return parse


def _field_type(field: Any) -> Type:
    if field.message_type:
        type_ = types.proto_named(field.message_type.full_name)
    elif field.enum_type:
        type_ = types.enum_named(field.enum_type.full_name)
    else:
        type_ = _FIELD_TYPES.get(field.type, INT64)
    return types.array_of(type_) if field.is_repeated else type_


def _read(parsed: Any, field: Any) -> Value:
    """A message that is not set is NULL. Any other field has its default."""
    value = getattr(parsed, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = value.GetEntryClass()
        return [_plain(entry(key=key, value=value[key])) for key in sorted(value)]
    if field.is_repeated:
        return list(map(_plain, value))
    return None if field.message_type and not parsed.HasField(field.name) else _plain(value)


def _plain(value: Value) -> Value:
    if isinstance(value, message.Message):
        return value.SerializePartialToString(deterministic=True)
    if isinstance(value, int) and value > values.MAX_INT64:
        raise OutOfRange(f"The field's value {value} does not fit in an INT64")
    return value


def _enum_casts(enum: Any) -> dict[Type, tuple[Apply, Apply]]:
    """For each plain type, the cast to it and the cast from it."""

    def member(members: Any, key: str | int) -> Any:
        if (isinstance(key, int) and not -(2**31) <= key < 2**31) or key not in members:
            raise ValueError(f"{key!r:.100} is not a value of the enum {enum.full_name}")
        return members[key]

    def from_number(number: int) -> int:
        if enum.is_closed or not -(2**31) <= number < 2**31:
            member(enum.values_by_number, number)
        return number

    def to_name(number: int) -> str:
        known = enum.values_by_number.get(number)
        return known.name if known else str(number)

    return {
        INT64: (int, from_number),
        STRING: (to_name, lambda name: member(enum.values_by_name, name).number),
    }


def _message_casts(descriptor: Any) -> dict[Type, tuple[Apply, Apply]]:
    parse = _parser(descriptor)

    def to_text(data: bytes) -> str:
        return text_format.MessageToString(parse(data), as_one_line=True)

    def from_text(text: str) -> bytes:
        try:
            return bytes(text_format.Parse(text, parse(b"")).SerializeToString(deterministic=True))
        except (text_format.ParseError, message.EncodeError, RecursionError) as error:
            raise ValueError(f"Error parsing proto: {error}") from None

    return {BYTES: (bytes, bytes), STRING: (to_text, from_text)}
