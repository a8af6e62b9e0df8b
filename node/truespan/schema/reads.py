"""Reading rows by key, from a table or from one of its indexes."""

import asyncio
import functools
import heapq
import itertools
import struct
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound, Unimplemented
from truespan.placement.database import Database
from truespan.schema.layout import Key, Layout, Values, index_layout_of, layout_of
from truespan.schema.model import Column, Index, Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP
from truespan.storage import spans
from truespan.storage.spans import Span
from truespan.tablet.writes import Row
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

T = TypeVar("T")

_SPANS_PER_TURN = 2_000
_ROWS_GIVEN = struct.Struct(">Q")
"""A position is this, and then the stored key to go on from."""


@dataclass(frozen=True, slots=True)
class KeyRange:
    """In the table's own order. Either bound may be the first few values of a key, or none."""

    start: Key = ()
    end: Key = ()
    start_closed: bool = True
    end_closed: bool = True

    def span(self, layout: Layout) -> Span:
        return layout.span_between(self.start, self.start_closed, self.end, self.end_closed)


@dataclass(frozen=True, slots=True)
class KeySet:
    keys: Sequence[Key] = ()
    ranges: Sequence[KeyRange] = ()
    all: bool = False

    @property
    def covering_ranges(self) -> Sequence[KeyRange]:
        return [KeyRange()] if self.all else self.ranges

    def check(self, table: Table) -> None:
        bounds = [bound for each in self.ranges for bound in (each.start, each.end)]
        wrong = [key for key in self.keys if len(key) != len(table.key)]
        if wrong := wrong + [bound for bound in bounds if len(bound) > len(table.key)]:
            raise FailedPrecondition(
                f"Wrong number of key parts for {table.name}. "
                f"Expected {len(table.key)} key parts, found {len(wrong[0])}."
            )
        if any(COMMIT_TIMESTAMP in key for key in (*self.keys, *bounds)):
            raise InvalidArgument(f"{COMMIT_TIMESTAMP.value} cannot be used in a key set")

    def spans(self, layout: Layout) -> list[Span]:
        self.check(layout.table)
        ranges = [each.span(layout) for each in self.covering_ranges]
        return spans.normalize([*map(layout.span, self.keys), *ranges])


@asynccontextmanager
async def closing(pages: AsyncIterator[T]) -> AsyncIterator[AsyncIterator[T]]:
    """Ends a scan when its consumer stops, rather than when the garbage collector finds it."""
    try:
        yield pages
    finally:
        if isinstance(pages, AsyncGenerator):
            await pages.aclose()


class KeyedRead:
    """Some columns of a table, in the order of its primary key or of one of its indexes."""

    def __init__(
        self,
        database: Database,
        schema: Schema,
        table: str,
        columns: Sequence[str],
        index: str = "",
    ) -> None:
        base = schema.table(table)
        self.columns = [base.column(name) for name in columns]
        self._index = _index_of(schema, base, index, self.columns) if index else None
        if not columns:
            raise InvalidArgument(f"No columns were specified for the read of table {table}")
        if self._index:
            self.layout: Layout = index_layout_of(database, schema, self._index)
        else:
            self.layout = layout_of(database, schema, base)
            if virtual := next((each for each in self.columns if each.is_virtual), None):
                raise Unimplemented(
                    f"A Read of {virtual.name}, a generated column that is not stored, is not "
                    "supported by Truespan. Use a query"
                )
        self.decode = self.layout.page_decoder(self.columns)

    async def spans(self, key_set: KeySet) -> list[Span]:
        """Sorted and disjoint. A key set may be huge, so it is sorted in slices and then merged."""
        if self._index is None and len(key_set.keys) + len(key_set.ranges) <= _SPANS_PER_TURN:
            return key_set.spans(self.layout)
        slices: list[list[Span]] = []
        for part in self._slices(key_set):
            if slices:
                await asyncio.sleep(0)
            slices.append(part.spans(self.layout))
        if len(slices) == 1:
            return slices[0]
        in_order = heapq.merge(*slices)
        merged: list[Span] = []
        while following := list(itertools.islice(in_order, _SPANS_PER_TURN)):
            merged[-1:] = spans.normalize([*merged[-1:], *following])
            await asyncio.sleep(0)
        return merged

    def _slices(self, key_set: KeySet) -> Iterator[KeySet]:
        keys, ranges = key_set.keys, key_set.ranges
        for first in range(0, max(len(keys), len(ranges), 1), _SPANS_PER_TURN):
            last = first + _SPANS_PER_TURN
            whole = [key for key in keys[first:last] if not self._is_index_prefix(key)]
            partial = [KeyRange(key, key) for key in keys[first:last] if self._is_index_prefix(key)]
            yield KeySet(whole, [*ranges[first:last], *partial], key_set.all)

    def _is_index_prefix(self, key: Key) -> bool:
        """A key of an index need not go on to the table's, and then it names every such entry."""
        return bool(self._index and len(self._index.key) <= len(key) < len(self.layout.table.key))


