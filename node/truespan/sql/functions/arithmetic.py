"""Arithmetic that raises where GoogleSQL's does, rather than grow, wrap or reach infinity."""

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from truespan.errors import OutOfRange
from truespan.schema.types import FLOAT32, FLOAT64, INT64, NUMERIC, Type, Value
from truespan.schema.values import EXACT, MAX_INT64, MIN_INT64, to_float32, to_numeric
from truespan.sql.functions.signatures import Apply, Functions, Signature, safely, wrapped

Binary = Callable[[Any, Any], Any]


def _on_int64(symbol: str, operate: Binary) -> Binary:
    def apply(left: int, right: int) -> Value:
        if MIN_INT64 <= (result := operate(left, right)) <= MAX_INT64:
            return result
        raise OutOfRange(f"int64 overflow: {left} {symbol} {right}")

    return apply


def _on_float64(symbol: str, operate: Binary) -> Binary:
    def apply(left: float, right: float) -> Value:
        result = operate(left, right)
        if math.isinf(result) and math.isfinite(left) and math.isfinite(right):
            raise OutOfRange(f"double overflow: {left} {symbol} {right}")
        return result

    return apply


def _on_numeric(symbol: str, operate: Binary) -> Binary:
    def apply(left: Decimal, right: Decimal) -> Decimal:
        try:
            return to_numeric(operate(left, right))
        except ValueError:
            raise OutOfRange(f"numeric overflow: {left:f} {symbol} {right:f}") from None

    return apply


def _dividing(divide: Binary) -> Binary:
    def apply(left: Value, right: Value) -> Value:
        if not right:
            raise OutOfRange(f"division by zero: {left} / 0")
        return divide(left, right)

    return apply


def quotient(left: int, right: int) -> int:
    """Rounded toward zero, where Python rounds down."""
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


def _remainder(left: int, right: int) -> int:
    return left - right * quotient(left, right)


def _negate_int64(value: int) -> int:
    if value == MIN_INT64:
        raise OutOfRange(f"int64 overflow: -({value})")
    return -value


def _sign(value: Value) -> Value:
    return value if value != value else type(value)((value > 0) - (value < 0))


def _ieee_divide(left: float, right: float) -> float:
    return left / right if right else left * math.copysign(math.inf, right)


def _ieee_divide_float32(left: float, right: float) -> float:
    exact = _ieee_divide(left, right)
    try:
        return to_float32(exact)
    except ValueError:
        return math.copysign(math.inf, exact)


def _binary(type_: Type, apply: Binary) -> Signature:
    return Signature((type_, type_), type_, apply)


def _arithmetic(symbol: str, plain: Binary, exact: Binary) -> list[Signature]:
    return [
        _binary(INT64, _on_int64(symbol, plain)),
        _binary(FLOAT64, _on_float64(symbol, plain)),
        _binary(NUMERIC, _on_numeric(symbol, exact)),
    ]


def _unary(on_ints: Apply, on_floats: Apply, on_numerics: Apply) -> list[Signature]:
    each = {INT64: on_ints, FLOAT64: on_floats, FLOAT32: on_floats, NUMERIC: on_numerics}
    return [Signature((type_,), type_, apply) for type_, apply in each.items()]


_ADD = _arithmetic("+", operator.add, EXACT.add)
_SUBTRACT = _arithmetic("-", operator.sub, EXACT.subtract)
_MULTIPLY = _arithmetic("*", operator.mul, EXACT.multiply)
_NEGATE = _unary(_negate_int64, operator.neg, EXACT.minus)
_DIVIDE = [
    _binary(FLOAT64, _dividing(_on_float64("/", operator.truediv))),
    _binary(NUMERIC, _dividing(_on_numeric("/", EXACT.divide))),
]

FUNCTIONS: Functions = {
    "$+": _ADD + _unary(int, float, EXACT.plus),
    "$-": _SUBTRACT + _NEGATE,
    "$*": _MULTIPLY,
    "$/": _DIVIDE,
    "SAFE_ADD": wrapped(safely, _ADD),
    "SAFE_SUBTRACT": wrapped(safely, _SUBTRACT),
    "SAFE_MULTIPLY": wrapped(safely, _MULTIPLY),
    "SAFE_DIVIDE": wrapped(safely, _DIVIDE),
    "SAFE_NEGATE": wrapped(safely, _NEGATE),
    "IEEE_DIVIDE": [_binary(FLOAT64, _ieee_divide), _binary(FLOAT32, _ieee_divide_float32)],
    "ABS": _unary(lambda value: _negate_int64(value) if value < 0 else value, abs, EXACT.abs),
    "SIGN": _unary(_sign, _sign, _sign),
    "DIV": [
        _binary(INT64, _dividing(_on_int64("/", quotient))),
        _binary(NUMERIC, _dividing(_on_numeric("/", EXACT.divide_int))),
    ],
    "MOD": [
        _binary(INT64, _dividing(_remainder)),
        _binary(NUMERIC, _dividing(_on_numeric("%", EXACT.remainder))),
    ],
}
