"""Resolved statements: typed expressions under relational operators.

A column is known by a `Variable` that is unique in its statement, not by a name or a position, so
the planner can move and drop operators without renumbering anything.
"""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from truespan.schema.model import Column, Table
from truespan.schema.types import Type, Value
from truespan.sql.functions.aggregates import Accumulator

NOW = "$now"
"""The parameter that holds the statement's time. No user can write this name."""


@dataclass(frozen=True, slots=True)
class Variable:
    id: int
    name: str
    type: Type


@dataclass(frozen=True, slots=True)
class Constant:
    type: Type
    value: Value


@dataclass(frozen=True, slots=True)
class Parameter:
    type: Type
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """A function that is NULL if any argument is, and is otherwise `apply` of them."""

    type: Type
    name: str
    arguments: tuple["Expression", ...]
    apply: Callable[..., Value] = field(compare=False)


class Form(enum.Enum):
    """An operation that treats NULL in its own way, or does not evaluate all of its arguments."""

    AND = "$AND"
    OR = "$OR"
    IS_NULL = "$IS NULL"
    IS_DISTINCT = "$IS DISTINCT FROM"
    BETWEEN = "$BETWEEN"
    IN = "$IN UNNEST"
    CASE = "$CASE"
    CASE_VALUE = "$CASE VALUE"
    COALESCE = "COALESCE"
    NULLIF = "NULLIF"
    ARRAY = "$ARRAY"


@dataclass(frozen=True, slots=True)
class Special:
    type: Type
    form: Form
    arguments: tuple["Expression", ...]


Expression = Variable | Constant | Parameter | Call | Special


def variables_in(*expressions: Expression) -> Iterator[Variable]:
    for expression in expressions:
        if isinstance(expression, Variable):
            yield expression
        elif isinstance(expression, Call | Special):
            yield from variables_in(*expression.arguments)


def is_fixed(expression: Expression) -> bool:
    """Whether it has the same value for every row. Every function so far is deterministic."""
    return next(variables_in(expression), None) is None


@dataclass(frozen=True, slots=True)
class KeyTest:
    """The key's column at `position` against a fixed value: `=`, `<`, `<=`, `>`, `>=`, `IN` an
    array, `IS NULL` or `STARTS_WITH`."""

    position: int
    operator: str
    operand: Expression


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


KeyCondition = KeyTest | AllOf | AnyOf | Provided


@dataclass(frozen=True, slots=True)
class Scan:
    """Rows in key order: at least those that meet `keys`."""

    table: Table
    columns: tuple[tuple[Variable, Column], ...]
    keys: KeyCondition = field(default_factory=AllOf)


@dataclass(frozen=True, slots=True)
class Rows:
    variables: tuple[Variable, ...]
    rows: tuple[tuple[Expression, ...], ...]


@dataclass(frozen=True, slots=True)
class Filter:
    input: "Relation"
    condition: Expression


@dataclass(frozen=True, slots=True)
class Project:
    input: "Relation"
    outputs: tuple[tuple[Variable, Expression], ...]


@dataclass(frozen=True, slots=True)
class AggregateCall:
    name: str
    argument: Expression
    distinct: bool
    start: Callable[[], Accumulator] = field(compare=False)


@dataclass(frozen=True, slots=True)
class Aggregate:
    """One row for each group, in order of first appearance. With no keys, exactly one row."""

    input: "Relation"
    keys: tuple[tuple[Variable, Expression], ...]
    calls: tuple[tuple[Variable, AggregateCall], ...]


@dataclass(frozen=True, slots=True)
class Sort:
    """Stable. Each key comes with whether it descends."""

    input: "Relation"
    keys: tuple[tuple[Expression, bool], ...]


@dataclass(frozen=True, slots=True)
class Limit:
    input: "Relation"
    count: Expression
    offset: Expression


Relation = Scan | Rows | Filter | Project | Aggregate | Sort | Limit


def variables_of(relation: Relation) -> list[Variable]:
    """In the order of the values in its rows."""
    match relation:
        case Scan():
            return [variable for variable, _ in relation.columns]
        case Rows():
            return list(relation.variables)
        case Project():
            return [variable for variable, _ in relation.outputs]
        case Aggregate():
            return [variable for variable, _ in (*relation.keys, *relation.calls)]
        case Filter() | Sort() | Limit():
            return variables_of(relation.input)


class Verb(enum.Enum):
    INSERT = enum.auto()
    UPDATE = enum.auto()
    DELETE = enum.auto()


@dataclass(frozen=True, slots=True)
class Modify:
    """DML. `input` gives a value for each of `columns`, which for a delete are the key's."""

    input: Relation
    verb: Verb
    table: Table
    columns: tuple[Column, ...]


Statement = Relation | Modify
