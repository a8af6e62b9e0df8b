"""INSERT, UPDATE and DELETE."""

import enum
from dataclasses import dataclass

from truespan.sql.parse.syntax.queries import Query, SelectItem, Star, TableReference
from truespan.sql.parse.syntax.scalars import Expression, Name, Node, Path


@dataclass(frozen=True, slots=True)
class ValuesRow(Node):
    values: tuple[Expression, ...]


Assignments = tuple[tuple[Path, Expression], ...]


@dataclass(frozen=True, slots=True)
class ThenReturn(Node):
    items: tuple[SelectItem | Star, ...]
    action: str | None
    """The name of the column that WITH ACTION adds."""


@dataclass(frozen=True, slots=True)
class OnConflict(Node):
    """The target is `columns`, or a unique `index`. With no assignments it is DO NOTHING."""

    columns: tuple[Name, ...]
    index: Name | None
    assignments: Assignments = ()
    where: Expression | None = None


class InsertOr(enum.Enum):
    IGNORE = enum.auto()
    UPDATE = enum.auto()


@dataclass(frozen=True, slots=True)
class Insert:
    target: TableReference
    columns: tuple[Name, ...]
    source: Query | tuple[ValuesRow, ...]
    on_conflict: OnConflict | InsertOr | None
    returning: ThenReturn | None


@dataclass(frozen=True, slots=True)
class Update:
    target: TableReference
    assignments: Assignments
    where: Expression
    returning: ThenReturn | None


@dataclass(frozen=True, slots=True)
class Delete:
    target: TableReference
    where: Expression
    returning: ThenReturn | None


Dml = Insert | Update | Delete
