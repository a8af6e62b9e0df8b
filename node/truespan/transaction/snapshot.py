"""Read-only transactions."""

from collections.abc import AsyncIterator, Awaitable, Sequence

from truespan.placement.database import Database
from truespan.placement.proxy import Direction
from truespan.storage.spans import Span, from_key
from truespan.tablet.protocol import Page, SnapshotRead, StaleCatalog
from truespan.tablet.writes import Row
from truespan.transaction.context import GatewayContext
from truespan.transaction.reader import pages

_REROUTES = 20


class Snapshot:
    """It holds nothing anywhere, so it needs no ending, and any gateway can carry it on."""

    def __init__(
        self, context: GatewayContext, database: Database, timestamp_ns: int, direction: Direction
    ) -> None:
        self.database = database
        self.timestamp_ns = timestamp_ns
        self._context = context
        self._direction = direction

    def now_ns(self) -> int:
        return self.timestamp_ns

    async def scan(
        self, spans: Sequence[Span], limit: int | None = None
    ) -> AsyncIterator[list[Row]]:
        """It follows rows that move. `StaleCatalog` means that the schema was not the right one."""
        done_before, reroutes = b"", 0
        while True:
            routes = self.database

            def fetch(group: int, part: list[Span], max_rows: int) -> Awaitable[Page]:
                guard = routes.guard(group)  # noqa: B023
                request = SnapshotRead(group, guard, part, max_rows, self.timestamp_ns)
                return self._context.leaders.read(request, self._direction)

            try:
                rest = from_key(spans, done_before) if done_before else spans
                async for covered, rows in pages(routes, rest, limit, fetch):
                    done_before, reroutes = covered[-1][1] if covered else done_before, 0
                    if rows:
                        yield rows
                return
            except StaleCatalog:
                self._context.forget_database(routes.name)
                fresh = await self._context.database_at(routes.name, self.timestamp_ns)
                reroutes += 1
                if (fresh.id, fresh.version) != (routes.id, routes.version) or reroutes > _REROUTES:
                    raise
                self.database = fresh
