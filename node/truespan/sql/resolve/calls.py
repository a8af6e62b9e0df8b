"""Calls of the functions and operators in the catalog."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from truespan.schema.types import INT64, STRING, struct_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Form, Special
from truespan.sql.functions.catalog import FUNCTIONS, implementation
from truespan.sql.functions.signatures import Fixed, Signature, Word, safely
from truespan.sql.functions.times import STEPPED
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion, composites
from truespan.sql.resolve.coercion import Failure, Literal, Operand
from truespan.sql.resolve.overloads import Match, best_match
from truespan.sql.resolve.scope import Scope

if TYPE_CHECKING:
    from truespan.sql.resolve.expressions import ExpressionResolver

_WORD_POSITIONS = {
    (name, position)
    for name, signatures in FUNCTIONS.items()
    for signature in signatures
    for position, slot in enumerate(signature.arguments)
    if isinstance(slot, Word)
}


def function(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    if node.name not in FUNCTIONS:
        raise resolver.source.invalid(node.at, f"Function not found: {node.name}")
    operands: list[Operand] = []
    named: dict[str, Operand] = {}
    for argument in node.arguments:
        if isinstance(argument, syntax.Call) and argument.name == "$NAMED":
            if (name := argument.labels[0].lower()) in named:
                raise resolver.source.invalid(argument.at, f"Duplicate named argument {name}")
            named[name] = resolver.operand(argument.arguments[0], scope)
        elif named:
            raise resolver.source.invalid(argument.at, "Named arguments must be specified last")
        elif STEPPED.get(node.name) == len(operands):
            operands += _step(resolver, argument, scope)
        elif (node.name, len(operands)) in _WORD_POSITIONS:
            operands.append(_word(resolver, argument))
        else:
            operands.append(resolver.operand(argument, scope))
    call = apply(resolver, node.at, node.name, operands, named, node.safe)
    return Failure(call) if node.name == "ERROR" and isinstance(call, algebra.Call) else call


def _word(resolver: "ExpressionResolver", node: syntax.Expression) -> Constant:
    if not (isinstance(node, syntax.Path) and len(node.names) == 1):
        raise resolver.source.invalid(node.at, "A date part or a mode must be a bare name")
    return Constant(STRING, node.names[0].upper())


def _step(resolver: "ExpressionResolver", node: syntax.Expression, scope: Scope) -> list[Operand]:
    if not (isinstance(node, syntax.Call) and node.name == "$INTERVAL"):
        raise resolver.source.invalid(node.at, "Expected INTERVAL expression")
    count = resolver.operand(node.arguments[0], scope)
    if isinstance(count, Literal | algebra.Parameter) and count.type == STRING:
        count = resolver.convert(count, INT64)
    return [count, _word(resolver, node.arguments[1])]


def apply(
    resolver: "ExpressionResolver",
    at: int,
    name: str,
    operands: Sequence[Operand],
    named: Mapping[str, Operand] | None = None,
    safe: bool = False,
) -> Expression:
    arguments, match = bind(resolver, at, name, FUNCTIONS[name], operands, named or {})
    signature = match.signature
    if name in ("$=", "$!=", "$IN"):
        if simpler := composites.compare_by_field(resolver, at, name, arguments):
            return simpler
        if name == "$IN":
            arguments = (arguments[0], composites.array_of_values(arguments[1:]))
    if isinstance(signature.apply, Form):
        return Special(match.result, signature.apply, arguments)
    run = implementation(signature, match.types)
    if signature.sees_null:
        arguments = (composites.struct(arguments, struct_of(("", each) for each in match.types)),)
    if safe:
        name, run = f"SAFE.{name}", safely(run)
    return algebra.Call(match.result, name, arguments, run, signature.volatile)


def bind(
    resolver: "ExpressionResolver",
    at: int,
    name: str,
    signatures: Sequence[Signature],
    operands: Sequence[Operand],
    named: Mapping[str, Operand],
) -> tuple[tuple[Expression, ...], Match]:
    """The signature that suits the operands, and the operands converted to its types."""
    what = f"operator {name[1:]}" if name[0] == "$" else f"function {name}"
    if not (match := best_match(signatures, operands, named)):
        listed = [str(coercion.default_type(each)) for each in operands[:10]]
        listed += [f"{key} => {coercion.default_type(each)}" for key, each in named.items()]
        raise resolver.source.invalid(
            at,
            f"No matching signature for {what} for argument types: {', '.join(listed) or 'none'}",
        )
    arguments = tuple(map(resolver.convert, match.operands, match.types))
    for position, (slot, argument) in enumerate(zip(match.slots, arguments, strict=True), 1):
        if isinstance(slot, Fixed) and not is_given(argument):
            message = f"Argument {position} to {name} must be a literal or query parameter"
            raise resolver.source.invalid(at, message)
        if isinstance(slot, Word):
            assert isinstance(argument, Constant)
            if argument.value not in slot.choices:
                message = f"The {what} does not support {argument.value:.40} for {match.types[0]}"
                raise resolver.source.invalid(at, message)
    return arguments, match


def is_given(expression: Expression) -> bool:
    """Whether it is a literal or one of the caller's parameters, or a cast of one."""
    if isinstance(expression, algebra.Call) and expression.name == "$CAST":
        return is_given(expression.arguments[0])
    if isinstance(expression, algebra.Parameter):
        return expression.is_from_caller
    return isinstance(expression, Constant)
