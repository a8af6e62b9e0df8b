"""The signatures of the scalar functions and operators."""

import math
import operator

from truespan.errors import OutOfRange
from truespan.schema.types import (
    BOOL,
    BYTES,
    FLOAT32,
    FLOAT64,
    INT64,
    NUMERIC,
    STRING,
    Type,
    Value,
)
from truespan.schema.values import EXACT
from truespan.sql.algebra import Form
from truespan.sql.functions import numbers, sequences
from truespan.sql.functions.numbers import Binary, dividing, on_float64, on_int64, on_numeric
from truespan.sql.functions.signatures import ANY as ANY
from truespan.sql.functions.signatures import ARRAY, ORDERED_ARRAY, Apply
from truespan.sql.functions.signatures import ORDERED as ORDERED
from truespan.sql.functions.signatures import Signature as Signature


def safely(apply: Apply) -> Apply:
    """`apply`, with NULL in place of its errors."""

    def safe(*arguments: Value) -> Value:
        try:
            return apply(*arguments)
        except OutOfRange:
            return None

    return safe


def _safe(signatures: list[Signature]) -> list[Signature]:
    return [each._replace(apply=safely(each.apply)) for each in signatures if callable(each.apply)]


def _binary(type_: Type, apply: Binary) -> Signature:
    return Signature((type_, type_), type_, apply)


def _arithmetic(symbol: str, plain: Binary, exact: Binary) -> list[Signature]:
    return [
        _binary(INT64, on_int64(symbol, plain)),
        _binary(FLOAT64, on_float64(symbol, plain)),
        _binary(NUMERIC, on_numeric(symbol, exact)),
    ]


def _unary(on_ints: Apply, on_floats: Apply, on_numerics: Apply) -> list[Signature]:
    each = {INT64: on_ints, FLOAT64: on_floats, FLOAT32: on_floats, NUMERIC: on_numerics}
    return [Signature((type_,), type_, apply) for type_, apply in each.items()]


def _comparison(apply: Apply | Form, arity: int = 2) -> list[Signature]:
    return [Signature((ORDERED,) * arity, BOOL, apply)]


def _text_test(on_strings: Apply, on_bytes: Apply) -> list[Signature]:
    return [
        Signature((STRING, STRING), BOOL, on_strings),
        Signature((BYTES, BYTES), BOOL, on_bytes),
    ]


_TEXTS = (STRING, BYTES)

