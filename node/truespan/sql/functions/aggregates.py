"""Aggregates. Sums are exact until the end, so that the order of rows cannot change an answer."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Protocol

from truespan.errors import OutOfRange
from truespan.schema import values
from truespan.schema.types import BOOL, FLOAT32, FLOAT64, INT64, NUMERIC, Type, Value
from truespan.sql.functions import numbers

NAMES = frozenset(
    ("COUNT", "COUNTIF", "SUM", "AVG", "MIN", "MAX", "ANY_VALUE", "LOGICAL_AND", "LOGICAL_OR")
)

_FLOAT_SCALE = 1074
"""Every finite float is a whole multiple of two to the minus this."""


class Accumulator(Protocol):
    def add(self, batch: list[Value]) -> None:
        """`batch` is not empty and holds no NULL."""

    def result(self) -> Value: ...


class _Count:
    def __init__(self, count: Callable[[list[Value]], int]) -> None:
        self._count = count
        self._total = 0

    def add(self, batch: list[Value]) -> None:
        self._total += self._count(batch)

    def result(self) -> int:
        return self._total


class _Choice:
    def __init__(self, choose: Callable[..., Value]) -> None:
        self._choose = choose
        self._chosen: list[Value] = []

    def add(self, batch: list[Value]) -> None:
        self._chosen = [self._choose(*self._chosen, *batch)]

    def result(self) -> Value:
        return self._chosen[0] if self._chosen else None


class _Sum:
    """Adds whole numbers: of ones, of billionths, or of the least float."""

    def __init__(self, type_: Type, average: bool) -> None:
        self._type = type_
        self._average = average
        self._total = self._count = 0
        self._non_finite = 0.0

    def add(self, batch: list[Value]) -> None:
        self._count += len(batch)
        if self._type == INT64:
            self._total += sum(batch)
        elif self._type == NUMERIC:
            self._total += sum(int(values.EXACT.scaleb(value, 9)) for value in batch)
        else:
            for value in batch:
                if math.isfinite(value):
                    numerator, denominator = value.as_integer_ratio()
                    self._total += numerator << (_FLOAT_SCALE + 1 - denominator.bit_length())
                else:
                    self._non_finite += value

    def result(self) -> Value:
        if not self._count:
            return None
        divisor = self._count if self._average else 1
        try:
            if self._type == NUMERIC:
                return values.to_numeric(values.EXACT.divide(Decimal(self._total), divisor * 10**9))
            if self._type != INT64:
                return self._non_finite or self._total / (divisor << _FLOAT_SCALE)
            if self._average:
                return self._total / divisor
            if values.MIN_INT64 <= self._total <= values.MAX_INT64:
                return self._total
        except (ValueError, OverflowError):
            pass
        raise OutOfRange(f"{str(self._type).lower()} overflow in SUM")


def find_aggregate(name: str, argument: Type) -> tuple[Type, Callable[[], Accumulator]] | None:
    """The type of the result, and how to start on a group."""
    match name:
        case "COUNT":
            return INT64, partial(_Count, len)
        case "COUNTIF" if argument == BOOL:
            return INT64, partial(_Count, sum)
        case "ANY_VALUE":
            return argument, partial(_Choice, lambda first, *_: first)
        case "MIN" | "MAX" if argument.is_ordered:
            return argument, partial(_Choice, numbers.least if name == "MIN" else numbers.greatest)
        case "LOGICAL_AND" | "LOGICAL_OR" if argument == BOOL:
            return find_aggregate("MIN" if name == "LOGICAL_AND" else "MAX", BOOL)
        case "SUM" | "AVG" if argument in (INT64, NUMERIC, FLOAT32, FLOAT64):
            is_exact = argument == NUMERIC or (name, argument) == ("SUM", INT64)
            return argument if is_exact else FLOAT64, partial(_Sum, argument, name == "AVG")
    return None
