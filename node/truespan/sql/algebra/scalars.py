"""Typed expressions."""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from truespan.schema.types import Type, Value
from truespan.sql.functions.accumulators import Accumulator

if TYPE_CHECKING:
    from truespan.sql.algebra.relations import Hints, Relation

LOCAL = "$local"
"""How the names start of the parameters that a lambda or a WITH expression binds."""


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
    """A value given from outside: by the caller, or by the query around a `Subquery`."""

    type: Type
    name: str

    @property
    def is_from_caller(self) -> bool:
        return not self.name.startswith("$")


@dataclass(frozen=True, slots=True)
class Call:
    """A function that is NULL if any argument is, and is otherwise `apply` of them."""

    type: Type
    name: str
    arguments: tuple["Expression", ...]
    apply: Callable[..., Value] = field(compare=False)
    volatile: bool = False
    """Whether each evaluation may give another value, so that none may be saved or repeated."""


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
    STRUCT = "$STRUCT"
    WITH = "$WITH"
    """Each local followed by its value, and then the result."""
    TRANSFORM = "ARRAY_TRANSFORM"
    """The array, locals for an element and for its offset, and then the lambda's body."""
    FILTER = "ARRAY_FILTER"
    """As `TRANSFORM`."""


@dataclass(frozen=True, slots=True)
class Special:
    type: Type
    form: Form
    arguments: tuple["Expression", ...]


class Yield(enum.Enum):
    """What a subquery makes of its rows."""

    SCALAR = enum.auto()
    """The one value of the one row. NULL with no row, and OUT_OF_RANGE with more."""
    ARRAY = enum.auto()
    """The one value of each row, in order. `x IN (query)` is `Form.IN` over this."""
    EXISTS = enum.auto()


@dataclass(frozen=True, slots=True)
class Subquery:
    """`relation`, run with each of `parameters` bound to the value of its argument.

    The relation names no variable or `$outer` parameter of the queries around it, so rewriting an
    expression never has to look inside. It raises its errors only where its value is asked for:
    not from a branch of CASE that is not taken.
    """

    type: Type
    yields: Yield
    relation: "Relation"
    parameters: tuple[Parameter, ...] = ()
    arguments: tuple["Expression", ...] = ()
    hints: "Hints" = field(default_factory=dict, compare=False)


Compound = Call | Special | Subquery
"""An expression that has `arguments`."""

Expression = Variable | Constant | Parameter | Compound


def variables_in(*expressions: Expression) -> Iterator[Variable]:
    for expression in expressions:
        if isinstance(expression, Variable):
            yield expression
        elif isinstance(expression, Compound):
            yield from variables_in(*expression.arguments)


def is_fixed(expression: Expression) -> bool:
    """Whether it surely has the same value each time that one run evaluates it."""
    if isinstance(expression, Compound):
        varies = isinstance(expression, Call) and expression.volatile
        return not varies and all(map(is_fixed, expression.arguments))
    if isinstance(expression, Parameter):
        return not expression.name.startswith(LOCAL)
    return isinstance(expression, Constant)


def parts_of(*expressions: Expression) -> Iterator[Expression]:
    """The expressions and everything in them, but for what is inside a subquery."""
    for expression in expressions:
        yield expression
        if isinstance(expression, Compound):
            yield from parts_of(*expression.arguments)


def is_volatile(*expressions: Expression) -> bool:
    return any(isinstance(each, Call) and each.volatile for each in parts_of(*expressions))


@dataclass(frozen=True, slots=True)
class AggregateCall:
    """A group's rows pass `having`, lose their NULLs and repeats, are sorted, and then are cut."""

    name: str
    argument: Expression
    distinct: bool
    start: Callable[..., Accumulator] = field(compare=False)
    """Takes the values of `settings`."""
    settings: tuple[Expression, ...] = ()
    """Further arguments, which are the same for every row, such as STRING_AGG's delimiter."""
    keeps_nulls: bool = False
    having: tuple[Expression, bool] | None = None
    """Keeps the rows where the expression is greatest, if the flag is set, or else least."""
    order_by: tuple[tuple[Expression, bool], ...] = ()
    """Each key comes with whether it descends."""
    limit: Expression | None = None

    @property
    def inputs(self) -> tuple[Expression, ...]:
        """What it reads from each row: the argument, then `having`, then the keys."""
        having = [self.having] if self.having else []
        return (self.argument, *(each for each, _ in (*having, *self.order_by)))
