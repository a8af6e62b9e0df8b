"""What the planner has learned about the keys that a scan needs."""

from collections.abc import Mapping
from dataclasses import dataclass

from truespan.sql.algebra.scalars import Expression


@dataclass(frozen=True, slots=True)
class KeyTest:
    """The key's column at `position` against a fixed value: `=`, `<`, `<=`, `>`, `>=`, `IN` an
    array, `IS NULL` or `STARTS_WITH`."""

    position: int
    operator: str
    operand: Expression


@dataclass(frozen=True, slots=True)
class KeyTuples:
    """Some of the key's columns against the fields of any one struct in a fixed array."""

    fields: Mapping[int, int]
    """By position in the key."""
    array: Expression


@dataclass(frozen=True, slots=True)
class AllOf:
    conditions: tuple["KeyCondition", ...] = ()


@dataclass(frozen=True, slots=True)
class AnyOf:
    conditions: tuple["KeyCondition", ...]


@dataclass(frozen=True, slots=True)
class Provided:
    """Every key if the fixed expression is true, and otherwise none."""

    expression: Expression


KeyCondition = KeyTest | KeyTuples | AllOf | AnyOf | Provided
