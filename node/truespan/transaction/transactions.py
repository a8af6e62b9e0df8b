"""Starts transactions, retries them, and answers for them when leaders ask."""

from collections.abc import Awaitable, Callable
from random import Random
from typing import TypeVar

from truespan.errors import Aborted
from truespan.runtime.clock import MICROSECOND_NS, SECOND_NS
from truespan.runtime.rpc import Rpc, ServerId
from truespan.tablet.protocol import IS_RUNNING, WOUNDED
from truespan.transaction.context import GatewayContext
from truespan.transaction.database import Database
from truespan.transaction.identifier import TransactionId
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.snapshot import Snapshot

T = TypeVar("T")

_RETRY_FOR_NS = 60 * SECOND_NS


class Transactions:
    def __init__(self, context: GatewayContext, rpc: Rpc, random: Random) -> None:
        self.truetime = context.truetime
        self._context = context
        self._me = rpc.me
        self._random = random
        rpc.serve(IS_RUNNING, self._is_running)
        rpc.on(WOUNDED, self._wounded)

    def strong_timestamp(self) -> int:
        """Above every commit that has been acknowledged, in whole microseconds as commits are."""
        return -(-self.truetime.now().latest // MICROSECOND_NS) * MICROSECOND_NS

    def snapshot(self, database: Database, timestamp_ns: int) -> Snapshot:
        return Snapshot(self._context, database, timestamp_ns)

    def begin(
        self, database: Database, previous: TransactionId | None = None
    ) -> ReadWriteTransaction:
        """A retry keeps the age of its `previous` attempt, so that in the end it is the oldest."""
        age_ns = previous.age_ns if previous else None
        id = TransactionId.begin(self._me, self.truetime.now().latest, self._random, age_ns)
        return ReadWriteTransaction(self._context, database, id)

    async def retry(
        self,
        database: Callable[[], Awaitable[Database]],
        work: Callable[[ReadWriteTransaction], Awaitable[T]],
    ) -> T:
        """Runs `work`, which commits, again each time that it is aborted."""
        previous = None
        while True:
            transaction = self.begin(await database(), previous)
            previous = transaction.id
            try:
                return await work(transaction)
            except Aborted:
                if self.truetime.after(previous.age_ns + _RETRY_FOR_NS):
                    raise
            finally:
                transaction.rollback()

    async def _is_running(self, key: bytes) -> bool:
        return key in self._context.running

    def _wounded(self, _leader: ServerId, key: bytes) -> None:
        if abort := self._context.running.get(key):
            abort()
