"""Calls of aggregate functions, with their modifiers."""

from typing import TYPE_CHECKING

from truespan.schema.types import BOOL, INT64
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression
from truespan.sql.functions import aggregates
from truespan.sql.parse import syntax
from truespan.sql.resolve import calls, coercion
from truespan.sql.resolve.coercion import Operand
from truespan.sql.resolve.scope import Scope

if TYPE_CHECKING:
    from truespan.sql.resolve.expressions import ExpressionResolver


def aggregate(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    source, modifiers = resolver.source, node.modifiers or syntax.Modifiers()
    name = "COUNT" if node.name == "$COUNT ROWS" else node.name
    inner = scope.inside_aggregate(source, node.at, name)
    if node.safe:
        raise source.unsupported(node.at, "SAFE. on an aggregate function")
    if (modifiers.order_by or modifiers.limit) and name not in aggregates.COLLECTING:
        raise source.invalid(node.at, f"{name} does not support ORDER BY or LIMIT in its arguments")
    if modifiers.nulls and name not in aggregates.KEEPING_NULLS:
        raise source.invalid(node.at, f"{name} does not support {modifiers.nulls} NULLS")
    operands: list[Operand] = [resolver.operand(each, inner) for each in node.arguments]
    if name != node.name:
        operands = [Constant(BOOL, True)]
    signatures = aggregates.SIGNATURES[name]
    (argument, *settings), _ = calls.bind(resolver, node.at, name, signatures, operands, {})
    if any(isinstance(each, Constant) and each.value is None for each in settings):
        raise source.invalid(node.at, f"Argument 2 to {name} must be non-NULL")
    found = aggregates.find_aggregate(name, argument.type)
    assert found
    call = algebra.AggregateCall(
        name,
        argument,
        node.distinct,
        found[1],
        settings=tuple(settings),
        keeps_nulls=name in aggregates.KEEPING_NULLS and modifiers.nulls != "IGNORE",
        having=modifiers.having and _sort_key(resolver, modifiers.having, inner),
        order_by=tuple(_sort_key(resolver, each, inner) for each in modifiers.order_by),
        limit=_limit(resolver, modifiers.limit, inner) if modifiers.limit else None,
    )
    _check(resolver, node.at, call)
    return scope.collect(source, node.at, call, resolver.variable(name, found[0]))


def _sort_key(
    resolver: "ExpressionResolver", item: tuple[syntax.Expression, bool], scope: Scope
) -> tuple[Expression, bool]:
    node, flag = item
    key = resolver.resolve(node, scope)
    if not key.type.is_ordered:
        raise resolver.source.invalid(node.at, f"Values of type {key.type} cannot be ordered")
    return key, flag


def _limit(resolver: "ExpressionResolver", node: syntax.Expression, scope: Scope) -> Expression:
    operand = resolver.operand(node, scope)
    if coercion.cost(operand, INT64) is not None:
        limit = resolver.convert(operand, INT64)
        is_bad = isinstance(limit, Constant) and (limit.value is None or limit.value < 0)
        if calls.is_given(limit) and not is_bad:
            return limit
    raise resolver.source.invalid(
        node.at, "LIMIT expects a non-negative integer literal or parameter"
    )


def _check(resolver: "ExpressionResolver", at: int, call: algebra.AggregateCall) -> None:
    source = resolver.source
    if call.distinct and not call.argument.type.is_groupable:
        raise source.invalid(at, f"DISTINCT cannot be used with {call.argument.type}")
    if call.distinct and any(key != call.argument for key, _ in call.order_by):
        raise source.invalid(
            at,
            "An aggregate function that has both DISTINCT and ORDER BY arguments can only ORDER BY "
            "expressions that are arguments to the function",
        )
    if resolver.locals and any(each in resolver.locals for each in algebra.parts_of(*call.inputs)):
        raise source.invalid(at, "A name that WITH introduces cannot be used in an aggregate")
