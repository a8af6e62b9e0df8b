"""Relational operators.

There is none for WITH or for a view: each reference to one is its query, with variables of its own.
"""

import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from truespan.schema.model import Column, Table
from truespan.schema.types import Value
from truespan.sql.algebra.scalars import AggregateCall, Expression, Variable

Hints = Mapping[str, str | int | bool]
"""Checked against those that Spanner documents. Names and keyword values are in upper case."""

BASE_TABLE = "_BASE_TABLE"
"""As the value of FORCE_INDEX: no index."""


@dataclass(frozen=True, slots=True)
class Scan:
    """A table's rows. The planner chooses which keys to read, and through which index."""

    table: Table
    columns: tuple[tuple[Variable, Column], ...]
    hints: Hints = field(default_factory=dict, compare=False)
    """FORCE_INDEX is `BASE_TABLE`, or one of the table's indexes as the schema spells it."""
    for_update: bool = False
    """Whether it takes exclusive locks, and so needs a read-write transaction."""


@dataclass(frozen=True, slots=True)
class VirtualScan:
    """A table that the schema alone determines, such as one of INFORMATION_SCHEMA."""

    name: str
    variables: tuple[Variable, ...]
    rows: Callable[[], Iterable[tuple[Value, ...]]] = field(compare=False)


@dataclass(frozen=True, slots=True)
class Rows:
    variables: tuple[Variable, ...]
    rows: tuple[tuple[Expression, ...], ...]


ONE_ROW = Rows((), ((),))


@dataclass(frozen=True, slots=True)
class Filter:
    input: "Relation"
    condition: Expression


@dataclass(frozen=True, slots=True)
class Project:
    input: "Relation"
    outputs: tuple[tuple[Variable, Expression], ...]


class JoinKind(enum.Enum):
    INNER = enum.auto()
    LEFT = enum.auto()
    RIGHT = enum.auto()
    FULL = enum.auto()


@dataclass(frozen=True, slots=True)
class Join:
    """Neither side reads the other's variables: a correlated join is an `Unnest`."""

    left: "Relation"
    right: "Relation"
    kind: JoinKind
    condition: Expression | None
    """None for a cross join."""
    hints: Hints = field(default_factory=dict, compare=False)


@dataclass(frozen=True, slots=True)
class Unnest:
    """Each row of `input`, once for each element of its `array` that meets `condition`, in order.

    A NULL array has no elements. An UNNEST that stands alone has `ONE_ROW` for its input.
    """

    input: "Relation"
    array: Expression
    element: Variable
    offset: Variable | None = None
    condition: Expression | None = None
    is_outer: bool = False
    """Whether a row with no such element comes out once, with NULL for element and offset."""


@dataclass(frozen=True, slots=True)
class Aggregate:
    """One row for each group, in order of first appearance. With no keys, exactly one row."""

    input: "Relation"
    keys: tuple[tuple[Variable, Expression], ...]
    calls: tuple[tuple[Variable, AggregateCall], ...]


class SetOperator(enum.Enum):
    UNION = enum.auto()
    INTERSECT = enum.auto()
    EXCEPT = enum.auto()


@dataclass(frozen=True, slots=True)
class SetOperation:
    """Two or more inputs, combined from the left. Rows are equal as they are in GROUP BY."""

    operator: SetOperator
    distinct: bool
    inputs: tuple[Project, ...]
    """Each has an output of the same type, in the same position, for each of `variables`."""
    variables: tuple[Variable, ...]


class SampleMethod(enum.Enum):
    BERNOULLI = enum.auto()
    """Each row, with a chance of `size` percent: a FLOAT64 from 0 to 100."""
    RESERVOIR = enum.auto()
    """`size` rows: an INT64 that is not negative."""


@dataclass(frozen=True, slots=True)
class Sample:
    """`size` is fixed. If it comes from a parameter, its range has not been checked."""

    input: "Relation"
    method: SampleMethod
    size: Expression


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


Leaf = Scan | VirtualScan | Rows
Unary = Filter | Project | Unnest | Aggregate | Sample | Sort | Limit
Relation = Leaf | Unary | Join | SetOperation


def inputs_of(relation: Relation) -> tuple[Relation, ...]:
    if isinstance(relation, Join):
        return relation.left, relation.right
    if isinstance(relation, SetOperation):
        return relation.inputs
    return () if isinstance(relation, Leaf) else (relation.input,)


def variables_of(relation: Relation) -> list[Variable]:
    """In the order of the values in its rows."""
    match relation:
        case Scan():
            return [variable for variable, _ in relation.columns]
        case Rows() | VirtualScan() | SetOperation():
            return list(relation.variables)
        case Project():
            return [variable for variable, _ in relation.outputs]
        case Join():
            return variables_of(relation.left) + variables_of(relation.right)
        case Unnest():
            offset = [relation.offset] if relation.offset else []
            return [*variables_of(relation.input), relation.element, *offset]
        case Aggregate():
            return [variable for variable, _ in (*relation.keys, *relation.calls)]
        case Filter() | Sample() | Sort() | Limit():
            return variables_of(relation.input)
