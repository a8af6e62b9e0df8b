"""Budgets for what queries hold: sorted rows, hash tables, groups and arrays.

Sizes are estimates of what Python's objects take. Nothing spills to disk.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from sys import getsizeof
from typing import Self

from truespan.errors import FailedPrecondition, ResourceExhausted
from truespan.schema.types import Kind, Type, Value

QUERY_BYTES = 256 << 20
SERVER_BYTES = 512 << 20

_ELEMENTS_MEASURED = 1_000


class MemoryPool:
    """What all the queries of one server share."""

    def __init__(self, query_bytes: int = QUERY_BYTES, server_bytes: int = SERVER_BYTES) -> None:
        self.query_bytes = query_bytes
        self.server_bytes = server_bytes
        self.used_bytes = 0
        self.queue = asyncio.Lock()
        """Long queries take their turns on the event loop through it."""


class Budget:
    """One query's."""

    def __init__(self, pool: MemoryPool) -> None:
        self.peak_bytes = 0
        self._pool = pool
        self._used_bytes = 0

    def take(self, size_bytes: int, purpose: str) -> None:
        pool = self._pool
        if self._used_bytes + size_bytes > pool.query_bytes:
            # Clients retry RESOURCE_EXHAUSTED in silence, and this query can never succeed.
            raise FailedPrecondition(
                f"The query needs more than its {pool.query_bytes / 2**20:g} MiB of memory for "
                f"{purpose}. Read fewer rows or columns, add a LIMIT, or add an index"
            )
        if pool.used_bytes + size_bytes > pool.server_bytes:
            raise ResourceExhausted(
                f"The queries on this server hold {pool.server_bytes / 2**20:g} MiB of memory "
                f"together, and this one needs more for {purpose}. Try again later"
            )
        self._used_bytes += size_bytes
        pool.used_bytes += size_bytes
        self.peak_bytes = max(self.peak_bytes, self._used_bytes)

    def give_back(self, size_bytes: int) -> None:
        size_bytes = min(size_bytes, self._used_bytes)
        self._used_bytes -= size_bytes
        self._pool.used_bytes -= size_bytes

    def close(self) -> None:
        self.give_back(self._used_bytes)


class Reservation:
    """The part of a budget that one operator holds, until the `with` block ends."""

    def __init__(self, budget: Budget, purpose: str) -> None:
        self.size_bytes = 0
        self._budget = budget
        self._purpose = purpose

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def add(self, size_bytes: int) -> None:
        self._budget.take(size_bytes, self._purpose)
        self.size_bytes += size_bytes

    def release(self) -> None:
        self._budget.give_back(self.size_bytes)
        self.size_bytes = 0


def size_of(values: Sequence[Value]) -> int:
    """Of a row or an array, with everything in it. A long array is sampled."""
    step, total = len(values) // _ELEMENTS_MEASURED + 1, 0
    for value in values[::step]:
        if value is not None:
            total += size_of(value) if type(value) in (list, tuple) else getsizeof(value)
    return getsizeof(values) + total * step


def row_sizer(types: Iterable[Type]) -> Callable[[Sequence[Value]], int]:
    """`size_of`, or something quicker that will do for rows of these types."""
    if any(type_.kind in (Kind.ARRAY, Kind.STRUCT) for type_ in types):
        return size_of
    return lambda row: sum(map(getsizeof, row), getsizeof(row))
