"""Spanner's types, and the Python value that stands for each.

    BOOL       bool                 STRING     str
    INT64      int                  BYTES      bytes
    FLOAT32    float, rounded       DATE       datetime.date
    FLOAT64    float                TIMESTAMP  int, nanoseconds since 1970
    NUMERIC    decimal.Decimal      JSON       str, normalized
    UUID       uuid.UUID            ARRAY      list

NULL is None. A value is taken to be valid for its type: `values` makes such values from text.
"""

import enum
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
    ARRAY = "ARRAY"


class Type(msgspec.Struct, frozen=True, omit_defaults=True, cache_hash=True):
    kind: Kind
    element: "Type | None" = None

    def __str__(self) -> str:
        return f"ARRAY<{self.element}>" if self.element else self.kind.name

    @property
    def scalar(self) -> "Type":
        """An array's element type; any other type itself."""
        return self.element or self

    @property
    def is_ordered(self) -> bool:
        """Whether values can be compared, sorted, grouped and used in keys."""
        return self.kind not in (Kind.JSON, Kind.ARRAY)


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

SCALARS = {kind.name: Type(kind) for kind in Kind if kind is not Kind.ARRAY}


def array_of(element: Type) -> Type:
    return Type(Kind.ARRAY, element)


class Placeholder(enum.Enum):
    COMMIT_TIMESTAMP = "spanner.commit_timestamp()"


COMMIT_TIMESTAMP = Placeholder.COMMIT_TIMESTAMP
"""Written to a TIMESTAMP column, it becomes the timestamp of the commit."""
