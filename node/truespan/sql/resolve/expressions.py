"""Resolving expressions: names, parameters, and the type that each use asks for."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema import values
from truespan.schema.types import BOOL, NUMERIC, Type, array_of, struct_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Variable
from truespan.sql.functions.casts import find_cast
from truespan.sql.functions.protos import Bundle
from truespan.sql.functions.signatures import checked
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source
from truespan.sql.resolve import calls, coercion, composites, forms
from truespan.sql.resolve.coercion import (
    ArrayLiteral,
    Failure,
    Literal,
    Operand,
    StructLiteral,
    Untyped,
)
from truespan.sql.resolve.scope import Record, Scope

MAX_PARAMETERS = 950


class ExpressionResolver:
    """Serves one statement, and learns the types of its parameters along the way."""

    def __init__(self, source: Source, parameter_types: Mapping[str, Type | None]) -> None:
        self.source = source
        self.parameter_types = {name: type_ for name, type_ in parameter_types.items() if type_}
        self.used_parameters: dict[str, str] = {}
        """From each name in lower case to the caller's spelling of it."""
        self.subqueries: Callable[[syntax.Subquery, Scope], algebra.Subquery] | None = None
        """Set by the query resolver. Without one, as in a schema's expressions, there are none."""
        self.bundle = Bundle()
        """The schema's PROTO and ENUM types, set by whoever knows the schema."""
        self.sequences: list[tuple[str, int]] = []
        """Each sequence or identity column that is named, and where."""
        self.locals: list[algebra.Parameter] = []
        """What the lambdas and WITH expressions around the current place bind."""
        self._spellings = {name.lower(): name for name in parameter_types}
        self._variable_ids = itertools.count()
        if len(self._spellings) < len(parameter_types):
            raise InvalidArgument("Two parameters have names that differ only in case")

    def variable(self, name: str, type_: Type) -> Variable:
        return Variable(next(self._variable_ids), name, type_)

    def resolve(self, node: syntax.Expression, scope: Scope) -> Expression:
        operand = self.operand(node, scope)
        return self.convert(operand, coercion.default_type(operand))

    def condition(self, node: syntax.Expression, scope: Scope) -> Expression:
        operand = self.operand(node, scope)
        if coercion.cost(operand, BOOL) is None:
            raise self.source.invalid(
                node.at,
                f"{scope.clause} should return type BOOL, "
                f"but returns {coercion.default_type(operand)}",
            )
        return self.convert(operand, BOOL)

    def operand(self, node: syntax.Expression, scope: Scope) -> Operand:
        match node:
            case syntax.Literal():
                return Literal(node, node.type) if node.type else Untyped(node)
            case syntax.Default():
                return Untyped(node)
            case syntax.Parameter():
                name = self._parameter_name(node)
                type_ = self.parameter_types.get(name)
                return algebra.Parameter(type_, name) if type_ else Untyped(node)
            case syntax.Path():
                return self._path(node, scope)
            case syntax.Subquery():
                if not self.subqueries:
                    raise self.source.invalid(node.at, f"{scope.clause} cannot contain a subquery")
                return self.subqueries(node, scope)
            case syntax.Call():
                return forms.rule_for(self, node)(self, node, scope)

    def call(self, at: int, name: str, operands: Sequence[Operand]) -> Expression:
        """A function or an operator, of operands that are already resolved."""
        return calls.apply(self, at, name, operands)

    def struct(self, fields: Sequence[tuple[str, Expression]]) -> Expression:
        type_ = composites.struct_type((name, value.type) for name, value in fields)
        return composites.struct([value for _, value in fields], type_)

    def field(self, struct: Expression, index: int) -> Expression:
        return composites.field(struct, index)

    def convert(self, operand: Operand, target: Type) -> Expression:
        """The caller has checked that `operand` coerces, or can be cast, to `target`."""
        match operand:
            case Untyped(syntax.Parameter() as node):
                return self._infer(node, target)
            case Untyped():
                return Constant(target, [] if operand.is_array else None)
            case Failure(call):
                return replace(call, type=target)
            case Literal():
                return self._convert_literal(operand, target)
            case ArrayLiteral(elements):
                converted = [self.convert(each, target.scalar) for each in elements]
                return composites.array(converted, target)
            case StructLiteral(fields):
                converted = list(map(self.convert, fields, coercion.field_types(target)))
                return composites.struct(converted, target)
        if operand.type == target:
            return operand
        cast = find_cast(operand.type, target, self.bundle)
        if not cast:
            raise InvalidArgument(f"Type not found in the proto bundle: {target}")
        return algebra.Call(target, "$CAST", (operand,), cast)

    def declared_type(self, at: int, type_: Type) -> Type:
        """A type as parsed, with the names in it looked up."""
        if type_.element:
            return array_of(self.declared_type(at, type_.element))
        if type_.fields:
            return struct_of((name, self.declared_type(at, each)) for name, each in type_.fields)
        if not (found := self.bundle.find(type_.name) if type_.name else type_):
            raise self.source.invalid(at, f"Type not found: {type_.name}")
        return found

    def _path(self, node: syntax.Path, scope: Scope) -> Expression:
        if not (found := scope.lookup(self.source, node)):
            if (name := ".".join(node.names).upper()) in forms.CURRENT_TIME:
                return forms.current_time(self, syntax.Call(node.at, name, (), 1), scope)
            raise self.source.invalid(node.at, f"Unrecognized name: {node.names[0]}")
        value = self.struct(found.value.fields) if isinstance(found.value, Record) else found.value
        if len(found.rest) > forms.MAX_PATH_FIELDS:
            raise self.source.invalid(node.at, "The path has too many fields")
        for name in found.rest:
            value = composites.named_field(self, node.at, value, name)
        return value

    def _convert_literal(self, literal: Literal, target: Type) -> Constant:
        node, type_, value = literal.node, literal.type, literal.node.value
        if type_ == target:
            return Constant(target, value)
        if node.digits and target == NUMERIC:
            return Constant(target, checked(values.parse_numeric)(node.digits))
        try:
            if cast := find_cast(type_, target, self.bundle):
                return Constant(target, cast(value))
        except OutOfRange:
            pass
        raise self.source.invalid(
            node.at, f"Could not cast literal {value!r:.100} to type {target}"
        )

    def _infer(self, node: syntax.Parameter, target: Type) -> algebra.Parameter:
        name = self._parameter_name(node)
        if (earlier := self.parameter_types.setdefault(name, target)) != target:
            raise self.source.invalid(
                node.at,
                f"Undeclared parameter '{name}' is used assuming different types "
                f"({earlier} vs {target})",
            )
        return algebra.Parameter(target, name)

    def _parameter_name(self, node: syntax.Parameter) -> str:
        folded = node.name.lower()
        name = self.used_parameters.setdefault(folded, self._spellings.get(folded, node.name))
        if name.startswith("$"):  # Such names are the engine's own.
            raise self.source.invalid(node.at, f"Invalid parameter name: {name}")
        if len(self.used_parameters) > MAX_PARAMETERS:
            raise self.source.invalid(
                node.at, f"A statement can have at most {MAX_PARAMETERS} parameters"
            )
        return name
