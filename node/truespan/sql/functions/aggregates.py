"""The aggregate functions: what each takes, and how to start on a group.

An aggregate runs over its first argument. Any further one is fixed for the whole statement.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from functools import partial

from truespan.schema.types import (
    BOOL,
    BYTES,
    FLOAT32,
    FLOAT64,
    INT64,
    INTERVAL,
    NUMERIC,
    STRING,
    Type,
    Value,
    array_of,
)
from truespan.sql.functions import accumulators
from truespan.sql.functions.accumulators import (
    Collection,
    Count,
    Fold,
    IntervalSum,
    Mergeable,
)
from truespan.sql.functions.signatures import ANY, ARRAY, Fixed, Generic, Signature, is_ordered

Start = Callable[..., Mergeable]
"""It takes the values of the arguments after the first."""


def _fold(slot: Type | Generic, fold: Callable[[list[Value]], Value]) -> list[Signature]:
    return [Signature((slot,), slot, lambda type_: Fold(type_, fold))]


def _bitwise(combine: Callable[[int, int], int]) -> list[Signature]:
    return _fold(INT64, partial(functools.reduce, combine))


def _over_numbers(start: Start, of_int64: Type, of_numeric: Type) -> list[Signature]:
    results = {INT64: of_int64, FLOAT64: FLOAT64, FLOAT32: FLOAT64, NUMERIC: of_numeric}
    return [Signature((argument,), result, start) for argument, result in results.items()]


def _start_joining(type_: Type, *delimiter: Value) -> Mergeable:
    (chosen,) = delimiter or ("," if type_ == STRING else b",",)
    return Collection(type_, partial(accumulators.join, chosen))


def _flatten(arrays: list[Value]) -> Value:
    return list(itertools.chain.from_iterable(arrays))


# Here `apply` makes an accumulator, from the first argument's type and the others' values.
SIGNATURES: dict[str, list[Signature]] = {
    "COUNT": [Signature((ANY,), INT64, lambda _: Count(len))],
    "COUNTIF": [Signature((BOOL,), INT64, lambda _: Count(sum))],
    "ANY_VALUE": _fold(ANY, operator.itemgetter(0)),
    "MIN": [Signature((ANY,), ANY, partial(Fold, fold=accumulators.least), where=is_ordered)],
    "MAX": [Signature((ANY,), ANY, partial(Fold, fold=accumulators.greatest), where=is_ordered)],
    "LOGICAL_AND": _fold(BOOL, all),
    "LOGICAL_OR": _fold(BOOL, any),
    "BIT_AND": _bitwise(operator.and_),
    "BIT_OR": _bitwise(operator.or_),
    "BIT_XOR": _bitwise(operator.xor),
    "SUM": [
        *_over_numbers(accumulators.Sum, INT64, NUMERIC),
        Signature((INTERVAL,), INTERVAL, lambda _: IntervalSum(average=False)),
    ],
    "AVG": [
        *_over_numbers(accumulators.Average, FLOAT64, NUMERIC),
        Signature((INTERVAL,), INTERVAL, lambda _: IntervalSum(average=True)),
    ],
    **dict.fromkeys(
        ("VARIANCE", "VAR_SAMP"), _over_numbers(accumulators.Variance, FLOAT64, FLOAT64)
    ),
    **dict.fromkeys(
        ("STDDEV", "STDDEV_SAMP"), _over_numbers(accumulators.Deviation, FLOAT64, FLOAT64)
    ),
    "ARRAY_AGG": [Signature((ANY,), ARRAY, lambda type_: Collection(type_, list))],
    "ARRAY_CONCAT_AGG": [Signature((ARRAY,), ARRAY, lambda type_: Collection(type_, _flatten))],
    "STRING_AGG": [
        Signature((text, Fixed(text)), text, _start_joining, optional=1) for text in (STRING, BYTES)
    ],
}

NAMES = frozenset(SIGNATURES)
COLLECTING = frozenset(("ARRAY_AGG", "ARRAY_CONCAT_AGG", "STRING_AGG"))
"""Only these take ORDER BY and LIMIT, and only their state grows with their input."""
KEEPING_NULLS = frozenset(("ARRAY_AGG",))
"""Only these take IGNORE NULLS and RESPECT NULLS. No other is given NULL."""


def find_aggregate(name: str, argument: Type) -> tuple[Type, Start] | None:
    """The result's type and how to start on a group, for a first argument of just this type."""
    for signature in SIGNATURES.get(name, ()):
        slot, result = signature.arguments[0], signature.result
        if slot == argument or isinstance(slot, Generic):
            if isinstance(result, Generic):
                result = argument if result is slot else array_of(argument)
            assert callable(signature.apply)
            return result, partial(signature.apply, argument)
    return None
