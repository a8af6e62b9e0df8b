"""Spanner's types, and the Python value that stands for each.

    BOOL       bool                 STRING     str
    INT64      int                  BYTES      bytes
    FLOAT32    float, rounded       DATE       datetime.date
    FLOAT64    float                TIMESTAMP  int, nanoseconds since 1970
    NUMERIC    decimal.Decimal      JSON       str, normalized
    UUID       uuid.UUID            INTERVAL   intervals.Interval
    PROTO      bytes, serialized    ENUM       int
    ARRAY      list                 STRUCT     tuple

NULL is None. A value is taken to be valid for its type: `values` makes such values from text.
"""

import enum
from collections.abc import Iterable
from typing import Any

import msgspec

Value = Any


class Kind(enum.Enum):
    """Named as in the API's TypeCode. The values are stored in schemas."""

    BOOL = "BOOL"
    INT64 = "INT64"
    FLOAT32 = "FLOAT32"
    FLOAT64 = "FLOAT64"
    NUMERIC = "NUMERIC"
    STRING = "STRING"
    BYTES = "BYTES"
    DATE = "DATE"
    TIMESTAMP = "TIMESTAMP"
    JSON = "JSON"
    UUID = "UUID"
    INTERVAL = "INTERVAL"
    PROTO = "PROTO"
    ENUM = "ENUM"
    ARRAY = "ARRAY"
    STRUCT = "STRUCT"


_OPAQUE = (Kind.JSON, Kind.PROTO, Kind.ARRAY, Kind.STRUCT)


class Type(msgspec.Struct, frozen=True, omit_defaults=True, cache_hash=True):
    kind: Kind
    element: "Type | None" = None
    fields: "tuple[tuple[str, Type], ...]" = ()
    """A STRUCT's. A field with no name has the empty one."""
    name: str = ""
    """A PROTO's or an ENUM's full name."""

    def __str__(self) -> str:
        if self.kind is Kind.STRUCT:
            listed = ", ".join(f"{name} {type_}".lstrip() for name, type_ in self.fields)
            return f"STRUCT<{listed}>"
        return f"ARRAY<{self.element}>" if self.element else self.name or self.kind.name

    @property
    def scalar(self) -> "Type":
        """An array's element type; any other type itself."""
        return self.element or self

    @property
    def is_equatable(self) -> bool:
        """Whether `=` and IN apply."""
        if self.kind is Kind.STRUCT:
            return all(type_.is_equatable for _, type_ in self.fields)
        return self.kind not in _OPAQUE

    @property
    def is_groupable(self) -> bool:
        """Whether GROUP BY, DISTINCT and the set operations that drop duplicates apply."""
        return self.kind not in _OPAQUE

    @property
    def is_ordered(self) -> bool:
        """Whether `<`, ORDER BY, MIN and MAX apply."""
        return self.kind not in _OPAQUE

    @property
    def is_storable(self) -> bool:
        """Whether a table can have such a column."""
        return self.scalar.kind not in (Kind.INTERVAL, Kind.STRUCT)

    @property
    def is_keyable(self) -> bool:
        """Whether such a column can be in the key of a table or an index."""
        return self.is_ordered and self.is_storable and self.kind is not Kind.FLOAT32


BOOL = Type(Kind.BOOL)
INT64 = Type(Kind.INT64)
FLOAT32 = Type(Kind.FLOAT32)
FLOAT64 = Type(Kind.FLOAT64)
NUMERIC = Type(Kind.NUMERIC)
STRING = Type(Kind.STRING)
BYTES = Type(Kind.BYTES)
DATE = Type(Kind.DATE)
TIMESTAMP = Type(Kind.TIMESTAMP)
JSON = Type(Kind.JSON)
UUID = Type(Kind.UUID)
INTERVAL = Type(Kind.INTERVAL)

SCALARS = {
    kind.name: Type(kind)
    for kind in Kind
    if kind not in (Kind.INTERVAL, Kind.PROTO, Kind.ENUM, Kind.ARRAY, Kind.STRUCT)
}
"""The types of column that one word names."""


def array_of(element: Type) -> Type:
    return Type(Kind.ARRAY, element)


def struct_of(fields: Iterable[tuple[str, Type]]) -> Type:
    return Type(Kind.STRUCT, fields=tuple(fields))


def proto_named(name: str) -> Type:
    return Type(Kind.PROTO, name=name)


def enum_named(name: str) -> Type:
    return Type(Kind.ENUM, name=name)


class Placeholder(enum.Enum):
    COMMIT_TIMESTAMP = "spanner.commit_timestamp()"


COMMIT_TIMESTAMP = Placeholder.COMMIT_TIMESTAMP
"""Written to a TIMESTAMP column, it becomes the timestamp of the commit."""
