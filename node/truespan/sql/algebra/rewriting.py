"""Taking expressions apart, and putting them together."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

from truespan.schema.types import BOOL
from truespan.sql.algebra.relations import (
    Aggregate,
    Filter,
    Join,
    Limit,
    Project,
    Relation,
    Rows,
    Sample,
    Sort,
    Unnest,
    inputs_of,
)
from truespan.sql.algebra.scalars import (
    Compound,
    Expression,
    Form,
    Parameter,
    Special,
    Variable,
    parts_of,
)

Name = TypeVar("Name", Variable, Parameter)


def rewritten(expression: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """Applies `rule` to every part, from the leaves up."""
    if isinstance(expression, Compound):
        arguments = tuple([rewritten(each, rule) for each in expression.arguments])
        if any(new is not old for new, old in zip(arguments, expression.arguments, strict=True)):
            expression = replace(expression, arguments=arguments)
    return rule(expression)


def substituted(expression: Expression, values: Mapping[Name, Expression]) -> Expression:
    known = cast(Mapping[Expression, Expression], values)
    return rewritten(
        expression,
        lambda part: known.get(part, part) if isinstance(part, Variable | Parameter) else part,
    )


def conjuncts_of(condition: Expression | None) -> list[Expression]:
    if isinstance(condition, Special) and condition.form is Form.AND:
        return [part for each in condition.arguments for part in conjuncts_of(each)]
    return [] if condition is None else [condition]


def conjunction(conjuncts: Sequence[Expression]) -> Expression | None:
    if len(conjuncts) > 1:
        return Special(BOOL, Form.AND, tuple(conjuncts))
    return conjuncts[0] if conjuncts else None


def filtered(relation: Relation, conjuncts: Sequence[Expression]) -> Relation:
    condition = conjunction(conjuncts)
    return relation if condition is None else Filter(relation, condition)


def mentions(expressions: Iterable[Expression], parameters: Sequence[Parameter]) -> bool:
    return bool(parameters) and any(
        isinstance(part, Parameter) and part in parameters for part in parts_of(*expressions)
    )


def expressions_under(relation: Relation) -> Iterator[Expression]:
    """Those of the operator and of all its inputs."""
    waiting = [relation]
    while waiting:
        yield from _expressions_of(operator := waiting.pop())
        waiting += inputs_of(operator)


def _expressions_of(relation: Relation) -> Iterator[Expression]:
    match relation:
        case Rows():
            yield from (each for row in relation.rows for each in row)
        case Filter() | Join():
            yield from conjuncts_of(relation.condition)
        case Project():
            yield from (each for _, each in relation.outputs)
        case Unnest():
            yield from (relation.array, *conjuncts_of(relation.condition))
        case Aggregate():
            yield from (each for _, each in relation.keys)
            for _, call in relation.calls:
                yield from (*call.inputs, *call.settings, *conjuncts_of(call.limit))
        case Sort():
            yield from (each for each, _ in relation.keys)
        case Sample():
            yield relation.size
        case Limit():
            yield from (relation.count, relation.offset)
