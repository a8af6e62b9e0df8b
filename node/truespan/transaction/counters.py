"""Counters that never give a number twice, whatever crashes.

A counter is a row. A gateway reserves a range of it in a transaction of its own, and hands the
numbers out from memory. What it has not handed out when it stops is lost.
"""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import NamedTuple

from msgspec.msgpack import decode, encode

from truespan.errors import FailedPrecondition
from truespan.placement.database import Database
from truespan.storage.spans import Span, point
from truespan.tablet.writes import Put, Row

_END = (1 << 63) - 1
_MAX_STOCKS = 10_000


class Counter(NamedTuple):
    key: bytes
    cell: int
    """It holds the first number that nobody has reserved."""
    start: int

    @property
    def span(self) -> Span:
        return point(self.key)

    async def read(self, scan: AsyncIterator[list[Row]]) -> int | None:
        """From a scan of `span`. None if it has never been used."""
        rows = [decode(cells, type=dict[int, int]) async for page in scan for _, cells in page]
        return rows[0][self.cell] if rows else None

    def range_from(self, stored: int | None, count: int) -> range:
        first = max(stored or 0, self.start)
        if first >= _END:
            raise FailedPrecondition("The sequence has no values left")
        return range(first, min(first + count, _END))

    def set_to(self, number: int) -> Put:
        return Put(self.key, encode({self.cell: number}))


class _Stock:
    def __init__(self) -> None:
        self.numbers: Iterator[int] = iter(())
        self.deliveries = 0
        self.refilling = asyncio.Lock()


class Counters:
    def __init__(self, reserve: Callable[[Database, Counter, int], Awaitable[range]]) -> None:
        self._reserve = reserve
        self._stocks: OrderedDict[bytes, _Stock] = OrderedDict()

    def take(self, counter: Counter) -> int | None:
        """None if this gateway has run out, until a `refill`."""
        stock = self._stocks.get(counter.key)
        return next(stock.numbers, None) if stock else None

    async def refill(self, database: Database, counter: Counter, count: int) -> None:
        """Those who ask at the same time share one reservation, so they may run out again."""
        stock = self._stocks.setdefault(counter.key, _Stock())
        self._stocks.move_to_end(counter.key)
        if len(self._stocks) > _MAX_STOCKS:
            self._stocks.popitem(last=False)
        seen = stock.deliveries
        async with stock.refilling:
            if stock.deliveries == seen:
                stock.numbers = iter(await self._reserve(database, counter, count))
                stock.deliveries += 1
