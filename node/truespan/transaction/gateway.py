"""The one entry to transactions for the layers above."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from truespan.errors import Aborted, OutcomeUnknown
from truespan.placement.database import Database, Schemas
from truespan.placement.keeper import Keeper
from truespan.placement.peers import Peers
from truespan.placement.proxy import LocationProxy
from truespan.placement.roster import RosterCopy
from truespan.tablet.context import Context
from truespan.tablet.protocol import StaleCatalog, Verdict
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.transaction.catalog import Catalog
from truespan.transaction.commit import recover
from truespan.transaction.context import GatewayContext, GatewayMetrics
from truespan.transaction.counters import Counter, Counters
from truespan.transaction.identifier import TransactionId
from truespan.transaction.placing import Placing
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.records import RecordStore
from truespan.transaction.transactions import Transactions

T = TypeVar("T")


class Gateway(Transactions):
    def __init__(
        self,
        server: Context,
        proxy: LocationProxy,
        peers: Peers,
        roster: RosterCopy,
        keeper: Keeper,
        schemas: Schemas,
    ) -> None:
        context = GatewayContext(
            server.truetime,
            proxy,
            server.tasks,
            GatewayMetrics(server.runtime.metrics),
            lambda name: self.catalog.distrust(name),
            lambda name, timestamp_ns: self.catalog.database_at(name, timestamp_ns),
            Counters(self._reserve),
        )
        super().__init__(context, server.rpc, server.runtime)
        self.catalog: Catalog = Catalog(self, server.rpc, peers, roster, schemas)
        self.records = RecordStore(self)
        self.placing = Placing(keeper, self.catalog, schemas, server.truetime)

    async def run(self, name: str, work: Callable[[ReadWriteTransaction], Awaitable[T]]) -> T:
        """Runs `work`, which commits, in the named database, again each time that it is aborted."""
        return await self.retry(lambda: self.catalog.database(name), work)

    async def outcome(self, database: Database, id: TransactionId) -> int:
        """The commit timestamp of a transaction not held here. If it has none, it is aborted."""
        current = await self.catalog.database(database.name, refresh=True)
        groups = sorted({ROOT_GROUP, *database.arrivals, *current.arrivals})
        outcome = await recover(self._context.leaders, id, groups)
        if outcome.verdict is not Verdict.COMMITTED:
            raise outcome.error()
        return outcome.timestamp_ns

    async def _reserve(self, known: Database, counter: Counter, count: int) -> range:
        async def database() -> Database:
            current = await self.catalog.database(known.name)
            if (current.id, current.version) != (known.id, known.version):
                raise StaleCatalog("Transaction was aborted: the schema has changed")
            return current

        async def reserve(transaction: ReadWriteTransaction) -> range:
            first = await counter.read(transaction.scan([counter.span], exclusive=True))
            taken = counter.range_from(first, count)
            transaction.write([counter.set_to(taken.stop)])
            await transaction.commit()
            return taken

        # Whoever waits for the numbers may hold locks, so this must not queue behind its waiters.
        try:
            return await self.retry(database, reserve, urgent=True)
        except OutcomeUnknown as error:  # At worst some numbers are never used.
            raise Aborted(f"Transaction was aborted: a sequence did not advance: {error}") from None
