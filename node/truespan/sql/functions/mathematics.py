"""Rounding, powers, logarithms, trigonometry and distances between vectors."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal

from truespan.errors import OutOfRange
from truespan.schema.types import BOOL, FLOAT32, FLOAT64, INT64, NUMERIC, Type, Value, array_of
from truespan.schema.values import to_float32, to_numeric
from truespan.sql.functions.signatures import Apply, Functions, Signature, checked

_WIDE = decimal.Context(prec=1500)
"""Holds any float exactly."""
_CLOSE = decimal.Context(prec=60)
"""Enough for the 38 digits of a NUMERIC to come out right."""


def _rounding(mode: str, optional_digits: bool) -> list[Signature]:
    def rounded(value: Decimal, digits: int) -> Decimal:
        return value.quantize(Decimal(1).scaleb(-max(-400, min(digits, 1100))), mode, _WIDE)

    def of_float(value: float, digits: int = 0) -> float:
        if not math.isfinite(value):
            return value
        if not digits and mode != decimal.ROUND_HALF_UP:
            return math.copysign(_TO_WHOLE[mode](value), value)
        if math.isinf(result := float(rounded(Decimal(value), digits))):
            raise OutOfRange(f"Floating point overflow in function: ROUND({value}, {digits})")
        return result

    each: dict[Type, Apply] = {
        FLOAT64: of_float,
        FLOAT32: checked(lambda value, digits=0: to_float32(of_float(value, digits))),
        NUMERIC: checked(lambda value, digits=0: to_numeric(rounded(value, digits))),
    }
    digits = (INT64,) * optional_digits
    return [
        Signature((type_, *digits), type_, apply, optional=len(digits))
        for type_, apply in each.items()
    ]


_TO_WHOLE: dict[str, Callable[[float], int]] = {
    decimal.ROUND_CEILING: math.ceil,
    decimal.ROUND_FLOOR: math.floor,
    decimal.ROUND_DOWN: math.trunc,
}


def _real(name: str, compute: Apply, arity: int = 1) -> Signature:
    """Arguments outside the domain are an error, unless one is itself not finite."""

    def apply(*arguments: float) -> Value:
        try:
            return compute(*arguments)
        except (ValueError, OverflowError, ZeroDivisionError):
            if name != "SQRT" and not all(map(math.isfinite, arguments)):
                return math.nan
            listed = ", ".join(f"{each:g}" for each in arguments)
            raise OutOfRange(f"Floating point error in function: {name}({listed})") from None

    return Signature((FLOAT64,) * arity, FLOAT64, apply)


def _exact(name: str, compute: Apply, arity: int = 1) -> Signature:
    def apply(*arguments: Decimal) -> Decimal:
        try:
            return to_numeric(compute(*arguments))
        except (ValueError, decimal.DecimalException):
            listed = ", ".join(f"{each.normalize(_CLOSE):f}" for each in arguments)
            raise OutOfRange(f"{name}({listed}) is undefined or overflows NUMERIC") from None

    return Signature((NUMERIC,) * arity, NUMERIC, apply)


def _both(name: str, real: Apply, exact: Apply, arity: int = 1) -> list[Signature]:
    return [_real(name, real, arity), _exact(name, exact, arity)]


def _real_log(value: float, base: float) -> float:
    return value if value == math.inf and base == 1 else math.log(value) / math.log(base)


def _exact_log(value: Decimal, base: Decimal) -> Decimal:
    if base <= 0:
        raise ValueError(base)
    return _CLOSE.divide(_CLOSE.ln(value), _CLOSE.ln(base))


def _exact_power(base: Decimal, exponent: Decimal) -> Decimal:
    return _CLOSE.power(base, exponent) if exponent else Decimal(1)


def _distance(name: str, measure: Apply, *elements: Type) -> list[Signature]:
    def apply(left: list[Value], right: list[Value]) -> Value:
        if len(left) != len(right):
            raise OutOfRange(f"Array length mismatch in {name}: {len(left)} and {len(right)}")
        if None in left or None in right:
            raise OutOfRange(f"Cannot compute {name} with a NULL element")
        if not math.isfinite(result := measure(left, right)) and all(
            map(math.isfinite, left + right)
        ):
            raise OutOfRange(f"double overflow in {name}")
        return result

    return [Signature((array_of(each),) * 2, FLOAT64, apply) for each in elements]


def _dot_product(left: list[float], right: list[float]) -> float:
    return sum((float(x) * y for x, y in zip(left, right, strict=True)), 0.0)


def _cosine_distance(left: list[float], right: list[float]) -> float:
    lengths = [math.sqrt(_dot_product(each, each)) for each in (left, right)]
    if 0 in lengths:
        raise OutOfRange("Cannot compute cosine distance against zero vector")
    return 1 - _dot_product(left, right) / lengths[0] / lengths[1]


def _euclidean_distance(left: list[float], right: list[float]) -> float:
    differences = [x - y for x, y in zip(left, right, strict=True)]
    return math.sqrt(_dot_product(differences, differences))


_TRIGONOMETRY = "SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ASINH ACOSH ATANH"

FUNCTIONS: Functions = {
    "ROUND": _rounding(decimal.ROUND_HALF_UP, optional_digits=True),
    "TRUNC": _rounding(decimal.ROUND_DOWN, optional_digits=True),
    "FLOOR": _rounding(decimal.ROUND_FLOOR, optional_digits=False),
    "CEIL": _rounding(decimal.ROUND_CEILING, optional_digits=False),
    "IS_NAN": [Signature((FLOAT64,), BOOL, math.isnan)],
    "IS_INF": [Signature((FLOAT64,), BOOL, math.isinf)],
    "SQRT": _both("SQRT", math.sqrt, _CLOSE.sqrt),
    "EXP": _both("EXP", math.exp, _CLOSE.exp),
    "LN": _both("LN", math.log, _CLOSE.ln),
    "LOG10": _both("LOG10", math.log10, _CLOSE.log10),
    "LOG": _both("LOG", math.log, _CLOSE.ln) + _both("LOG", _real_log, _exact_log, 2),
    "POW": _both("POW", math.pow, _exact_power, 2),
    **{name: [_real(name, getattr(math, name.lower()))] for name in _TRIGONOMETRY.split()},
    "ATAN2": [_real("ATAN2", math.atan2, 2)],
    "DOT_PRODUCT": _distance("DOT_PRODUCT", _dot_product, INT64, FLOAT32, FLOAT64),
    "COSINE_DISTANCE": _distance("COSINE_DISTANCE", _cosine_distance, FLOAT64, FLOAT32),
    "EUCLIDEAN_DISTANCE": _distance("EUCLIDEAN_DISTANCE", _euclidean_distance, FLOAT64, FLOAT32),
}