# Of the signatures that fit a call equally well, the first is taken.
FUNCTIONS: dict[str, list[Signature]] = {
    "$+": _arithmetic("+", operator.add, EXACT.add) + _unary(int, float, EXACT.plus),
    "$-": _arithmetic("-", operator.sub, EXACT.subtract)
    + _unary(numbers.negate_int64, operator.neg, EXACT.minus),
    "$*": _arithmetic("*", operator.mul, EXACT.multiply),
    "$/": [
        _binary(FLOAT64, dividing(on_float64("/", operator.truediv))),
        _binary(NUMERIC, dividing(on_numeric("/", EXACT.divide))),
    ],
    "$&": [_binary(INT64, operator.and_)],
    "$|": [_binary(INT64, operator.or_)],
    "$^": [_binary(INT64, operator.xor)],
    "$~": [Signature((INT64,), INT64, operator.invert)],
    "$<<": [_binary(INT64, numbers.shift_left)],
    "$>>": [_binary(INT64, numbers.shift_right)],
    "$||": [
        *(_binary(text, sequences.concat) for text in _TEXTS),
        Signature((ARRAY, ARRAY), ARRAY, operator.add),
    ],
    "$=": _comparison(operator.eq),
    "$!=": _comparison(operator.ne),
    "$<": _comparison(operator.lt),
    "$<=": _comparison(operator.le),
    "$>": _comparison(operator.gt),
    "$>=": _comparison(operator.ge),
    "$BETWEEN": _comparison(Form.BETWEEN, 3),
    "$IS DISTINCT FROM": _comparison(Form.IS_DISTINCT),
    "$IN": [Signature((ORDERED, ORDERED), BOOL, Form.IN, repeats=True)],
    "$IN UNNEST": [Signature((ORDERED, ORDERED_ARRAY), BOOL, Form.IN)],
    "$LIKE": _text_test(sequences.like, sequences.like_bytes),
    "$IS NULL": [Signature((ANY,), BOOL, Form.IS_NULL)],
    "$IS UNKNOWN": [Signature((BOOL,), BOOL, Form.IS_NULL)],
    "$NOT": [Signature((BOOL,), BOOL, operator.not_)],
    "$AND": [Signature((BOOL,), BOOL, Form.AND, repeats=True)],
    "$OR": [Signature((BOOL,), BOOL, Form.OR, repeats=True)],
    "$ARRAY": [Signature((ANY,), ARRAY, Form.ARRAY, repeats=True)],
    "$OFFSET": [Signature((ARRAY, INT64), ANY, sequences.subscript(0))],
    "$ORDINAL": [Signature((ARRAY, INT64), ANY, sequences.subscript(1))],
    "IF": [Signature((BOOL, ANY, ANY), ANY, Form.CASE)],
    "IFNULL": [Signature((ANY, ANY), ANY, Form.COALESCE)],
    "COALESCE": [Signature((ANY,), ANY, Form.COALESCE, repeats=True)],
    "NULLIF": [Signature((ORDERED, ORDERED), ORDERED, Form.NULLIF)],
    "GREATEST": [Signature((ORDERED,), ORDERED, numbers.greatest, repeats=True)],
    "LEAST": [Signature((ORDERED,), ORDERED, numbers.least, repeats=True)],
    "ABS": _unary(numbers.abs_int64, abs, EXACT.abs),
    "DIV": [
        _binary(INT64, dividing(on_int64("/", numbers.quotient))),
        _binary(NUMERIC, dividing(on_numeric("/", EXACT.divide_int))),
    ],
    "MOD": [
        _binary(INT64, dividing(numbers.remainder)),
        _binary(NUMERIC, dividing(on_numeric("%", EXACT.remainder))),
    ],
    "IS_NAN": [Signature((FLOAT64,), BOOL, math.isnan)],
    "IS_INF": [Signature((FLOAT64,), BOOL, math.isinf)],
    "CONCAT": [Signature((text,), text, sequences.concat, repeats=True) for text in _TEXTS],
    "LENGTH": [Signature((text,), INT64, len) for text in _TEXTS],
    "CHAR_LENGTH": [Signature((STRING,), INT64, len)],
    "BYTE_LENGTH": [
        Signature((STRING,), INT64, lambda text: len(text.encode())),
        Signature((BYTES,), INT64, len),
    ],
    "LOWER": [Signature((text,), text, operator.methodcaller("lower")) for text in _TEXTS],
    "UPPER": [Signature((text,), text, operator.methodcaller("upper")) for text in _TEXTS],
    "STARTS_WITH": _text_test(str.startswith, bytes.startswith),
    "ENDS_WITH": _text_test(str.endswith, bytes.endswith),
    "SUBSTR": [
        Signature((text, *bounds), text, sequences.substring)
        for text in _TEXTS
        for bounds in ((INT64,), (INT64, INT64))
    ],
    "ARRAY_LENGTH": [Signature((ARRAY,), INT64, len)],
}
FUNCTIONS |= {
    "SUBSTRING": FUNCTIONS["SUBSTR"],
    "CHARACTER_LENGTH": FUNCTIONS["CHAR_LENGTH"],
    "$SAFE_OFFSET": _safe(FUNCTIONS["$OFFSET"]),
    "$SAFE_ORDINAL": _safe(FUNCTIONS["$ORDINAL"]),
    "SAFE_ADD": _safe(FUNCTIONS["$+"][:3]),
    "SAFE_SUBTRACT": _safe(FUNCTIONS["$-"][:3]),
    "SAFE_NEGATE": _safe(FUNCTIONS["$-"][3:]),
    "SAFE_MULTIPLY": _safe(FUNCTIONS["$*"]),
    "SAFE_DIVIDE": _safe(FUNCTIONS["$/"]),
}
