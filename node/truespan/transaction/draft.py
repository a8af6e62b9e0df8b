"""Writes that join a transaction all together or not at all, and are seen until then only here."""

import asyncio
from bisect import bisect_left
from collections.abc import AsyncGenerator, Iterable, Sequence
from contextlib import aclosing
from itertools import islice
from operator import itemgetter

from truespan.storage.spans import Span, from_key, normalize, point
from truespan.tablet.writes import Row
from truespan.transaction.buffer import WriteLog
from truespan.transaction.read_write import ReadWriteTransaction

_SPANS_PER_FETCH = 2_000
_MAX_KEPT_BYTES = 128 << 20
_ROW_OVERHEAD_BYTES = 200


class Draft(WriteLog):
    def __init__(self, transaction: ReadWriteTransaction) -> None:
        super().__init__()
        self._transaction = transaction
        self._fetched: dict[Span, list[Row]] = {}
        """As the transaction has them, under locks that keep them so."""
        self._kept_bytes = 0

    async def prefetch(self, spans: Iterable[Span], exclusive: bool = False) -> None:
        """Reads in a few round trips what would take one each. Past a budget it does nothing."""
        rest = iter(spans)
        while self._kept_bytes < _MAX_KEPT_BYTES:
            some = list(islice(rest, _SPANS_PER_FETCH))
            if missing := [span for span in some if span not in self._fetched]:
                await self._fetch(missing, exclusive)
            if len(some) < _SPANS_PER_FETCH:
                return
            await asyncio.sleep(0)

    async def get(self, key: bytes) -> bytes | None:
        if (rows := self._fetched.get(point(key))) is None:
            rows = [row async for page in self._transaction.scan([point(key)]) for row in page]
        if self._overlaid < len(self.writes):
            await self.catch_up()
        return self._overlay.cells_at(key, rows[0][1] if rows else None)

    async def scan(self, spans: Sequence[Span]) -> AsyncGenerator[list[Row], None]:
        """Pages of rows, in no order from one span to the next. The spans must not overlap."""
        await self.catch_up()
        missing = []
        for span in spans:
            if (rows := self._fetched.get(span)) is None:
                missing.append(span)
            else:
                async for page in self.over([span], rows):
                    yield page
        for first in range(0, len(missing), _SPANS_PER_FETCH):
            rest = normalize(missing[first : first + _SPANS_PER_FETCH])
            async with aclosing(self._transaction.scan(rest)) as stored:
                async for rows in stored:
                    stop = rows[-1][0] + b"\x00"
                    covered = [(start, min(end, stop)) for start, end in rest if start < stop]
                    rest = from_key(rest, stop)
                    async for page in self.over(covered, rows):
                        yield page
            async for page in self.over(rest, []):
                yield page

    async def _fetch(self, spans: list[Span], exclusive: bool) -> None:
        rows: list[Row] = []
        async with aclosing(self._transaction.scan(spans, exclusive=exclusive)) as stored:
            async for page in stored:
                rows += page
                self._kept_bytes += sum([len(cells) + _ROW_OVERHEAD_BYTES for _, cells in page])
                if self._kept_bytes >= _MAX_KEPT_BYTES:
                    return
        for span in spans:
            first, last = (bisect_left(rows, bound, key=itemgetter(0)) for bound in span)
            self._fetched[span] = rows[first:last]
