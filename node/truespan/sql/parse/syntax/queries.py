"""Queries."""

from dataclasses import dataclass

from truespan.sql.parse.syntax.scalars import Expression, Name, Node, Path


@dataclass(frozen=True, slots=True)
class Hint(Node):
    name: str
    value: str | int | bool


@dataclass(frozen=True, slots=True)
class TableReference:
    name: Name
    """With its schema and a dot before it, if it has one."""
    alias: str | None
    hints: tuple[Hint, ...] = ()


@dataclass(frozen=True, slots=True)
class Dotted:
    """A path in FROM: an array if its first name is in scope, and otherwise a schema's table."""

    path: Path
    table: TableReference
    offset: str | None


@dataclass(frozen=True, slots=True)
class Unnest(Node):
    array: Expression
    alias: str | None
    offset: str | None
    """The name of the WITH OFFSET column."""


@dataclass(frozen=True, slots=True)
class DerivedTable:
    query: "Query"
    alias: str | None


@dataclass(frozen=True, slots=True)
class Sample(Node):
    source: "FromItem"
    method: str
    size: Expression


@dataclass(frozen=True, slots=True)
class Join(Node):
    kind: str
    """COMMA, CROSS, INNER, LEFT, RIGHT or FULL."""
    left: "FromItem"
    right: "FromItem"
    hints: tuple[Hint, ...] = ()
    on: Expression | None = None
    using: tuple[Name, ...] = ()


FromItem = TableReference | Dotted | Unnest | DerivedTable | Sample | Join


@dataclass(frozen=True, slots=True)
class SelectItem:
    expression: Expression
    alias: str | None


@dataclass(frozen=True, slots=True)
class Star(Node):
    of: Expression | None
    """What stands before `.*`."""
    excepted: tuple[Name, ...] = ()
    replaced: tuple[tuple[Name, Expression], ...] = ()


@dataclass(frozen=True, slots=True)
class Select(Node):
    distinct: bool
    shape: str | None
    """STRUCT or VALUE, after AS."""
    items: tuple[SelectItem | Star, ...]
    source: FromItem | None
    where: Expression | None
    group_by: tuple[Expression, ...]
    having: Expression | None


@dataclass(frozen=True, slots=True)
class SetOperation(Node):
    operator: str
    distinct: bool
    inputs: tuple["Select | Query", ...]


@dataclass(frozen=True, slots=True)
class OrderItem:
    expression: Expression
    descending: bool


@dataclass(frozen=True, slots=True)
class Definition:
    """One of a WITH clause's."""

    name: Name
    query: "Query"
    length: int
    """Of its text."""


@dataclass(frozen=True, slots=True)
class Query(Node):
    definitions: tuple[Definition, ...]
    body: "Select | SetOperation | Query"
    order_by: tuple[OrderItem, ...]
    limit: Expression | None
    offset: Expression | None
    for_update: bool
