"""Starts transactions, retries them, and answers for them when leaders ask."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from truespan.errors import Aborted
from truespan.placement.database import Database
from truespan.placement.proxy import NEARBY, Direction
from truespan.runtime.clock import MICROSECOND_NS, SECOND_NS
from truespan.runtime.environment import Runtime
from truespan.runtime.rpc import Rpc, ServerId
from truespan.tablet.protocol import IS_RUNNING, WOUNDED
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.transaction.context import GatewayContext
from truespan.transaction.identifier import TransactionId
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.snapshot import Snapshot
from truespan.truetime.interval import TimeUnavailable

T = TypeVar("T")

_RETRY_FOR_NS = 60 * SECOND_NS


class Transactions:
    def __init__(self, context: GatewayContext, rpc: Rpc, runtime: Runtime) -> None:
        self.truetime = context.truetime
        self._context = context
        self._me = rpc.me
        self._random = runtime.random
        self._clock = runtime.clock
        self._raw_to_present_ns: int | None = None
        rpc.serve(IS_RUNNING, self._is_running)
        rpc.on(WOUNDED, self._wounded)

    def strong_timestamp(self) -> int:
        """Above every commit that has been acknowledged, in whole microseconds as commits are."""
        return -(-self.truetime.now().latest // MICROSECOND_NS) * MICROSECOND_NS

    def present_ns(self) -> int:
        """About now, to reckon staleness from. A zone that is cut off from time can still guess."""
        try:
            present_ns = self.strong_timestamp()
        except TimeUnavailable:
            if self._raw_to_present_ns is None:
                raise
            return (
                (self._clock.raw_ns() + self._raw_to_present_ns) // MICROSECOND_NS * MICROSECOND_NS
            )
        self._raw_to_present_ns = present_ns - self._clock.raw_ns()
        return present_ns

    async def bounded_timestamp(
        self, database: Database, at_least_ns: int, direction: Direction = NEARBY
    ) -> int:
        """The newest timestamp that replicas nearby can serve at once, if that is new enough."""
        groups = [group for group in database.groups if group != ROOT_GROUP] or [ROOT_GROUP]
        safe_ns = await self._context.leaders.safe_time_ns(groups, direction)
        safe_ns = safe_ns // MICROSECOND_NS * MICROSECOND_NS
        if safe_ns >= max(at_least_ns, database.schema_ns, 1):
            return safe_ns
        return max(at_least_ns, self.strong_timestamp())

    def snapshot(
        self, database: Database, timestamp_ns: int, direction: Direction = NEARBY
    ) -> Snapshot:
        return Snapshot(self._context, database, timestamp_ns, direction)

    def begin(
        self, database: Database, previous: TransactionId | None = None, urgent: bool = False
    ) -> ReadWriteTransaction:
        """A retry keeps the age of its `previous` attempt, so that in the end it is the oldest.

        One that is `urgent` is the oldest at once, so that others do not queue behind its wait.
        """
        age_ns = 1 if urgent else previous.age_ns if previous else None
        id = TransactionId.begin(self._me, self.truetime.now().latest, self._random, age_ns)
        return ReadWriteTransaction(self._context, database, id)

    async def retry(
        self,
        database: Callable[[], Awaitable[Database]],
        work: Callable[[ReadWriteTransaction], Awaitable[T]],
        urgent: bool = False,
    ) -> T:
        """Runs `work`, which commits, again each time that it is aborted."""
        previous, give_up_ns = None, self._clock.raw_ns() + _RETRY_FOR_NS
        while True:
            transaction = self.begin(await database(), previous, urgent)
            previous = transaction.id
            try:
                return await work(transaction)
            except Aborted:
                if self._clock.raw_ns() > give_up_ns:
                    raise
            finally:
                transaction.rollback()

    async def _is_running(self, key: bytes) -> bool:
        return key in self._context.running

    def _wounded(self, _leader: ServerId, key: bytes) -> None:
        if abort := self._context.running.get(key):
            abort()
