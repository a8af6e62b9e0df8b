"""The expressions that introduce names: lambdas and WITH."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from truespan.schema.types import INT64, Type, array_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Form, Special
from truespan.sql.functions.catalog import FUNCTIONS
from truespan.sql.parse import syntax
from truespan.sql.resolve import calls
from truespan.sql.resolve.coercion import Operand
from truespan.sql.resolve.scope import Scope

if TYPE_CHECKING:
    from truespan.sql.resolve.expressions import ExpressionResolver


def _bind_local(
    resolver: "ExpressionResolver", scope: Scope, name: str | None, type_: Type
) -> tuple[algebra.Parameter, Scope]:
    """Locals are numbered by depth, so that two copies of one expression resolve alike."""
    local = algebra.Parameter(type_, f"{algebra.LOCAL}{len(resolver.locals)}")
    resolver.locals.append(local)
    return local, replace(
        scope, aliases={**scope.aliases, name.lower(): [local]}
    ) if name else scope


def _check_distinct(resolver: "ExpressionResolver", at: int, names: Sequence[str]) -> None:
    if len({name.lower() for name in names}) < len(names):
        raise resolver.source.invalid(at, "The same name is introduced twice")


def with_expression(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    _check_distinct(resolver, node.at, node.labels)
    depth = len(resolver.locals)
    arguments: list[Expression] = []
    for name, argument in zip(node.labels, node.arguments, strict=False):
        value = resolver.resolve(argument, scope)
        local, scope = _bind_local(resolver, scope, name, value.type)
        arguments += (local, value)
    result = resolver.resolve(node.arguments[-1], scope)
    del resolver.locals[depth:]
    return Special(result.type, Form.WITH, (*arguments, result))


def _refuse_safe(resolver: "ExpressionResolver", node: syntax.Call) -> None:
    if node.safe:
        message = f"Function {node.name} does not support SAFE error mode"
        raise resolver.source.invalid(node.at, message)


def never_safe(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    _refuse_safe(resolver, node)
    return calls.function(resolver, node, scope)


def with_lambda(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    source, most_names = resolver.source, 1 if node.name == "ARRAY_INCLUDES" else 2
    _refuse_safe(resolver, node)
    match node.arguments:
        case (first, syntax.Call(name="$LAMBDA", arguments=(body,), labels=names)):
            array = resolver.resolve(first, scope)
        case _ if node.name in FUNCTIONS:
            return calls.function(resolver, node, scope)
        case _:
            raise source.invalid(node.at, f"{node.name} takes an array and a lambda")
    if not array.type.element or len(names) > most_names:
        raise source.invalid(node.at, f"No matching signature for function {node.name}")
    _check_distinct(resolver, node.at, names)
    scope = replace(scope, clause="A lambda", aggregates=None)
    element, scope = _bind_local(resolver, scope, names[0], array.type.element)
    offset, scope = _bind_local(resolver, scope, names[1] if names[1:] else None, INT64)
    is_transform = node.name == "ARRAY_TRANSFORM"
    result = resolver.resolve(body, scope) if is_transform else resolver.condition(body, scope)
    del resolver.locals[-2:]
    arguments = (array, element, offset, result)
    if is_transform:
        if result.type.element:
            raise source.invalid(node.at, "Arrays of arrays are not supported")
        return Special(array_of(result.type), Form.TRANSFORM, arguments)
    kept = Special(array.type, Form.FILTER, arguments)
    if node.name == "ARRAY_FILTER":
        return kept
    count = resolver.call(node.at, "ARRAY_LENGTH", [kept])
    return resolver.call(node.at, "$>", [count, Constant(INT64, 0)])
