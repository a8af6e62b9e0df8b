"""Reading a table or an index."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial
from itertools import compress

from truespan.schema.layout import IndexLayout, Layout, Values
from truespan.schema.model import Column
from truespan.schema.reads import closing
from truespan.sql.algebra import Expression, Variable, variables_in
from truespan.sql.execute.fragments import Grouping, Program
from truespan.sql.execute.key_spans import KeySpans
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.rows import compile_test, compile_values
from truespan.sql.execute.run import Run
from truespan.sql.execute.wording import worded
from truespan.storage.spans import Span, intersect, is_point
from truespan.tablet.protocol import Fragment, Output
from truespan.tablet.writes import Row
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.snapshot import Snapshot

_SPANS_AT_A_TIME = 2_000
_CELLS_AT_A_TIME = 20_000


@dataclass(frozen=True, slots=True)
class Extent:
    """Where a scan reads."""

    layout: Layout
    spans: KeySpans
    order: Sequence[Variable]
    """The key's columns, but for those that have one value throughout."""
    exclusive: bool
    """Whether it takes exclusive locks, if it takes any."""
    is_for_update: bool


class Scan(Operator):
    """In key order. A snapshot has the tablets test `conditions`, which must be portable."""

    def __init__(
        self,
        extent: Extent,
        columns: Sequence[tuple[Variable, Column]],
        conditions: Sequence[Expression],
        outputs: Sequence[Variable],
    ) -> None:
        super().__init__(outputs, (), conditions)
        self.name = "Index Scan" if isinstance(extent.layout, IndexLayout) else "Table Scan"
        self.extent = extent
        self.sources = (self,)
        read = {*outputs, *variables_in(*conditions)}
        self._columns = [each for each in columns if each[0] in read]
        variables = [variable for variable, _ in self._columns]
        self._decode = extent.layout.page_decoder([column for _, column in self._columns])
        self._test = compile_test(conditions, variables) if conditions else None
        self._pick = compile_values(outputs, variables)
        self._program = self.program(outputs)

    def details(self) -> dict[str, str]:
        return {
            "target": self.extent.layout.table.name,
            "seek": self.extent.spans.describe() or "all keys",
            "filter": worded(self._expressions, " AND "),
            "columns": ", ".join(column.name for _, column in self._columns),
            "locks": "exclusive" if self.extent.exclusive else "",
        }

    def is_clustered_by(self, keys: Sequence[Expression]) -> bool:
        """Whether rows with the same values of these come together."""
        first = self.extent.order[: len(keys)]
        return bool(keys) and len(first) == len(keys) and all(each in keys for each in first)

    def program(self, result: Sequence[Variable] | Grouping) -> Program:
        return Program(self.extent.layout, self._columns, self._expressions, result)

    def open_with(
        self, run: Run, program: Program
    ) -> aclosing[AsyncGenerator[list[Values] | Output, None]]:
        """What the tablets made of each page with `program`, or its rows where they did not."""
        return aclosing(self._profiled(run, self._read(run, None, program), _count))

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        async with aclosing(self._read(run, wanted, self._program)) as pages:
            async for page in pages:
                yield self._program.rows_in(page) if isinstance(page, Output) else page

    async def _read(
        self, run: Run, wanted: int | None, program: Program
    ) -> AsyncGenerator[list[Values] | Output, None]:
        query, is_source = run.query, self in run.query.sources
        spans = await self.extent.spans.of(run)
        if is_source and query.within:
            spans = intersect(spans, query.within)
        fragment = None
        if isinstance(query.reader, Snapshot) and spans and (spans[1:] or not is_point(spans[0])):
            fragment = await program.fragment(run, wanted)
        for first in range(0, len(spans), _SPANS_AT_A_TIME):
            part = spans[first : first + _SPANS_AT_A_TIME]
            async with aclosing(self._fetch(run, part, wanted, fragment)) as pages:
                async for start, page in pages:
                    if run.pacer.is_due():
                        await run.pacer.pause()
                    if is_source:
                        query.mark = start
                    query.stats.rows_received += _count(page)
                    if isinstance(page, Output):
                        query.stats.rows_scanned += page.rows_read
                        if page.results:
                            yield page
                    else:
                        query.stats.rows_scanned += len(page)
                        if rows := await self._filtered(run, page):
                            yield rows

    async def _fetch(
        self, run: Run, spans: list[Span], wanted: int | None, fragment: Fragment | None
    ) -> AsyncGenerator[tuple[bytes, list[Row] | Output], None]:
        reader = run.query.reader
        if fragment is not None:
            assert isinstance(reader, Snapshot)
            async with aclosing(reader.evaluate(spans, fragment)) as evaluated:
                async for start, page in evaluated:
                    yield start, page.output or page.rows
        else:
            scan = reader.scan
            if self.extent.exclusive and isinstance(reader, ReadWriteTransaction):
                scan = partial(reader.scan, exclusive=True)
            async with closing(scan(spans, wanted)) as stored:
                async for rows in stored:
                    yield rows[0][0], rows

    async def _filtered(self, run: Run, stored: list[Row]) -> list[Values]:
        rows: list[Values] = []
        step = max(1, _CELLS_AT_A_TIME // (len(self._columns) + 1))
        for first in range(0, len(stored), step):
            some = self._decode(stored[first : first + step])
            if self._test:
                some = list(compress(some, await run.evaluate(self._test, some)))
            rows += await run.evaluate(self._pick, some)
        return rows


def _count(page: Sequence[object] | Output) -> int:
    return page.results if isinstance(page, Output) else len(page)
