"""The hash table behind GROUP BY, DISTINCT and aggregates."""

from collections.abc import Iterator, Sequence

from truespan.schema.layout import Values
from truespan.schema.types import FLOAT32, FLOAT64, Type, Value
from truespan.sql.algebra import AggregateCall
from truespan.sql.functions.aggregates import Accumulator

_NAN = float("nan")


def _canonical(value: Value) -> Value:
    """All NaNs are one group. Python's containers agree as long as they are one object."""
    return value if value == value else _NAN


class _Distinct:
    def __init__(self, inner: Accumulator) -> None:
        self._inner = inner
        self._seen: set[Value] = set()

    def add(self, batch: list[Value]) -> None:
        if new := [
            each for each in dict.fromkeys(map(_canonical, batch)) if each not in self._seen
        ]:
            self._seen.update(new)
            self._inner.add(new)

    def result(self) -> Value:
        return self._inner.result()


class Groups:
    def __init__(self, key_types: Sequence[Type], calls: Sequence[AggregateCall]) -> None:
        self._calls = calls
        self._has_floats = FLOAT32 in key_types or FLOAT64 in key_types
        self._groups: dict[Values, list[Accumulator]] = {} if key_types else {(): self._start()}

    def add(self, keys: list[Values], arguments: list[Values]) -> None:
        """Takes a page: for each row its key, and the argument of each call."""
        if self._has_floats:
            keys = [tuple(map(_canonical, key)) for key in keys]
        batches: dict[Values, list[Values]] = {}
        for key, row in zip(keys, arguments, strict=True):
            batches.setdefault(key, []).append(row)
        for key, rows in batches.items():
            if (group := self._groups.get(key)) is None:
                group = self._groups[key] = self._start()
            for accumulator, column in zip(group, zip(*rows, strict=True), strict=True):
                if batch := [value for value in column if value is not None]:
                    accumulator.add(batch)

    def results(self) -> Iterator[Values]:
        for key, group in self._groups.items():
            yield (*key, *(accumulator.result() for accumulator in group))

    def _start(self) -> list[Accumulator]:
        return [_Distinct(call.start()) if call.distinct else call.start() for call in self._calls]
