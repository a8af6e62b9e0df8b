"""Making arrays and structs, and taking them apart."""

import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from truespan.errors import InvalidArgument
from truespan.schema.types import BOOL, INT64, JSON, STRING, Kind, Type, array_of, struct_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Form, Special
from truespan.sql.parse import syntax
from truespan.sql.parse.types import MAX_TYPE_DEPTH
from truespan.sql.resolve import coercion
from truespan.sql.resolve.coercion import ArrayLiteral, Literal, Operand, StructLiteral, Untyped
from truespan.sql.resolve.scope import Scope

if TYPE_CHECKING:
    from truespan.sql.resolve.expressions import ExpressionResolver

MAX_STRUCT_FIELDS = 1_000
MAX_NESTED_FIELDS = 10_000
"""Counted through every level, since a type can double in size with each."""
MAX_SPELLED_OUT_STRUCTS = 200
"""A longer IN list of structs is better tested as a set than as a chain of ORs."""


def array(elements: Sequence[Expression], type_: Type) -> Expression:
    constants = [each.value for each in elements if isinstance(each, Constant)]
    if len(constants) == len(elements):
        return Constant(type_, constants)
    return Special(type_, Form.ARRAY, tuple(elements))


def array_of_values(elements: Sequence[Expression]) -> Expression:
    return array(elements, array_of(elements[0].type))


def struct_type(fields: Iterable[tuple[str, Type]]) -> Type:
    """The type of a struct that a statement builds, if it is within the limits."""
    type_ = struct_of(fields)
    if len(type_.fields) > MAX_STRUCT_FIELDS:
        raise InvalidArgument(f"A STRUCT can have at most {MAX_STRUCT_FIELDS} fields")
    level, count = [type_], 0
    for _ in range(MAX_TYPE_DEPTH):
        if (count := count + sum(len(each.fields) for each in level)) > MAX_NESTED_FIELDS:
            raise InvalidArgument(f"A STRUCT can have at most {MAX_NESTED_FIELDS} fields in all")
        inner = (field.scalar for each in level for _, field in each.fields)
        if not (level := [each for each in inner if each.kind is Kind.STRUCT]):
            return type_
    raise InvalidArgument(f"A STRUCT is nested more than {MAX_TYPE_DEPTH} levels deep")


def struct(fields: Sequence[Expression], type_: Type) -> Expression:
    constants = [each.value for each in fields if isinstance(each, Constant)]
    if len(constants) == len(fields):
        return Constant(type_, tuple(constants))
    return Special(type_, Form.STRUCT, tuple(fields))


def _parts(value: Expression) -> Sequence[Expression] | None:
    """The fields of a struct that is spelled out."""
    if isinstance(value, Constant) and value.type.kind is Kind.STRUCT and value.value is not None:
        return list(map(Constant, coercion.field_types(value.type), value.value))
    return value.arguments if isinstance(value, Special) and value.form is Form.STRUCT else None


def field(value: Expression, index: int) -> Expression:
    if (parts := _parts(value)) and not any(isinstance(each, algebra.Compound) for each in parts):
        return parts[index]
    arguments = (value, Constant(INT64, index))
    return algebra.Call(value.type.fields[index][1], "$FIELD", arguments, operator.getitem)


def named_field(
    resolver: "ExpressionResolver", at: int, value: Expression, name: str
) -> Expression:
    type_, source = value.type, resolver.source
    if type_ == JSON:
        return resolver.call(at, "$[]", [value, Constant(STRING, name)])
    if type_.kind is Kind.PROTO:
        if not (reader := resolver.bundle.find_field(type_, name)):
            raise source.invalid(at, f"Protocol buffer {type_} does not have a field called {name}")
        return algebra.Call(reader[0], f"$PROTO FIELD {name.lower()}", (value,), reader[1])
    if type_.kind is not Kind.STRUCT:
        raise source.invalid(at, f"Cannot access field {name} on a value with type {type_}")
    found = [index for index, (each, _) in enumerate(type_.fields) if each.lower() == name.lower()]
    if not found:
        raise source.invalid(at, f"Field name {name} does not exist in {type_}")
    if len(found) > 1:
        raise source.invalid(at, f"Struct field name {name} is ambiguous")
    return field(value, found[0])


def compare_by_field(
    resolver: "ExpressionResolver", at: int, name: str, arguments: Sequence[Expression]
) -> Expression | None:
    """`(a, b) IN ((1, 2), (3, 4))` as plain comparisons, in which the planner can find keys."""
    if not (left := _parts(arguments[0])) or len(arguments) > MAX_SPELLED_OUT_STRUCTS:
        return None
    rights = [parts for each in arguments[1:] if (parts := _parts(each))]
    is_plain = not any(isinstance(each, algebra.Compound) for each in left)
    if len(rights) < len(arguments) - 1 or not is_plain:
        return None
    tests: list[Expression] = [
        Special(
            BOOL,
            Form.AND,
            tuple(resolver.call(at, "$=", pair) for pair in zip(left, right, strict=True)),
        )
        for right in rights
    ]
    found = tests[0] if len(tests) == 1 else Special(BOOL, Form.OR, tuple(tests))
    return resolver.call(at, "$NOT", [found]) if name == "$!=" else found


def field_access(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    return named_field(resolver, node.at, resolver.resolve(node.arguments[0], scope), *node.labels)


def array_constructor(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    operands = [resolver.operand(each, scope) for each in node.arguments]
    if node.type:
        type_ = resolver.declared_type(node.at, node.type)
        return array(_declared(resolver, node, operands, [type_.scalar] * len(operands)), type_)
    if not operands:
        return Untyped(node)
    if not (element := coercion.supertype(operands)):
        raise resolver.source.invalid(node.at, "Array elements do not have a common supertype")
    if element.element:
        raise resolver.source.invalid(node.at, "Arrays of arrays are not supported")
    literals = tuple(each for each in operands if isinstance(each, Literal | Untyped))
    if len(literals) == len(operands):
        return ArrayLiteral(literals, array_of(element))
    return array([resolver.convert(each, element) for each in operands], array_of(element))


def struct_constructor(resolver: "ExpressionResolver", node: syntax.Call, scope: Scope) -> Operand:
    operands = [resolver.operand(each, scope) for each in node.arguments]
    if not node.type:
        types = map(coercion.default_type, operands)
        return StructLiteral(tuple(operands), struct_type(zip(node.labels, types, strict=True)))
    type_ = resolver.declared_type(node.at, node.type)
    if len(operands) != len(type_.fields):
        raise resolver.source.invalid(
            node.at,
            f"STRUCT type has {len(type_.fields)} fields but constructor call has {len(operands)}",
        )
    return struct(_declared(resolver, node, operands, coercion.field_types(type_)), type_)


def _declared(
    resolver: "ExpressionResolver", node: syntax.Call, operands: list[Operand], types: list[Type]
) -> list[Expression]:
    for argument, operand, type_ in zip(node.arguments, operands, types, strict=True):
        if coercion.cost(coercion.settled(operand), type_) is None:
            found = coercion.default_type(operand)
            raise resolver.source.invalid(argument.at, f"Type {found} does not coerce to {type_}")
    return list(map(resolver.convert, operands, types))
