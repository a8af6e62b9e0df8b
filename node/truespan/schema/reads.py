"""Reading rows by key."""

from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema.layout import Key, Layout, Values, layout_of
from truespan.schema.model import Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP
from truespan.storage import spans
from truespan.storage.spans import Span
from truespan.transaction.reader import Reader

T = TypeVar("T")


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


async def read_rows(
    reader: Reader,
    schema: Schema,
    table: str,
    columns: Sequence[str],
    key_set: KeySet,
    limit: int | None = None,
) -> AsyncGenerator[list[Values], None]:
    """Pages of rows in key order, each row once. As in the API, a limit of zero is no limit."""
    layout = layout_of(reader.database, schema, schema.table(table))
    if not columns:
        raise InvalidArgument(f"No columns were specified for the read of table {table}")
    if limit is not None and limit < 0:
        raise InvalidArgument(f"The limit of a read must not be negative: {limit}")
    decode = layout.page_decoder([layout.table.column(name) for name in columns])
    if not (wanted := key_set.spans(layout)):
        return
    remaining = limit or None
    async with closing(reader.scan(wanted, remaining)) as pages:
        async for page in pages:
            if rows := decode(page)[:remaining]:
                yield rows
            if remaining is not None and not (remaining := remaining - len(rows)):
                return
