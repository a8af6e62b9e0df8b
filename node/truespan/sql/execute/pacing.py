"""Sharing the event loop, on which leases depend.

Work is measured by the clock, since one row can cost a microsecond or many milliseconds.
"""

import asyncio
import heapq
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from itertools import islice
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

TURN_S = 0.004
PAGE_ROWS = 1_000

_TURNS_BEFORE_QUEUEING = 4
_SORTED_AT_ONCE = 16_000


class Pacer:
    """One query's. Those that run long share `queue`, so that the loop's turn stays short however
    many of them there are."""

    def __init__(self, queue: asyncio.Lock) -> None:
        self._queue = queue
        self._turns = 0
        self._turn_ends_s = perf_counter() + TURN_S

    def is_due(self) -> bool:
        return perf_counter() > self._turn_ends_s

    async def pause(self) -> None:
        self._turns += 1
        if self._turns > _TURNS_BEFORE_QUEUEING:
            async with self._queue:
                await asyncio.sleep(0)
        else:
            await asyncio.sleep(0)
        self._turn_ends_s = perf_counter() + TURN_S

    async def paged(self, items: Iterable[T]) -> AsyncGenerator[list[T], None]:
        """For items that are each quick to make."""
        rest = iter(items)
        while page := list(islice(rest, PAGE_ROWS)):
            yield page
            if self.is_due():
                await self.pause()

    async def collect(self, items: Iterable[T]) -> list[T]:
        collected: list[T] = []
        for item in items:
            collected.append(item)
            if self.is_due():
                await self.pause()
        return collected

    async def sort(self, items: list[T], key: Callable[[T], Any]) -> Iterator[T]:
        """Stable. It sorts short runs, and merges them as the result is read."""
        runs = []
        for start in range(0, len(items), _SORTED_AT_ONCE):
            runs.append(sorted(items[start : start + _SORTED_AT_ONCE], key=key))
            if self.is_due():
                await self.pause()
        return iter(runs[0]) if len(runs) == 1 else iter(heapq.merge(*runs, key=key))
