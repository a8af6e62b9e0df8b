"""Read-only transactions."""

from collections.abc import AsyncIterator, Sequence

from truespan.storage.spans import Span
from truespan.tablet.protocol import SNAPSHOT_READ, Page, SnapshotRead, StaleCatalog
from truespan.tablet.writes import Row
from truespan.transaction.context import GatewayContext
from truespan.transaction.database import Database
from truespan.transaction.reader import pages


class Snapshot:
    """It holds nothing anywhere, so it needs no ending, and any gateway can carry it on."""

    def __init__(self, context: GatewayContext, database: Database, timestamp_ns: int) -> None:
        self.database = database
        self.timestamp_ns = timestamp_ns
        self._context = context

    def now_ns(self) -> int:
        return self.timestamp_ns

    async def scan(
        self, spans: Sequence[Span], limit: int | None = None
    ) -> AsyncIterator[list[Row]]:
        async for _, rows in pages(self.database, spans, limit, self._fetch):
            if rows:
                yield rows

    async def _fetch(self, group: int, spans: list[Span], max_rows: int) -> Page:
        request = SnapshotRead(group, self.database.guard, spans, max_rows, self.timestamp_ns)
        try:
            return await self._context.leaders.call(SNAPSHOT_READ, request)
        except StaleCatalog:
            self._context.forget_database(self.database.name)
            raise
