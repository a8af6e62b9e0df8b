"""Read-only transactions."""

from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import aclosing

from msgspec.structs import replace

from truespan.placement.database import Database
from truespan.placement.proxy import Direction
from truespan.storage.spans import Span, from_key
from truespan.tablet.protocol import Fragment, Page, SnapshotRead, StaleCatalog
from truespan.tablet.writes import Row
from truespan.transaction.context import GatewayContext
from truespan.transaction.reader import fetched_pages

_REROUTES = 20


class Snapshot:
    """It holds nothing anywhere, so it needs no ending, and any gateway can carry it on."""

    def __init__(
        self, context: GatewayContext, database: Database, timestamp_ns: int, direction: Direction
    ) -> None:
        self.database = database
        self.timestamp_ns = timestamp_ns
        self.rows_read = 0
        self.before_page: Callable[[], Awaitable[None]] | None = None
        self._context = context
        self._direction = direction

    def now_ns(self) -> int:
        return self.timestamp_ns

    async def scan(
        self, spans: Sequence[Span], limit: int | None = None
    ) -> AsyncIterator[list[Row]]:
        async with aclosing(self._pages(spans, limit, None)) as read:
            async for _, page in read:
                yield page.rows

    def evaluate(
        self, spans: Sequence[Span], fragment: Fragment
    ) -> AsyncGenerator[tuple[bytes, Page], None]:
        """Runs a fragment at the tablets. Each page comes with the key that it starts from."""
        return self._pages(spans, fragment.max_results, fragment)

    async def _pages(
        self, spans: Sequence[Span], limit: int | None, fragment: Fragment | None
    ) -> AsyncGenerator[tuple[bytes, Page], None]:
        """It follows rows that move. `StaleCatalog` means that the schema was not the right one."""
        done_before, reroutes = b"", 0
        while True:
            routes = self.database

            async def fetch(group: int, part: list[Span], max_rows: int) -> Page:
                if self.before_page is not None:
                    await self.before_page()
                guard, work = routes.guard(group), fragment  # noqa: B023
                request = SnapshotRead(group, guard, part, max_rows, self.timestamp_ns, False, work)
                page = await self._context.leaders.read(request, self._direction)
                self.rows_read += page.output.rows_read if page.output else len(page.rows)
                return page

            try:
                rest = from_key(spans, done_before) if done_before else spans
                async for covered, page in fetched_pages(routes, rest, limit, fetch):
                    done_before, reroutes = covered[-1][1] if covered else done_before, 0
                    if page.rows or page.output:
                        yield covered[0][0], page
                    if fragment and fragment.max_results and page.output:
                        left = fragment.max_results - page.output.results
                        fragment = replace(fragment, max_results=left or None)
                return
            except StaleCatalog:
                self._context.forget_database(routes.name)
                fresh = await self._context.database_at(routes.name, self.timestamp_ns)
                reroutes += 1
                if (fresh.id, fresh.version) != (routes.id, routes.version) or reroutes > _REROUTES:
                    raise
                self.database = fresh
