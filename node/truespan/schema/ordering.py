"""Python keys that group and sort as SQL's values do.

For grouping, all NULLs are one value, as are all NaNs, and both zeros. In order, NULL comes first
and NaN next. Neither is how `=` and `<` treat them.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from truespan.schema.types import Kind, Type, Value

Key = Callable[[Value], Any]

_FLOATS = (Kind.FLOAT32, Kind.FLOAT64)
_NULL_RANK, _NAN_RANK, _VALUE_RANK = (0,), (1,), 2


def grouping_key(type_: Type) -> Key | None:
    """A function from a value or NULL to something hashable. None where the value itself will do.

    The key is only for looking up: keep one of the values to give back.
    """
    if type_.kind in _FLOATS:
        # Containers compare by identity first, so one NaN object is equal to itself there.
        return lambda value: value if value == value else math.nan
    if type_.element:
        element = grouping_key(type_.element)
        return lambda array: (
            array if array is None else tuple(map(element, array) if element else array)
        )
    if row := row_grouping_key([field for _, field in type_.fields]):
        return lambda struct: None if struct is None else row(struct)
    return None


def row_grouping_key(types: Sequence[Type]) -> Callable[[Sequence[Value]], Hashable] | None:
    """`grouping_key`, for a tuple with a value of each type."""
    keys = [grouping_key(type_) for type_ in types]
    if not any(keys):
        return None
    return lambda row: tuple(
        [key(value) if key else value for key, value in zip(keys, row, strict=True)]
    )


def sort_key(type_: Type) -> Key:
    """A function from a value or NULL to something that sorts in ascending order."""
    if type_.kind in _FLOATS:
        return lambda value: (
            _NULL_RANK if value is None else (_VALUE_RANK, value) if value == value else _NAN_RANK
        )
    if type_.element:
        element = sort_key(type_.element)
        return lambda array: _NULL_RANK if array is None else (_VALUE_RANK, *map(element, array))
    if type_.kind is Kind.STRUCT:
        keys = [sort_key(field) for _, field in type_.fields]
        return lambda struct: (
            _NULL_RANK
            if struct is None
            else (_VALUE_RANK, *(key(field) for key, field in zip(keys, struct, strict=True)))
        )
    return lambda value: _NULL_RANK if value is None else (_VALUE_RANK, value)
