"""Arithmetic that raises where GoogleSQL's does, rather than grow, wrap or reach infinity."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from truespan.errors import OutOfRange
from truespan.schema.types import Value
from truespan.schema.values import MAX_INT64, MIN_INT64, to_numeric

Binary = Callable[[Any, Any], Any]

_BITS = (1 << 64) - 1


def on_int64(symbol: str, operate: Binary) -> Binary:
    def apply(left: int, right: int) -> Value:
        if MIN_INT64 <= (result := operate(left, right)) <= MAX_INT64:
            return result
        raise OutOfRange(f"int64 overflow: {left} {symbol} {right}")

    return apply


def on_float64(symbol: str, operate: Binary) -> Binary:
    def apply(left: float, right: float) -> Value:
        result = operate(left, right)
        if math.isinf(result) and math.isfinite(left) and math.isfinite(right):
            raise OutOfRange(f"double overflow: {left} {symbol} {right}")
        return result

    return apply


def on_numeric(symbol: str, operate: Binary) -> Binary:
    def apply(left: Decimal, right: Decimal) -> Decimal:
        try:
            return to_numeric(operate(left, right))
        except ValueError:
            raise OutOfRange(f"numeric overflow: {left:f} {symbol} {right:f}") from None

    return apply


def dividing(divide: Binary) -> Binary:
    def apply(left: Value, right: Value) -> Value:
        if not right:
            raise OutOfRange(f"division by zero: {left} / 0")
        return divide(left, right)

    return apply


def quotient(left: int, right: int) -> int:
    """Rounded toward zero, where Python rounds down."""
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


def remainder(left: int, right: int) -> int:
    return left - right * quotient(left, right)


def negate_int64(value: int) -> int:
    if value == MIN_INT64:
        raise OutOfRange(f"int64 overflow: -({value})")
    return -value


def abs_int64(value: int) -> int:
    return negate_int64(value) if value < 0 else value


def shift_left(value: int, distance: int) -> int:
    return _signed(value << _shift_distance(distance))


def shift_right(value: int, distance: int) -> int:
    """Fills with zeros, whatever the sign."""
    return _signed((value & _BITS) >> _shift_distance(distance))


def _shift_distance(distance: int) -> int:
    if distance < 0:
        raise OutOfRange("Bitwise shift by negative offset.")
    return min(distance, 64)


def _signed(bits: int) -> int:
    return ((bits - MIN_INT64) & _BITS) + MIN_INT64


def greatest(*values: Value) -> Value:
    return math.nan if any(value != value for value in values) else max(values)


def least(*values: Value) -> Value:
    return math.nan if any(value != value for value in values) else min(values)