def _index_of(schema: Schema, table: Table, name: str, columns: Sequence[Column]) -> Index:
    if (index := schema.find_index(name)) is None or index.managed:
        raise NotFound(f"Index not found on table {table.name}: {name}")
    if index.table_id != table.id:
        raise FailedPrecondition(f"Index {index.name} is not an index of table {table.name}")
    for column in columns:
        if column.id not in table.entries(index).columns_by_id:
            raise NotFound(
                f"Index {index.name} does not hold column {column.name}. A read through an index "
                "can have only its key columns, the table's, and those of its STORING clause"
            )
    return index


class Reading:
    """One run of a read. From a `position` it goes on at the next key, and reads no row again."""

    def __init__(
        self,
        read: KeyedRead,
        reader: Reader,
        wanted: Sequence[Span],
        limit: int = 0,
        position: bytes = b"",
        exclusive: bool = False,
    ) -> None:
        """As in the API, a limit of zero is no limit."""
        if limit < 0:
            raise InvalidArgument(f"The limit of a read must not be negative: {limit}")
        self._decode = read.decode
        self._scan: Callable[[Sequence[Span], int | None], AsyncIterator[list[Row]]] = reader.scan
        if exclusive and isinstance(reader, ReadWriteTransaction):
            self._scan = functools.partial(reader.scan, exclusive=True)
        self._wanted = wanted
        self._given_earlier: int = _ROWS_GIVEN.unpack_from(position)[0] if position else 0
        self._remaining = max(0, limit - self._given_earlier) if limit else None
        self._start_key = position[_ROWS_GIVEN.size :]
        self._page: list[Row] = []
        self._page_rows = 0
        self._rows_before_page = 0

    async def pages(self) -> AsyncGenerator[list[Values], None]:
        """Rows in key order, each once."""
        for first in range(0, len(self._wanted), _SPANS_PER_TURN):
            if self._remaining == 0:
                return
            if first:
                await asyncio.sleep(0)
            wanted = spans.from_key(self._wanted[first : first + _SPANS_PER_TURN], self._start_key)
            async with closing(self._scan(wanted, self._remaining)) as pages:
                async for page in pages:
                    if rows := self._rows_of(page):
                        yield rows
                    if self._remaining == 0:
                        return

    def position_after(self, rows: int) -> bytes:
        """Where to go on after this run's first `rows`, which reach at least to its latest page."""
        given = _ROWS_GIVEN.pack(self._given_earlier + rows)
        own = self._page
        if len(own) > self._page_rows:  # Other tables' rows are interleaved with them.
            own = [row for row in own if self._decode([row])]
        if (at := rows - self._rows_before_page) < len(own):
            return given + own[at][0]
        return given + (spans.point(own[-1][0])[1] if own else self._start_key)

    def _rows_of(self, page: list[Row]) -> list[Values]:
        if rows := self._decode(page):
            self._rows_before_page += self._page_rows
            self._page, self._page_rows = page, len(rows)
        if self._remaining is not None:
            rows = rows[: self._remaining]
            self._remaining -= len(rows)
        return rows
