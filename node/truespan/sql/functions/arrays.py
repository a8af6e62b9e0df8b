"""Functions of arrays. Those that take a lambda are forms, and so are the executor's."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import AnyStr

from truespan.errors import OutOfRange
from truespan.schema.ordering import grouping_key
from truespan.schema.types import (
    BOOL,
    BYTES,
    FLOAT64,
    INT64,
    NUMERIC,
    STRING,
    Type,
    Value,
    array_of,
)
from truespan.schema.values import EXACT
from truespan.sql.functions.accumulators import greatest, least
from truespan.sql.functions.operators import equal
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
    safely,
    wrapped,
)
from truespan.sql.functions.sizes import MAX_GENERATED_ELEMENTS, check_size, rough_size


def _subscript(first_index: int) -> list[Signature]:
    def apply(array: list[Value], index: int) -> Value:
        if not 0 <= index - first_index < len(array):
            raise OutOfRange(f"Array index {index} is out of bounds")
        return array[index - first_index]

    return [Signature((ARRAY, INT64), ANY, apply)]


def _end(name: str, index: int) -> list[Signature]:
    def apply(array: list[Value]) -> Value:
        if not array:
            raise OutOfRange(f"{name} cannot get an element of an empty array")
        return array[index]

    return [Signature((ARRAY,), ANY, apply)]


def _extreme(choose: Callable[[Sequence[Value]], Value]) -> list[Signature]:
    def apply(array: list[Value]) -> Value:
        present = [each for each in array if each is not None]
        return choose(present) if present else None

    return [Signature((ARRAY,), ANY, apply, where=is_ordered)]


def _concat(*arrays: list[Value]) -> list[Value]:
    check_size("ARRAY_CONCAT", sum(map(rough_size, arrays)))
    return list(itertools.chain.from_iterable(arrays))


def _slice(array: list[Value], first: int, last: int) -> list[Value]:
    first, last = (each + len(array) if each < 0 else each for each in (first, last))
    return array[max(first, 0) : max(last + 1, 0)]


def _including(quantify: Callable[[Iterable[bool]], bool]) -> list[Signature]:
    def apply(array: list[Value], sought: list[Value]) -> bool:
        members = set(array)
        return quantify(each in members and bool(equal(each, each)) for each in sought)

    return [Signature((ARRAY, ARRAY), BOOL, apply, where=is_equatable)]


def _includes(array: list[Value], sought: Value) -> bool:
    return sought in array and bool(equal(sought, sought))


def _distinctness(types: Sequence[Type]) -> Apply:
    key = grouping_key(types[0].scalar)
    return lambda array: len(set(map(key, array) if key else array)) == len(array)


def _join(array: list[AnyStr | None], delimiter: AnyStr, null: AnyStr | None = None) -> AnyStr:
    parts = [part for each in array if (part := null if each is None else each) is not None]
    check_size("ARRAY_TO_STRING", sum(map(len, parts)) + len(delimiter) * (len(parts) - 1))
    return delimiter.join(parts)


def generate(first: Value, last: Value, step: Value, advance: Apply) -> list[Value]:
    """`advance` gives the next element from one and the step, or None if there can be no more."""
    if any(each != each for each in (first, last, step)):
        raise OutOfRange("Sequence start, end, and step cannot be NaN.")
    if not step or math.isinf(step):
        raise OutOfRange(f"Sequence step cannot be {step}.")
    elements: list[Value] = []
    while first is not None and (first <= last if step > 0 else first >= last):
        if len(elements) == MAX_GENERATED_ELEMENTS:
            raise OutOfRange(
                f"Cannot generate arrays with more than {MAX_GENERATED_ELEMENTS} elements."
            )
        elements.append(first)
        first = None if first == last else advance(first, step)
    return elements


def _finite_sum(value: float, step: float) -> float | None:
    return None if math.isinf(total := value + step) and math.isfinite(value) else total


def _generating(type_: Type, add: Apply) -> Signature:
    def apply(first: Value, last: Value, step: Value = 1) -> list[Value]:
        return generate(first, last, step, add)

    return Signature((type_,) * 3, array_of(type_), apply, optional=1)


FUNCTIONS: Functions = {
    "$OFFSET": _subscript(0),
    "$[]": _subscript(0),
    "$ORDINAL": _subscript(1),
    "$SAFE_OFFSET": wrapped(safely, _subscript(0)),
    "$SAFE_ORDINAL": wrapped(safely, _subscript(1)),
    "ARRAY_CONCAT": [Signature((ARRAY,), ARRAY, _concat, repeats=1)],
    "$||": [Signature((ARRAY,), ARRAY, _concat, repeats=1)],
    "ARRAY_LENGTH": [Signature((ARRAY,), INT64, len)],
    "ARRAY_FIRST": _end("ARRAY_FIRST", 0),
    "ARRAY_LAST": _end("ARRAY_LAST", -1),
    "ARRAY_MIN": _extreme(least),
    "ARRAY_MAX": _extreme(greatest),
    "ARRAY_REVERSE": [Signature((ARRAY,), ARRAY, lambda array: array[::-1])],
    "ARRAY_SLICE": [Signature((ARRAY, INT64, INT64), ARRAY, _slice)],
    "ARRAY_INCLUDES": [Signature((ARRAY, ANY), BOOL, _includes, where=is_equatable)],
    "ARRAY_INCLUDES_ANY": _including(any),
    "ARRAY_INCLUDES_ALL": _including(all),
    "ARRAY_IS_DISTINCT": [Signature((ARRAY,), BOOL, ByType(_distinctness), where=is_groupable)],
    "ARRAY_TO_STRING": [
        Signature((array_of(text), text, text), text, _join, optional=1) for text in (STRING, BYTES)
    ],
    "GENERATE_ARRAY": [
        _generating(INT64, int.__add__),
        _generating(FLOAT64, _finite_sum),
        _generating(NUMERIC, EXACT.add),
    ],
}
