"""Expressions as closures over a row and the statement's parameters."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress

from truespan.schema.layout import Values
from truespan.schema.types import Kind, Value
from truespan.sql.algebra import (
    Call,
    Constant,
    Expression,
    Form,
    Parameter,
    Special,
    Subquery,
    Variable,
    is_fixed,
)
from truespan.sql.functions.operators import equal
from truespan.sql.functions.sizes import check_size, in_time, rough_size

Bindings = dict[object, Value]
"""One run's parameters by name, and what closures have worked out from them, by closure."""

Evaluate = Callable[[Values, Bindings], Value]


def compile_expression(expression: Expression, variables: Sequence[Variable] = ()) -> Evaluate:
    """`variables` say what the values of a row are."""
    match expression:
        case Constant(value=value):
            return lambda row, bindings: value
        case Parameter(name=name):
            return lambda row, bindings: bindings[name]
        case Variable():
            position = variables.index(expression)
            return lambda row, bindings: row[position]
    assert not isinstance(expression, Subquery), "The planner gives each subquery an operator"
    arguments = [compile_expression(each, variables) for each in expression.arguments]
    if isinstance(expression, Call):
        match expression.arguments:
            case (Variable() as column, Constant(value=value)) if value is not None:
                return _against_constant(expression.apply, variables.index(column), value)
        return _strict(expression.apply, arguments)
    if expression.form in _INFORMED_FORMS:
        return _INFORMED_FORMS[expression.form](expression, *arguments)
    return _FORMS[expression.form](*arguments)


def _against_constant(apply: Callable[..., Value], position: int, constant: Value) -> Evaluate:
    return lambda row, bindings: (
        None if (value := row[position]) is None else apply(value, constant)
    )


def _strict(apply: Callable[..., Value], arguments: list[Evaluate]) -> Evaluate:
    def of_any(row: Values, bindings: Bindings) -> Value:
        values = [argument(row, bindings) for argument in arguments]
        return None if None in values else apply(*values)

    if len(arguments) == 1:
        (only,) = arguments
        return lambda row, bindings: (
            None if (value := only(row, bindings)) is None else apply(value)
        )
    if len(arguments) != 2:
        return of_any
    first, second = arguments

    def of_two(row: Values, bindings: Bindings) -> Value:
        left, right = first(row, bindings), second(row, bindings)
        return None if left is None or right is None else apply(left, right)

    return of_two


def _connective(decisive: bool) -> Callable[..., Evaluate]:
    """AND is decided by a false operand, and OR by a true one."""

    def build(*operands: Evaluate) -> Evaluate:
        def evaluate(row: Values, bindings: Bindings) -> Value:
            result: bool | None = not decisive
            for operand in operands:
                if (value := operand(row, bindings)) is decisive:
                    return decisive
                if value is None:
                    result = None
            return result

        return evaluate

    return build


def _is_null(operand: Evaluate) -> Evaluate:
    return lambda row, bindings: operand(row, bindings) is None


def _is_distinct(first: Evaluate, second: Evaluate) -> Evaluate:
    def evaluate(row: Values, bindings: Bindings) -> Value:
        left, right = first(row, bindings), second(row, bindings)
        return left != right and (left == left or right == right)  # Two NaNs are not distinct.

    return evaluate


def _between(operand: Evaluate, lower: Evaluate, upper: Evaluate) -> Evaluate:
    def evaluate(row: Values, bindings: Bindings) -> bool | None:
        value, low, high = operand(row, bindings), lower(row, bindings), upper(row, bindings)
        if value is None:
            return None
        if not ((low is None or low <= value) and (high is None or value <= high)):
            return False
        return None if low is None or high is None else True

    return evaluate


def _membership(expression: Special, operand: Evaluate, array: Evaluate) -> Evaluate:
    is_reusable = is_fixed(expression.arguments[1])
    if expression.arguments[0].type.kind is Kind.STRUCT:
        return _struct_membership(operand, array, is_reusable)

    def evaluate(row: Values, bindings: Bindings) -> bool | None:
        if (members := bindings.get(array)) is None:
            members = set(array(row, bindings) or ())
            if is_reusable:
                bindings[array] = members
        if (value := operand(row, bindings)) is None:
            return None if members else False
        # A set would find a NaN by its identity.
        return True if value in members and value == value else None if None in members else False

    return evaluate


