"""Expressions."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from truespan.schema.types import Type, Value

if TYPE_CHECKING:
    from truespan.sql.parse.syntax.queries import Hint, Query


@dataclass(frozen=True, slots=True)
class Node:
    at: int = field(compare=False)


@dataclass(frozen=True, slots=True)
class Name(Node):
    text: str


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
class Modifiers:
    """What may follow an aggregate's arguments."""

    nulls: str | None = None
    """IGNORE or RESPECT."""
    having: "tuple[Expression, bool] | None" = None
    """With whether it is HAVING MAX."""
    order_by: "tuple[tuple[Expression, bool], ...]" = ()
    """Each with whether it descends."""
    limit: "Expression | None" = None


@dataclass(frozen=True, slots=True)
class Call(Node):
    """A function, by its name in upper case, or an operator, by a name that starts with `$`."""

    name: str
    arguments: tuple["Expression", ...]
    height: int = field(compare=False)
    type: Type | None = None
    """The target of a cast, or a constructor's declared type."""
    distinct: bool = False
    safe: bool = False
    labels: tuple[str, ...] = ()
    """The names in `$STRUCT`, `$FIELD`, `$WITH`, `$LAMBDA`, `$NAMED` and `$SEQUENCE`."""
    modifiers: Modifiers | None = None


@dataclass(frozen=True, slots=True)
class Subquery(Node):
    yields: str
    """SCALAR, ARRAY, EXISTS or IN. The last is the second argument of `$IN UNNEST`."""
    query: "Query"
    hints: tuple["Hint", ...] = ()


Expression = Literal | Parameter | Path | Default | Call | Subquery


def implicit_name(node: Expression) -> str:
    """What a column or a field is called if it has no alias. It may be empty."""
    if isinstance(node, Path):
        return node.names[-1]
    return node.labels[0] if isinstance(node, Call) and node.name == "$FIELD" else ""
