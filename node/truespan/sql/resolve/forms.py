"""The calls that have typing rules of their own, and which rule each call gets."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema import intervals
from truespan.schema.formulas import NOW, SEQUENCES
from truespan.schema.types import BOOL, INT64, INTERVAL, STRING, TIMESTAMP, Kind, Type, array_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Form, Special
from truespan.sql.functions import aggregates, formatting
from truespan.sql.functions.casts import find_cast
from truespan.sql.functions.catalog import FUNCTIONS
from truespan.sql.functions.signatures import ANY, Signature, is_equatable, safely
from truespan.sql.parse import syntax
from truespan.sql.resolve import aggregate_calls, bindings, calls, coercion, composites
from truespan.sql.resolve.coercion import Operand, StructLiteral
from truespan.sql.resolve.scope import Scope

if TYPE_CHECKING:
    from truespan.sql.resolve.expressions import ExpressionResolver

Rule = Callable[["ExpressionResolver", syntax.Call, Scope], Operand]

CURRENT_TIME = ("CURRENT_TIMESTAMP", "CURRENT_DATE")
MAX_PATH_FIELDS = 75

_SEQUENCE_METHODS = {
    "GET_NEXT_SEQUENCE_VALUE": lambda draws, name: draws.next(name),
    "GET_INTERNAL_SEQUENCE_STATE": lambda draws, name: draws.state(name),
    "GET_TABLE_COLUMN_IDENTITY_STATE": lambda draws, name: draws.identity_state(name),
}
_MISPLACED = {
    "$NAMED": "This function takes no named argument",
    "$LAMBDA": "This function takes no lambda here",
    "$SEQUENCE": "This function takes no sequence",
    "PENDING_COMMIT_TIMESTAMP": "PENDING_COMMIT_TIMESTAMP() may only be the whole value of a "
    "column in an INSERT or UPDATE",
}


def rule_for(resolver: "ExpressionResolver", node: syntax.Call) -> Rule:
    if node.name in aggregates.NAMES or node.name == "$COUNT ROWS":
        return aggregate_calls.aggregate
    if node.distinct or node.modifiers:
        modifier = "DISTINCT" if node.distinct else "An aggregate's modifier"
        raise resolver.source.invalid(node.at, f"{modifier} is not allowed in {node.name}")
    return _RULES.get(node.name, calls.function)


def _misplaced(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> NoReturn:
    raise resolver.source.invalid(node.at, _MISPLACED[node.name])


def current_time(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    now = algebra.Parameter(TIMESTAMP, NOW)
    if node.name == "CURRENT_DATE":
        zone = [resolver.operand(each, scope) for each in node.arguments]
        return calls.apply(resolver, node.at, "$EXTRACT DATE", [now, *zone], safe=node.safe)
    if node.arguments:
        raise resolver.source.invalid(node.at, "CURRENT_TIMESTAMP takes no arguments")
    return now


def _sequence(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    is_of_column = node.name == "GET_TABLE_COLUMN_IDENTITY_STATE"
    match node.arguments:
        case (syntax.Call(name="$SEQUENCE", labels=(name,)),) if not is_of_column:
            pass
        case (syntax.Literal(value=str(name), type=type_),) if is_of_column and type_ == STRING:
            pass
        case _:
            wanted = "'table.column'" if is_of_column else "SEQUENCE name"
            raise resolver.source.invalid(node.at, f"Expected {node.name}({wanted})")
    resolver.sequences.append((name, node.at))
    arguments = (algebra.Parameter(INT64, SEQUENCES), Constant(STRING, name))
    return algebra.Call(INT64, node.name, arguments, _SEQUENCE_METHODS[node.name], volatile=True)


def _cast(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    assert node.type
    operand = resolver.operand(node.arguments[0], scope)
    source, target = coercion.default_type(operand), resolver.declared_type(node.at, node.type)
    if not _is_castable(resolver, operand, target):
        raise resolver.source.invalid(node.at, f"Invalid cast from {source} to {target}")
    cast = find_cast(source, target, resolver.bundle)
    if not cast or not operand.type:
        return resolver.convert(operand, target)
    if node.safe:
        arguments = (resolver.convert(operand, source),)
        return algebra.Call(target, "$SAFE_CAST", arguments, safely(cast))
    try:
        return resolver.convert(operand, target)
    except (InvalidArgument, OutOfRange):
        # A literal that will not convert is an error only if the cast is reached.
        return algebra.Call(target, "$CAST", (resolver.convert(operand, source),), cast)


def _is_castable(resolver: "ExpressionResolver", operand: Operand, target: Type) -> bool:
    source = operand.type
    if not source or source.element:
        return coercion.cost(coercion.settled(operand), target) is not None
    if source.kind is target.kind is Kind.STRUCT and len(source.fields) == len(target.fields):
        plain = map(coercion.computed, coercion.field_types(source))
        fields = operand.fields if isinstance(operand, StructLiteral) else plain
        pairs = zip(fields, coercion.field_types(target), strict=True)
        return all(_is_castable(resolver, *pair) for pair in pairs)
    return find_cast(source, target, resolver.bundle) is not None


def _interval(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    match node.arguments:
        case (syntax.Literal(value=str(text)) as amount, syntax.Path(names=(unit,))) if (
            amount.type == STRING
        ):
            try:
                return Constant(INTERVAL, intervals.parse_unit(text, unit.upper()))
            except ValueError as error:
                raise resolver.source.invalid(node.at, str(error)) from None
    return calls.function(resolver, node, scope)


def _format(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    """A pattern that is known is checked before any row is read."""
    call = calls.function(resolver, node, scope)
    assert isinstance(call, algebra.Call)
    if isinstance(pattern := node.arguments[0], syntax.Literal) and pattern.value is not None:
        try:
            formatting.parse(pattern.value, tuple(coercion.field_types(call.arguments[0].type)[1:]))
        except ValueError as error:
            raise resolver.source.invalid(node.at, f"{error!s:.300}") from None
    return call


def _case(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    """The operands are the value if any, each WHEN with its THEN, and the ELSE."""
    operands = [resolver.operand(each, scope) for each in node.arguments]
    form = Form(node.name)
    first_when = int(form is Form.CASE_VALUE)
    results = [*range(first_when + 1, len(operands), 2), len(operands) - 1]
    tests = [*range(first_when), *range(first_when, len(operands) - 1, 2)]
    test = Signature((ANY if first_when else BOOL,), BOOL, form, repeats=1, where=is_equatable)
    converted: dict[int, Expression] = {}
    for positions, signature in ((tests, test), (results, Signature((ANY,), ANY, form, repeats=1))):
        chosen = [operands[at] for at in positions]
        arguments, _ = calls.bind(resolver, node.at, "$CASE", [signature], chosen, {})
        converted.update(zip(positions, arguments, strict=True))
    ordered = tuple(converted[at] for at in range(len(operands)))
    return Special(ordered[-1].type, form, ordered)


def _truth(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    operands = [resolver.operand(node.arguments[0], scope)]
    (tested,), _ = calls.bind(resolver, node.at, node.name, FUNCTIONS["$NOT"], operands, {})
    outcomes = (Constant(BOOL, each) for each in (node.name == "$IS TRUE", True, False))
    return Special(BOOL, Form.CASE_VALUE, (tested, *outcomes))


def _in_array(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Expression:
    sought, members = (resolver.operand(each, scope) for each in node.arguments)
    # Unlike an array's elements, a subquery's rows can be widened to meet the other side.
    if isinstance(query := node.arguments[1], syntax.Subquery) and query.yields == "IN":
        element = coercion.computed(coercion.default_type(members).scalar)
        if shared := coercion.supertype([element, sought]):
            members = resolver.convert(members, array_of(shared))
    return calls.apply(resolver, node.at, node.name, [sought, members])


_RULES: dict[str, Rule] = {
    "$ARRAY": composites.array_constructor,
    "$STRUCT": composites.struct_constructor,
    "$FIELD": composites.field_access,
    "$CAST": _cast,
    "$INTERVAL": _interval,
    "$IN UNNEST": _in_array,
    "$WITH": bindings.with_expression,
    "FORMAT": _format,
    **dict.fromkeys(("$CASE", "$CASE VALUE"), _case),
    **dict.fromkeys(("$IS TRUE", "$IS FALSE"), _truth),
    **dict.fromkeys(("ARRAY_TRANSFORM", "ARRAY_FILTER", "ARRAY_INCLUDES"), bindings.with_lambda),
    **dict.fromkeys(("ARRAY_INCLUDES_ALL", "ARRAY_INCLUDES_ANY"), bindings.never_safe),
    **dict.fromkeys(CURRENT_TIME, current_time),
    **dict.fromkeys(_SEQUENCE_METHODS, _sequence),
    **dict.fromkeys(_MISPLACED, _misplaced),
}
