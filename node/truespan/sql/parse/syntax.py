"""Syntax trees. `at` is the offset in the text that an error about the node points to."""

from dataclasses import dataclass, field

from truespan.schema.types import Type, Value


@dataclass(frozen=True, slots=True)
class Node:
    at: int = field(compare=False)


@dataclass(frozen=True, slots=True)
class Name(Node):
    text: str


# Expressions


@dataclass(frozen=True, slots=True)
class Literal(Node):
    type: Type | None
    """None for NULL."""
    value: Value
    digits: str | None = None
    """A floating point literal as written, which may be more exact than `value`."""


@dataclass(frozen=True, slots=True)
class Parameter(Node):
    name: str


@dataclass(frozen=True, slots=True)
class Path(Node):
    names: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Default(Node):
    """DEFAULT, as a value in DML."""


@dataclass(frozen=True, slots=True)
class Call(Node):
    """A function, by its name in upper case, or an operator, by a name that starts with `$`."""

    name: str
    arguments: tuple["Expression", ...]
    height: int = field(compare=False)
    type: Type | None = None
    """The target of a cast, or an array literal's declared type."""
    distinct: bool = False
    safe: bool = False


Expression = Literal | Parameter | Path | Default | Call


# Queries and DML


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
    alias: str | None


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


Statement = Query | Insert | Update | Delete


# DDL


@dataclass(frozen=True, slots=True)
class ColumnDefinition:
    name: str
    type: Type
    max_length: int | None
    not_null: bool
    allow_commit_timestamp: bool


@dataclass(frozen=True, slots=True)
class CreateTable:
    name: str
    if_not_exists: bool
    columns: tuple[ColumnDefinition, ...]
    key: tuple[tuple[str, bool], ...]
    """Each column's name, and whether it descends."""
    parent: str | None
    cascade: bool


@dataclass(frozen=True, slots=True)
class DropTable:
    name: str
    if_exists: bool


@dataclass(frozen=True, slots=True)
class AlterDatabase:
    name: str
    retention_period: str | None


SchemaStatement = CreateTable | DropTable | AlterDatabase
