"""Queries."""

from dataclasses import dataclass

from truespan.sql.parse.syntax.scalars import Expression, Name, Node


@dataclass(frozen=True, slots=True)
class Hint(Node):
    name: str
    value: str | int | bool


@dataclass(frozen=True, slots=True)
class Star(Node):
    qualifier: str | None


@dataclass(frozen=True, slots=True)
class SelectItem:
    expression: Expression
    alias: str | None


@dataclass(frozen=True, slots=True)
class TableReference:
    name: Name
    """With its schema and a dot before it, if it has one."""
    alias: str | None
    hints: tuple[Hint, ...] = ()


@dataclass(frozen=True, slots=True)
class OrderItem:
    expression: Expression
    descending: bool


@dataclass(frozen=True, slots=True)
class Select(Node):
    distinct: bool
    items: tuple[SelectItem | Star, ...]
    source: TableReference | None
    where: Expression | None
    group_by: tuple[Expression, ...]
    having: Expression | None


@dataclass(frozen=True, slots=True)
class Query(Node):
    body: Select
    order_by: tuple[OrderItem, ...]
    limit: Expression | None
    offset: Expression | None
