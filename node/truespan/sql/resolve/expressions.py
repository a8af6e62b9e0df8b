"""Resolving expressions."""

import itertools
from collections.abc import Callable, Mapping, Sequence

from truespan.errors import InvalidArgument, OutOfRange, TruespanError
from truespan.schema.types import BOOL, DATE, JSON, NUMERIC, STRING, TIMESTAMP, Type, array_of
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Form, Special, Variable
from truespan.sql.functions import aggregates, missing
from truespan.sql.functions.casts import find_cast
from truespan.sql.functions.catalog import ANY, FUNCTIONS, ORDERED, Signature, safely
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source
from truespan.sql.resolve import coercion
from truespan.sql.resolve.coercion import ArrayLiteral, Literal, Operand, Untyped
from truespan.sql.resolve.scope import Record, Scope

MAX_PARAMETERS = 950

_CURRENT_TIME = {"CURRENT_TIMESTAMP": TIMESTAMP, "CURRENT_DATE": DATE}


class ExpressionResolver:
    """Serves one statement, and learns the types of its parameters along the way."""

    def __init__(self, source: Source, parameter_types: Mapping[str, Type | None]) -> None:
        self.source = source
        self.parameter_types = {name: type_ for name, type_ in parameter_types.items() if type_}
        self.used_parameters: dict[str, str] = {}
        """From each name in lower case to the caller's spelling of it."""
        self.subqueries: Callable[[syntax.Subquery, Scope], algebra.Subquery] | None = None
        """Set by the query resolver. Without one, as in a schema's expressions, there are none."""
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
                return Untyped(node)  # No column has a default other than NULL yet.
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
                if node.name in aggregates.NAMES or node.name == "$COUNT ROWS":
                    return self._aggregate(node, scope)
                if node.distinct and node.name in FUNCTIONS:
                    raise self.source.invalid(node.at, f"DISTINCT is not allowed in {node.name}")
                return self._call(node, scope)

    def convert(self, operand: Operand, target: Type) -> Expression:
        """The caller has checked that `operand` coerces, or can be cast, to `target`."""
        match operand:
            case Untyped(syntax.Parameter() as node):
                name = self._parameter_name(node)
                if (earlier := self.parameter_types.setdefault(name, target)) != target:
                    raise self.source.invalid(
                        node.at,
                        f"Undeclared parameter '{name}' is used assuming different types "
                        f"({earlier} vs {target})",
                    )
                return algebra.Parameter(target, name)
            case Untyped(node):
                return Constant(target, [] if isinstance(node, syntax.Call) else None)
            case ArrayLiteral(elements):
                return _array([self.convert(each, target.scalar) for each in elements], target)
            case Literal():
                return self._convert_literal(operand, target)
        if operand.type == target:
            return operand
        cast = find_cast(operand.type, target)
        assert cast
        return algebra.Call(target, "$CAST", (operand,), cast)

    def _path(self, node: syntax.Path, scope: Scope) -> Expression:
        if not (found := scope.lookup(self.source, node)):
            if (name := ".".join(node.names).upper()) in _CURRENT_TIME:
                return self._current_time(name)
            raise self.source.invalid(node.at, f"Unrecognized name: {node.names[0]}")
        value, rest = found
        if isinstance(value, Record):
            raise self.source.unsupported(node.at, "A table's row as a STRUCT")
        if rest and value.type == JSON:
            raise self.source.unsupported(node.at, "JSON field access")
        if rest:
            raise self.source.invalid(
                node.at, f"Cannot access field {rest[0]} on a value with type {value.type}"
            )
        return value

    def _convert_literal(self, literal: Literal, target: Type) -> Constant:
        node, type_, value = literal.node, literal.type, literal.node.value
        if node.digits and target == NUMERIC:
            type_, value = STRING, node.digits
        cast = None if type_ == target else find_cast(type_, target)
        try:
            return Constant(target, cast(value) if cast else value)
        except OutOfRange:
            message = f"Could not cast literal {value!r:.100} to type {target}"
            raise self.source.invalid(node.at, message) from None

    def _parameter_name(self, node: syntax.Parameter) -> str:
        folded = node.name.lower()
        name = self.used_parameters.setdefault(folded, self._spellings.get(folded, node.name))
        if len(self.used_parameters) > MAX_PARAMETERS:
            raise self.source.invalid(
                node.at, f"A statement can have at most {MAX_PARAMETERS} parameters"
            )
        return name

    def _current_time(self, name: str) -> Expression:
        return self.convert(algebra.Parameter(TIMESTAMP, algebra.NOW), _CURRENT_TIME[name])

    def _call(self, node: syntax.Call, scope: Scope) -> Operand:
        name = node.name
        if name in _CURRENT_TIME and not node.arguments:
            return self._current_time(name)
        if name not in FUNCTIONS and not name.startswith("$"):
            raise self._unknown_function(node)
        operands = [self.operand(argument, scope) for argument in node.arguments]
        match name:
            case "$CAST":
                return self._cast(node, operands[0])
            case "$ARRAY":
                return self._array_literal(node, operands)
            case "$CASE" | "$CASE VALUE":
                return self._case(node, operands)
            case "$IS TRUE" | "$IS FALSE":
                (tested,), _ = self._match(node, FUNCTIONS["$NOT"], operands)
                outcomes = (Constant(BOOL, each) for each in (name == "$IS TRUE", True, False))
                return Special(BOOL, Form.CASE_VALUE, (tested, *outcomes))
        arguments, match = self._match(node, FUNCTIONS[name], operands)
        if name == "$IN":
            arguments = (arguments[0], _array(arguments[1:], array_of(arguments[0].type)))
        apply = match.signature.apply
        if isinstance(apply, Form):
            return Special(match.result, apply, arguments)
        if node.safe:
            name, apply = f"SAFE.{name}", safely(apply)
        return algebra.Call(match.result, name, arguments, apply)

    def _unknown_function(self, node: syntax.Call) -> TruespanError:
        if node.name == "PENDING_COMMIT_TIMESTAMP":
            return self.source.invalid(
                node.at,
                "PENDING_COMMIT_TIMESTAMP() may only be the whole value of a column in an INSERT "
                "or UPDATE",
            )
        if missing.is_missing(node.name):
            return self.source.unsupported(node.at, f"The function {node.name}")
        if node.name in _CURRENT_TIME:
            return self.source.unsupported(node.at, f"{node.name} with an argument")
        return self.source.invalid(node.at, f"Function not found: {node.name}")

    def _match(
        self, node: syntax.Call, signatures: Sequence[Signature], operands: Sequence[Operand]
    ) -> tuple[tuple[Expression, ...], coercion.Match]:
        if not (match := coercion.best_match(signatures, operands)):
            raise self._no_signature(node, operands)
        return tuple(map(self.convert, operands, match.arguments)), match

    def _no_signature(self, node: syntax.Call, operands: Sequence[Operand]) -> TruespanError:
        what = f"operator {node.name[1:]}" if node.name[0] == "$" else f"function {node.name}"
        listed = ", ".join(str(coercion.default_type(each)) for each in operands[:10]) or "none"
        if missing.is_missing_overload(node.name, tuple(each.type for each in operands)):
            return self.source.unsupported(node.at, f"The {what} for {listed}")
        return self.source.invalid(
            node.at, f"No matching signature for {what} for argument types: {listed}"
        )

    def _cast(self, node: syntax.Call, operand: Operand) -> Expression:
        target, source = node.type, coercion.default_type(operand)
        assert target
        cast = find_cast(source, target)
        if cast and node.safe and operand.type:
            arguments = (self.convert(operand, source),)
            return algebra.Call(target, "$SAFE_CAST", arguments, safely(cast))
        if not cast and coercion.cost(operand, target) is None:
            raise self.source.invalid(node.at, f"Invalid cast from {source} to {target}")
        return self.convert(operand, target)

    def _array_literal(self, node: syntax.Call, operands: list[Operand]) -> Operand:
        if node.type:
            declared = Signature([node.type.scalar] * len(operands), node.type, Form.ARRAY)
            return _array(self._match(node, [declared], operands)[0], node.type)
        if not operands:
            return Untyped(node)
        if not (match := coercion.best_match(FUNCTIONS["$ARRAY"], operands)):
            raise self.source.invalid(node.at, "Array elements do not have a common supertype")
        if match.result.scalar.element:
            raise self.source.invalid(node.at, "Arrays of arrays are not supported")
        literals = tuple(each for each in operands if isinstance(each, Literal | Untyped))
        if len(literals) == len(operands):
            return ArrayLiteral(literals, match.result)
        return _array(list(map(self.convert, operands, match.arguments)), match.result)

    def _case(self, node: syntax.Call, operands: list[Operand]) -> Expression:
        """The operands are the value if any, each WHEN with its THEN, and the ELSE."""
        form = Form(node.name)
        first_when = int(form is Form.CASE_VALUE)
        results = [*range(first_when + 1, len(operands), 2), len(operands) - 1]
        tests = [*range(first_when), *range(first_when, len(operands) - 1, 2)]
        converted: dict[int, Expression] = {}
        for positions, slot in ((tests, ORDERED if first_when else BOOL), (results, ANY)):
            signature = Signature((slot,), slot, form, repeats=True)
            arguments, _ = self._match(node, [signature], [operands[at] for at in positions])
            converted.update(zip(positions, arguments, strict=True))
        ordered = tuple(converted[at] for at in range(len(operands)))
        return Special(ordered[-1].type, form, ordered)

    def _aggregate(self, node: syntax.Call, scope: Scope) -> Variable:
        name = "COUNT" if node.name == "$COUNT ROWS" else node.name
        inner = scope.inside_aggregate(self.source, node.at, name)
        if node.safe:
            raise self.source.unsupported(node.at, "SAFE. on an aggregate function")
        arguments = [self.resolve(argument, inner) for argument in node.arguments]
        if name != node.name:
            arguments = [Constant(BOOL, True)]
        if len(arguments) != 1 or not (found := aggregates.find_aggregate(name, arguments[0].type)):
            raise self._no_signature(node, arguments)
        if node.distinct and not arguments[0].type.is_ordered:
            raise self.source.invalid(node.at, f"DISTINCT cannot be used with {arguments[0].type}")
        call = algebra.AggregateCall(name, arguments[0], node.distinct, found[1])
        return scope.collect(self.source, node.at, call, self.variable(name, found[0]))


def _array(elements: Sequence[Expression], type_: Type) -> Expression:
    constants = [each.value for each in elements if isinstance(each, Constant)]
    if len(constants) == len(elements):
        return Constant(type_, constants)
    return Special(type_, Form.ARRAY, tuple(elements))
