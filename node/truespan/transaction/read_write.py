"""Read-write transactions."""

import asyncio
import contextlib
import functools
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Sequence

from truespan.errors import Aborted, FailedPrecondition, OutcomeUnknown, TruespanError
from truespan.placement.database import Database
from truespan.placement.proxy import NEARBY
from truespan.storage.spans import Span
from truespan.tablet.protocol import (
    LOCKING_READ,
    MAX_TRANSACTION_NS,
    LockingRead,
    Outcome,
    Page,
    Verdict,
)
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.tablet.writes import Charter, Patch, Put, Row, RowWrite
from truespan.transaction.buffer import WriteBuffer
from truespan.transaction.commit import Share, commit, recover, release
from truespan.transaction.context import GatewayContext
from truespan.transaction.identifier import TransactionId
from truespan.transaction.reader import fetched_pages
from truespan.transaction.snapshot import Snapshot


class ReadWriteTransaction:
    """It must end in `commit` or `rollback`: its locks are kept for as long as it runs."""

    def __init__(self, context: GatewayContext, database: Database, id: TransactionId) -> None:
        self.id = id
        self.database = database
        self.mutation_count = self.size_bytes = 0
        """What its writes come to, as the layer above reckons them."""
        self.counters = context.counters
        self._context = context
        self._shares: defaultdict[int, Share] = defaultdict(Share)
        self._buffer = WriteBuffer(database.location, self._shares)
        self._not_before_ns = 0
        self._reads_in_flight = 0
        self._aborted: Outcome | None = None
        self._committing: asyncio.Task[Outcome | OutcomeUnknown] | None = None
        context.running[id.key] = self._wounded

    def now_ns(self) -> int:
        return self._context.truetime.now().latest

    async def scan(
        self, spans: Sequence[Span], limit: int | None = None, *, exclusive: bool = False
    ) -> AsyncGenerator[list[Row], None]:
        """Locks the spans, absent rows included, and sees its own writes.

        The locks are shared with other readers, unless they are `exclusive`.
        """
        self._check_open()
        await self._buffer.catch_up()
        fetch = functools.partial(self._fetch, exclusive=exclusive)
        async for covered, page in fetched_pages(self.database, spans, limit, fetch):
            if self._buffer.writes:
                async for rows in self._buffer.over(covered, page.rows):
                    yield rows
            elif page.rows:
                yield page.rows

    def outside(self) -> Snapshot:
        """The present, read with no locks and without this transaction's writes."""
        return Snapshot(self._context, self.database, self.now_ns(), NEARBY)

    def write(self, writes: Iterable[RowWrite]) -> int:
        """Buffers them, and returns the index that `ExpectationFailed` would give for the first."""
        self._check_open()
        first = len(self._buffer.writes)
        self._buffer.writes += writes
        return first

    def recharter(self, group: int, charter: Charter) -> None:
        self._check_open()
        self._shares[group].add(len(self._buffer.writes), charter)

    def commit_after(self, timestamp_ns: int) -> None:
        """Has the commit timestamp be above one that is no later than `now_ns`."""
        self._not_before_ns = max(self._not_before_ns, timestamp_ns + 1)

    async def lock(self, group: int, span: Span) -> None:
        """Keeps writers out of a span of some group, whichever database it is in."""
        await self._fetch(group, [span], 0)

    @contextlib.asynccontextmanager
    async def doubting_errors(self) -> AsyncIterator[None]:
        """Raises `Aborted` in place of any other error, if a lock has been lost unnoticed.

        One group's rows may then have been read before another commit and the next group's after,
        and a constraint can seem broken in such a state that never was.
        """
        try:
            yield
        except TruespanError:
            read = [group for group, share in self._shares.items() if share.ticket]
            if len(read) > 1 and self._committing is None:
                for group in read:
                    await self._fetch(group, [], 0)
            raise

    async def commit(self) -> int:
        """Returns the commit timestamp, once it has passed. It can be cancelled, and called again.

        Only `OutcomeUnknown` leaves it open whether the transaction committed.
        """
        if self._committing is None:
            await self._buffer.route(self._context.truetime.now().earliest)
        if self._committing is None:  # Unless another call got there meanwhile.
            self._begin_commit()
        elif self._committing.done() and isinstance(self._committing.result(), OutcomeUnknown):
            self._committing = self._context.tasks.spawn(self._settle(first_try=False))
        assert self._committing is not None
        outcome = await asyncio.shield(self._committing)
        if isinstance(outcome, OutcomeUnknown):
            raise OutcomeUnknown(*outcome.args)
        if outcome.verdict is not Verdict.COMMITTED:
            raise outcome.error()
        return outcome.timestamp_ns

    def rollback(self) -> None:
        """Does nothing once a commit has begun."""
        if self._committing is None and self._aborted is None:
            self._end(Outcome(Verdict.ABORTED, reason="Transaction was rolled back"))

    def _begin_commit(self) -> None:
        if self._reads_in_flight:
            self._abort(Aborted("Transaction was aborted: it was still reading when it committed"))
        self._check_open()
        if self._context.truetime.now().earliest > self.id.began_ns + MAX_TRANSACTION_NS:
            self._abort(Aborted("Transaction was aborted: it ran for more than an hour"))
            self._check_open()
        for group, share in self._shares.items():
            if group != ROOT_GROUP and any(isinstance(each, Put | Patch) for each in share.writes):
                self._context.leaders.check_room(group)
        if not self._shares:
            self._shares[ROOT_GROUP] = Share()
        self._committing = self._context.tasks.spawn(self._settle(first_try=True))

    async def _settle(self, first_try: bool) -> Outcome | OutcomeUnknown:
        context, shares = self._context, self._shares
        try:
            if first_try:
                outcome = await commit(
                    context.leaders, self.id, self.database, shares, self._not_before_ns
                )
            else:
                outcome = await recover(context.leaders, self.id, shares)
        except TruespanError as error:
            return OutcomeUnknown(str(error))
        finally:
            context.running.pop(self.id.key, None)
        if outcome.verdict is Verdict.COMMITTED:
            metrics = context.metrics
            (metrics.two_phase_commits if len(shares) > 1 else metrics.one_phase_commits).inc()
        elif outcome.verdict is not Verdict.FORGOTTEN:
            context.metrics.aborts.inc()
            self._end(outcome)
        return outcome

    async def _fetch(
        self, group: int, spans: list[Span], max_rows: int, exclusive: bool = False
    ) -> Page:
        self._check_open()
        share = self._shares[group]
        request = LockingRead(
            group, self.database.guard(group), spans, max_rows, self.id, share.ticket, exclusive
        )
        self._reads_in_flight += 1
        try:
            page = await self._context.leaders.call(LOCKING_READ, request)
            if share.ticket not in (None, page.ticket):
                raise Aborted("Transaction was aborted: it lost its locks between two reads")
        except Aborted as error:
            self._abort(error)
            raise
        finally:
            self._reads_in_flight -= 1
        share.ticket = page.ticket
        self._check_open()
        return page

    def _check_open(self) -> None:
        if self._committing is not None:
            raise FailedPrecondition("The transaction has already been committed")
        if self._aborted is not None:
            raise self._aborted.error()

    def _wounded(self) -> None:
        self._abort(Aborted("Transaction was aborted: an older transaction needed its locks"))

    def _abort(self, error: Aborted) -> None:
        if self._committing is None and self._aborted is None:
            self._context.metrics.aborts.inc()
            self._end(Outcome.of_failure(error))

    def _end(self, failure: Outcome) -> None:
        context, self._aborted = self._context, failure
        context.running.pop(self.id.key, None)
        if failure.verdict is Verdict.STALE_CATALOG:
            context.forget_database(self.database.name)
        for group in self._shares:
            context.tasks.spawn(release(context.leaders, group, self.id.key))
