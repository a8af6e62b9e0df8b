"""Going through a table's rows a batch at a time, without locks."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable

from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.schema.reads import closing
from truespan.schema.recent import decode_schema
from truespan.storage.spans import Span, point
from truespan.tablet.protocol import StaleCatalog
from truespan.tablet.writes import Row
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway
from truespan.transaction.read_write import ReadWriteTransaction

BATCH_ROWS = 128
"""Few enough that a writer never waits long for the transaction that visits them."""
_STALE_PAUSE_S = 0.05


async def batches(
    gateway: Gateway, database: Database, span: Span, size: int | None = None
) -> AsyncIterator[list[Row]]:
    """Each is read at its own present, since a walk may outlast the retention."""
    (start, end), size = span, size or BATCH_ROWS
    while True:
        current = _same(await gateway.catalog.database(database.name), database)
        snapshot = gateway.snapshot(current, gateway.strong_timestamp())
        try:
            async with closing(snapshot.scan([(start, end)], size)) as pages:
                rows = (await anext(pages, []))[:size]
        except StaleCatalog:
            await asyncio.sleep(_STALE_PAUSE_S)
            continue
        if not rows:
            return
        yield rows
        start = point(rows[-1][0])[1]
        await asyncio.sleep(0)


async def transact(
    gateway: Gateway,
    database: Database,
    work: Callable[[ReadWriteTransaction, Schema], Awaitable[object]],
) -> None:
    """Runs `work`, which commits, under whatever the schema is by then."""

    async def attempt(transaction: ReadWriteTransaction) -> None:
        await work(transaction, decode_schema(_same(transaction.database, database).schema))

    await gateway.run(database.name, attempt)


async def read_locked(transaction: ReadWriteTransaction, spans: list[Span]) -> list[Row]:
    return [row async for page in transaction.scan(spans) for row in page]


def _same(found: Database, known: Database) -> Database:
    if found.id != known.id:
        raise DatabaseNotFound(known.name)
    return found
