"""DML."""

import enum
from dataclasses import dataclass

from truespan.schema.model import Column, Index, Table
from truespan.sql.algebra.relations import Relation
from truespan.sql.algebra.scalars import Expression, Variable


class Verb(enum.Enum):
    INSERT = enum.auto()
    UPDATE = enum.auto()
    DELETE = enum.auto()


RowVariables = tuple[tuple[Variable, Column], ...]


@dataclass(frozen=True, slots=True)
class Conflict:
    """What an INSERT does with a row whose key is taken. With `assignments` None, nothing."""

    index: Index | None
    """The unique index whose key it is, if not the table's."""
    existing: RowVariables = ()
    excluded: RowVariables = ()
    """The row that was to be inserted."""
    assignments: tuple[tuple[Column, Expression], ...] | None = None
    condition: Expression | None = None


@dataclass(frozen=True, slots=True)
class Returning:
    """Over each row as it is left or, if it is deleted, as it was."""

    row: RowVariables
    outputs: tuple[tuple[Variable, Expression], ...]
    action: Variable | None
    """A last column, which names what was done."""


@dataclass(frozen=True, slots=True)
class Modify:
    """DML. `input` gives a value for each of `columns`, which for a delete are the key's."""

    input: Relation
    verb: Verb
    table: Table
    columns: tuple[Column, ...]
    conflict: Conflict | None = None
    returning: Returning | None = None
