"""Comparisons, logic and conditions."""

import operator
from collections.abc import Sequence

from truespan.errors import OutOfRange
from truespan.schema.types import BOOL, INT64, STRING, Kind, Type, Value
from truespan.sql.algebra import Form
from truespan.sql.functions.accumulators import greatest, least
from truespan.sql.functions.signatures import (
    ANY,
    ARRAY,
    Apply,
    ByType,
    Functions,
    Signature,
    is_equatable,
    is_groupable,
    is_ordered,
)


def equal(left: Value, right: Value) -> bool | None:
    """`=`, for any values. Structs differ if any fields do, and else a NULL leaves it unknown."""
    if left is None or right is None:
        return None
    if type(left) is not tuple:
        return bool(left == right)
    outcomes = list(map(equal, left, right))
    return False if False in outcomes else None if None in outcomes else True


def _unequal(left: Value, right: Value) -> bool | None:
    return None if (same := equal(left, right)) is None else not same


def _equality(of_scalars: Apply, of_structs: Apply) -> list[Signature]:
    def make(types: Sequence[Type]) -> Apply:
        return of_structs if types[0].kind is Kind.STRUCT else of_scalars

    return [Signature((ANY, ANY), BOOL, ByType(make), where=is_equatable)]


def _ordering(apply: Apply | Form, arity: int = 2) -> list[Signature]:
    return [Signature((ANY,) * arity, BOOL, apply, where=is_ordered)]


def _fail(message: str | None) -> None:
    raise OutOfRange("ERROR function called with NULL value" if message is None else message[:2000])


FUNCTIONS: Functions = {
    "$=": _equality(operator.eq, equal),
    "$!=": _equality(operator.ne, _unequal),
    "$<": _ordering(operator.lt),
    "$<=": _ordering(operator.le),
    "$>": _ordering(operator.gt),
    "$>=": _ordering(operator.ge),
    "$BETWEEN": _ordering(Form.BETWEEN, 3),
    "$IS DISTINCT FROM": [Signature((ANY, ANY), BOOL, Form.IS_DISTINCT, where=is_groupable)],
    "$IN": [Signature((ANY, ANY), BOOL, Form.IN, repeats=1, where=is_equatable)],
    "$IN UNNEST": [Signature((ANY, ARRAY), BOOL, Form.IN, where=is_equatable)],
    "$IS NULL": [Signature((ANY,), BOOL, Form.IS_NULL)],
    "$IS UNKNOWN": [Signature((BOOL,), BOOL, Form.IS_NULL)],
    "$NOT": [Signature((BOOL,), BOOL, operator.not_)],
    "$AND": [Signature((BOOL,), BOOL, Form.AND, repeats=1)],
    "$OR": [Signature((BOOL,), BOOL, Form.OR, repeats=1)],
    "IF": [Signature((BOOL, ANY, ANY), ANY, Form.CASE)],
    "IFNULL": [Signature((ANY, ANY), ANY, Form.COALESCE)],
    "COALESCE": [Signature((ANY,), ANY, Form.COALESCE, repeats=1)],
    "NULLIF": [Signature((ANY, ANY), ANY, Form.NULLIF, where=is_equatable)],
    "GREATEST": [Signature((ANY,), ANY, lambda *each: greatest(each), repeats=1, where=is_ordered)],
    "LEAST": [Signature((ANY,), ANY, lambda *each: least(each), repeats=1, where=is_ordered)],
    "ERROR": [Signature((STRING,), INT64, _fail, sees_null=True)],
}
