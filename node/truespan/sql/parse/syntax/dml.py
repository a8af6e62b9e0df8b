"""INSERT, UPDATE and DELETE."""

from dataclasses import dataclass

from truespan.sql.parse.syntax.queries import Query, TableReference
from truespan.sql.parse.syntax.scalars import Expression, Name, Node, Path


@dataclass(frozen=True, slots=True)
class ValuesRow(Node):
    values: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Insert:
    target: TableReference
    columns: tuple[Name, ...]
    source: Query | tuple[ValuesRow, ...]


@dataclass(frozen=True, slots=True)
class Update:
    target: TableReference
    assignments: tuple[tuple[Path, Expression], ...]
    where: Expression


@dataclass(frozen=True, slots=True)
class Delete:
    target: TableReference
    where: Expression


Dml = Insert | Update | Delete