def _struct_membership(operand: Evaluate, array: Evaluate, is_reusable: bool) -> Evaluate:
    """A struct with a NULL or a NaN in it is not equal to itself, and a set cannot judge it."""

    def evaluate(row: Values, bindings: Bindings) -> bool | None:
        if (members := bindings.get(array)) is None:
            every = set(array(row, bindings) or ())
            members = every, [each for each in every if not equal(each, each)]
            if is_reusable:
                bindings[array] = members
        every, doubtful = members
        value = operand(row, bindings)
        if (is_whole := equal(value, value)) and value in every:
            return True
        others = doubtful if is_whole else every
        return None if any(equal(value, each) is None for each in others) else False

    return evaluate


def _case(*operands: Evaluate) -> Evaluate:
    branches = list(zip(operands[::2], operands[1::2], strict=False))

    def evaluate(row: Values, bindings: Bindings) -> Value:
        for when, then in branches:
            if when(row, bindings):
                return then(row, bindings)
        return operands[-1](row, bindings)

    return evaluate


def _case_value(tested: Evaluate, *operands: Evaluate) -> Evaluate:
    branches = list(zip(operands[::2], operands[1::2], strict=False))

    def evaluate(row: Values, bindings: Bindings) -> Value:
        value = tested(row, bindings)
        for when, then in branches:
            if equal(when(row, bindings), value):
                return then(row, bindings)
        return operands[-1](row, bindings)

    return evaluate


def _coalesce(*operands: Evaluate) -> Evaluate:
    def evaluate(row: Values, bindings: Bindings) -> Value:
        for operand in operands:
            if (value := operand(row, bindings)) is not None:
                return value
        return None

    return evaluate


def _null_if(operand: Evaluate, other: Evaluate) -> Evaluate:
    def evaluate(row: Values, bindings: Bindings) -> Value:
        value = operand(row, bindings)
        return None if equal(value, other(row, bindings)) else value

    return evaluate


def _array(expression: Special, *elements: Evaluate) -> Evaluate:
    if expression.type.scalar.kind is not Kind.STRUCT:
        return lambda row, bindings: [element(row, bindings) for element in elements]

    # Structs can hold arrays of structs, so such a value can multiply in size at each level.
    def evaluate(row: Values, bindings: Bindings) -> Value:
        array, size = [], 0
        for element in elements:
            array.append(element(row, bindings))
            check_size("an array constructor", size := size + rough_size(array[-1]))
        return array

    return evaluate


def _struct(*fields: Evaluate) -> Evaluate:
    return lambda row, bindings: tuple([field(row, bindings) for field in fields])


def _names(expressions: Sequence[Expression]) -> list[str]:
    return [each.name for each in expressions if isinstance(each, Parameter)]


def _with(expression: Special, *operands: Evaluate) -> Evaluate:
    definitions = list(zip(_names(expression.arguments[:-1:2]), operands[1::2], strict=True))

    def evaluate(row: Values, bindings: Bindings) -> Value:
        for name, value in definitions:
            bindings[name] = value(row, bindings)
        return operands[-1](row, bindings)

    return evaluate


def _lambda(expression: Special, array: Evaluate, *rest: Evaluate) -> Evaluate:
    element_name, offset_name = _names(expression.arguments[1:3])
    body = rest[-1]

    def outcomes(elements: list[Value], row: Values, bindings: Bindings) -> Iterator[Value]:
        size = 0
        for offset, element in enumerate(in_time(expression.form.value, elements)):
            bindings[element_name], bindings[offset_name] = element, offset
            yield (outcome := body(row, bindings))
            check_size(expression.form.value, size := size + rough_size(outcome))

    def evaluate(row: Values, bindings: Bindings) -> Value:
        if (elements := array(row, bindings)) is None:
            return None
        results = list(outcomes(elements, row, bindings))
        return results if expression.form is Form.TRANSFORM else list(compress(elements, results))

    return evaluate


_INFORMED_FORMS: dict[Form, Callable[..., Evaluate]] = {
    Form.IN: _membership,
    Form.ARRAY: _array,
    Form.WITH: _with,
    Form.TRANSFORM: _lambda,
    Form.FILTER: _lambda,
}
_FORMS: dict[Form, Callable[..., Evaluate]] = {
    Form.AND: _connective(False),
    Form.OR: _connective(True),
    Form.IS_NULL: _is_null,
    Form.IS_DISTINCT: _is_distinct,
    Form.BETWEEN: _between,
    Form.CASE: _case,
    Form.CASE_VALUE: _case_value,
    Form.COALESCE: _coalesce,
    Form.NULLIF: _null_if,
    Form.STRUCT: _struct,
}
