"""The running state of each aggregate.

Sums are exact until the end, so that neither the order of rows nor how they are split among
tablets can change an answer.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol

from truespan.errors import OutOfRange
from truespan.schema import intervals, values
from truespan.schema.codecs import cell_codec
from truespan.schema.intervals import Interval
from truespan.schema.types import INT64, NUMERIC, Type, Value
from truespan.sql.functions.sizes import check_size

State = Any
"""What MessagePack can hold."""

_FLOAT_SCALE = 1074
"""Every finite float is a whole multiple of two to the minus this."""


class Accumulator(Protocol):
    def add(self, batch: list[Value]) -> None:
        """`batch` is not empty. It holds NULL only if the aggregate keeps them."""

    def result(self) -> Value: ...


class Mergeable(Accumulator, Protocol):
    def state(self) -> State:
        """All that has been added, for another accumulator of the same call to `merge`."""

    def merge(self, state: State) -> None:
        """As if the values behind `state` were added now."""


def greatest(batch: Sequence[Value]) -> Value:
    return math.nan if type(batch[0]) is float and any(map(math.isnan, batch)) else max(batch)


def least(batch: Sequence[Value]) -> Value:
    return math.nan if type(batch[0]) is float and any(map(math.isnan, batch)) else min(batch)


def _pack_integers(*numbers: int) -> list[str]:
    return [f"{number:x}" for number in numbers]


def _unpack_integers(state: list[str]) -> list[int]:
    return [int(digits, 16) for digits in state]


class Count:
    def __init__(self, count: Callable[[list[Value]], int]) -> None:
        self._count = count
        self._total = 0

    def add(self, batch: list[Value]) -> None:
        self._total += self._count(batch)

    def state(self) -> State:
        return self._total

    def merge(self, state: State) -> None:
        self._total += state

    def result(self) -> int:
        return self._total


class Fold:
    """For an aggregate whose result so far can stand in for the values so far."""

    def __init__(self, type_: Type, fold: Callable[[list[Value]], Value]) -> None:
        self._type = type_
        self._fold = fold
        self._value: Value = None

    def add(self, batch: list[Value]) -> None:
        self._value = self._fold(batch if self._value is None else [self._value, *batch])

    def state(self) -> State:
        codec = cell_codec(self._type)
        return codec.pack(self._value) if codec and self._value is not None else self._value

    def merge(self, state: State) -> None:
        if state is not None:
            codec = cell_codec(self._type)
            self.add([codec.unpack(state) if codec else state])

    def result(self) -> Value:
        return self._value


class Collection:
    """Keeps every value, for `finish` to make the result of."""

    def __init__(self, type_: Type, finish: Callable[[list[Value]], Value]) -> None:
        self._type = type_
        self._finish = finish
        self._values: list[Value] = []

    def add(self, batch: list[Value]) -> None:
        self._values += batch

    def state(self) -> State:
        codec = cell_codec(self._type)
        return [codec.pack(each) if codec and each is not None else each for each in self._values]

    def merge(self, state: State) -> None:
        codec = cell_codec(self._type)
        self.add([codec.unpack(each) if codec and each is not None else each for each in state])

    def result(self) -> Value:
        return self._finish(self._values) if self._values else None


def join(delimiter: Value, parts: list[Value]) -> Value:
    if delimiter is None:
        raise OutOfRange("Illegal NULL separator in STRING_AGG")
    check_size("STRING_AGG", sum(map(len, parts)) + len(delimiter) * (len(parts) - 1))
    return delimiter.join(parts)


class Sum:
    """Adds whole numbers: of ones, of billionths, or of the least float."""

    def __init__(self, type_: Type) -> None:
        self._type = type_
        self._unit = 1 if type_ == INT64 else 10**9 if type_ == NUMERIC else 1 << _FLOAT_SCALE
        self._count = self._total = self._squares = 0
        self._non_finite = 0.0

    def add(self, batch: list[Value]) -> None:
        self._total += sum(self._in_units(batch))

    def _in_units(self, batch: list[Value]) -> list[int]:
        self._count += len(batch)
        if self._type == INT64:
            return batch
        if self._type == NUMERIC:
            return [int(values.EXACT.scaleb(value, 9)) for value in batch]
        units = []
        for value in batch:
            if math.isfinite(value):
                numerator, denominator = value.as_integer_ratio()
                units.append(numerator << (_FLOAT_SCALE + 1 - denominator.bit_length()))
            else:
                self._non_finite += value
        return units

    def state(self) -> State:
        return [_pack_integers(self._count, self._total, self._squares), self._non_finite]

    def merge(self, state: State) -> None:
        count, total, squares = _unpack_integers(state[0])
        self._count += count
        self._total += total
        self._squares += squares
        self._non_finite += state[1]

    def result(self) -> Value:
        if self._type != INT64 or not self._count:
            return self._divided_by(1)
        if not values.MIN_INT64 <= self._total <= values.MAX_INT64:
            raise OutOfRange("int64 overflow in SUM")
        return self._total

    def _divided_by(self, divisor: int) -> Value:
        if not self._count:
            return None
        try:
            if self._type == NUMERIC:
                exact = values.EXACT.divide(Decimal(self._total), divisor * self._unit)
                return values.to_numeric(exact)
            return self._non_finite or self._total / (divisor * self._unit)
        except (ValueError, OverflowError):
            raise OutOfRange(f"{str(self._type).lower()} overflow in SUM") from None


class Average(Sum):
    def result(self) -> Value:
        return self._divided_by(self._count)


class Variance(Sum):
    """Of a sample."""

    def add(self, batch: list[Value]) -> None:
        units = self._in_units(batch)
        self._total += sum(units)
        self._squares += sum(each * each for each in units)

    def result(self) -> Value:
        if self._count < 2:
            return None
        if self._non_finite:
            return math.nan
        spread = self._count * self._squares - self._total**2
        try:
            return self._finish(Fraction(spread, self._count * (self._count - 1) * self._unit**2))
        except OverflowError:
            return math.inf

    def _finish(self, variance: Fraction) -> float:
        return float(variance)


class Deviation(Variance):
    def _finish(self, variance: Fraction) -> float:
        return float(
            values.EXACT.divide(variance.numerator, variance.denominator).sqrt(values.EXACT)
        )


class IntervalSum:
    def __init__(self, average: bool) -> None:
        self._average = average
        self._totals = [0, 0, 0, 0]

    def add(self, batch: list[Value]) -> None:
        for each in batch:
            self._add([1, each.months, each.days, each.nanos])

    def _add(self, amounts: list[int]) -> None:
        self._totals = [total + more for total, more in zip(self._totals, amounts, strict=True)]

    def state(self) -> State:
        return _pack_integers(*self._totals)

    def merge(self, state: State) -> None:
        self._add(_unpack_integers(state))

    def result(self) -> Interval | None:
        count, months, days, nanos = self._totals
        try:
            return (
                intervals.share(months, days, nanos, count if self._average else 1)
                if count
                else None
            )
        except ValueError:
            raise OutOfRange("Interval overflow in SUM") from None
