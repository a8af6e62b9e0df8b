"""A schema's proto bundle, and what SQL can do with the types in it."""

import functools
from collections.abc import Sequence
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory, text_format

from truespan.schema.types import BYTES, INT64, STRING, Kind, Type
from truespan.sql.functions.signatures import Apply


class Bundle:
    def __init__(self, types: Sequence[Type] = (), descriptors: bytes = b"") -> None:
        self._types = {each.name: each for each in types}
        self._descriptors = descriptors

    def find(self, name: str) -> Type | None:
        return self._types.get(name)

    def find_cast(self, source: Type, target: Type) -> Apply | None:
        """Between one of the bundle's types and a plain one. It raises ValueError."""
        named, plain = (source, target) if source.name else (target, source)
        if self.find(named.name) != named:
            return None
        pool = _pool(self._descriptors)
        if named.kind is Kind.ENUM:
            casts = _enum_casts(pool.FindEnumTypeByName(named.name))
        else:
            casts = _message_casts(pool.FindMessageTypeByName(named.name))
        return casts[plain][named is target] if plain in casts else None


@functools.lru_cache(maxsize=16)
def _pool(descriptors: bytes) -> Any:
    pool: Any = descriptor_pool.DescriptorPool()
    files = {
        each.name: each for each in descriptor_pb2.FileDescriptorSet.FromString(descriptors).file
    }

    def add(name: str) -> None:
        if file := files.pop(name, None):
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    for name in list(files):
        add(name)
    return pool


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
    message_type = message_factory.GetMessageClass(descriptor)

    def to_text(data: bytes) -> str:
        try:
            return text_format.MessageToString(message_type.FromString(data), as_one_line=True)
        except message.DecodeError:
            raise ValueError(f"The bytes are not a {descriptor.full_name}") from None

    def from_text(text: str) -> bytes:
        try:
            return text_format.Parse(text, message_type()).SerializeToString(deterministic=True)
        except (text_format.ParseError, message.EncodeError, RecursionError) as error:
            raise ValueError(f"Error parsing proto: {error}") from None

    return {BYTES: (bytes, bytes), STRING: (to_text, from_text)}
