"""The transaction manager: a leader's part in commits, as coordinator or as participant.

A commit in one group is two-phase commit with no participants. Whatever a coordinator answers is in
its log first, a refusal too, so that a repeated or delayed request cannot get another answer.
"""

import asyncio
from collections.abc import Coroutine
from itertools import chain
from typing import Any

from truespan.errors import Aborted, Unavailable
from truespan.runtime.clock import SECOND_NS
from truespan.tablet.commands import Abort, Change, Commit, Finish, Prepare
from truespan.tablet.context import Context
from truespan.tablet.evaluation import claims_for, evaluate
from truespan.tablet.holds import Hold, Holds
from truespan.tablet.janitor import Janitor
from truespan.tablet.locks import Mode
from truespan.tablet.protocol import (
    CommitRequest,
    FinishRequest,
    NotLeader,
    Outcome,
    PrepareRequest,
    PushRequest,
    ResolveRequest,
    Transaction,
    Verdict,
    WriteRequest,
)
from truespan.tablet.reads import Reads, check_guard, guard_spans
from truespan.tablet.state import TabletState
from truespan.tablet.sweeper import Sweeper
from truespan.tablet.tenure import Tenure
from truespan.tablet.transfers import Transfers
from truespan.tablet.writes import ExpectationFailed

_Work = dict[bytes, asyncio.Task[Outcome | None]]

_ABORTED = Outcome.of_decision(None)


class TransactionManager:
    def __init__(self, context: Context, tenure: Tenure, state: TabletState) -> None:
        self.tenure = tenure
        self._context = context
        self._state = state
        self.holds = Holds(context, tenure.leader.ballot, lambda hold: self.janitor.resolve(hold))
        self.reads = Reads(context.leaders, tenure, state, self.holds)
        self.janitor: Janitor = Janitor(context, tenure, state, self.holds, self.finish)
        self.transfers = Transfers(tenure, state, self.holds)
        self.sweeper = Sweeper(context, tenure, state, self.transfers)
        # Work outlives the call that began it, and a repeated call waits for the same work.
        self._deciding: _Work = {}
        self._preparing: _Work = {}

    def end(self) -> None:
        self.tenure.end()
        self.janitor.stop()
        self.sweeper.stop()
        self.holds.release_all()

    async def commit(self, request: CommitRequest) -> Outcome:
        self.tenure.check()
        transaction = request.transaction
        if transaction.key not in self._deciding:
            if outcome := self._state.outcome(transaction):
                return await self._after_commit_wait(outcome)
            try:
                hold = self.holds.join(transaction, request.ticket)
                if request.refusal is None:
                    work = self._commit(request, hold)
                else:
                    self.holds.release(hold)
                    work = self._abort(transaction, request.refusal)
            except Aborted as error:
                work = self._abort(transaction, Outcome.of_failure(error))
            self._begin(self._deciding, transaction.key, work)
        return await _result(self._deciding[transaction.key])

    async def prepare(self, request: PrepareRequest) -> Outcome:
        self.tenure.check()
        transaction = request.transaction
        if transaction.key not in self._preparing:
            if transaction.key in self._deciding or self._state.outcome(transaction):
                return _ABORTED
            if prepared := self._state.prepared.get(transaction.key):
                return Outcome(Verdict.PREPARED, prepared.timestamp_ns)
            try:
                hold = self.holds.join(transaction, request.ticket)
            except Aborted as error:
                return Outcome.of_failure(error)
            self._begin(self._preparing, transaction.key, self._prepare(request, hold))
        return await _result(self._preparing[transaction.key])

    async def finish(self, request: FinishRequest) -> None:
        """Returns once the transaction is not prepared here, and never will be again."""
        self.tenure.check()
        if (hold := self.holds.by_key.get(request.key)) is None:
            return
        if hold.coordinator is None:
            self.holds.abort(hold, "it was rolled back")
            return
        if request.key not in self._deciding:
            self._begin(self._deciding, request.key, self._finish(hold, request.timestamp_ns))
        await _result(self._deciding[request.key])

    async def resolve(self, request: ResolveRequest) -> Outcome:
        self.tenure.check()
        transaction = request.transaction
        if hold := self.holds.by_key.get(transaction.key):
            if hold.coordinator is not None:
                return Outcome(Verdict.PREPARED)
            self.holds.abort(hold, "it lost a conflict, or its gateway")
        if transaction.key not in self._deciding:
            if outcome := self._state.outcome(transaction):
                return await self._after_commit_wait(outcome)
            self._begin(self._deciding, transaction.key, self._abort(transaction, _ABORTED))
        return await _result(self._deciding[transaction.key])

    async def push(self, request: PushRequest) -> bool:
        self.tenure.reserve(request.timestamp_ns)
        hold = self.holds.by_key.get(request.transaction.key)
        decided = hold is not None and hold.timestamp_ns is not None
        return not decided and self._state.outcome(request.transaction) is None

    async def _commit(self, request: CommitRequest, hold: Hold) -> Outcome:
        key, metrics, raw_ns = hold.transaction.key, self._context.metrics, self._raw_ns
        started_ns = raw_ns()
        try:
            changes = await self._lock_and_evaluate(request, hold, prepared=False)
        except (Aborted, ExpectationFailed) as error:
            return await self._abort(request.transaction, Outcome.of_failure(error))
        locked_ns = raw_ns()
        hold.timestamp_ns = self.tenure.assign(request.prepared_ns)
        await self.tenure.replicate(Commit(key, hold.timestamp_ns, changes, request.participants))
        chosen_ns = raw_ns()
        outcome = await self._after_commit_wait(Outcome(Verdict.COMMITTED, hold.timestamp_ns))
        self.holds.release(hold)
        if request.participants:
            self.janitor.announce(key)
        metrics.lock_wait.observe((locked_ns - started_ns) / SECOND_NS)
        metrics.replication.observe((chosen_ns - locked_ns) / SECOND_NS)
        metrics.commit_wait.observe((raw_ns() - chosen_ns) / SECOND_NS)
        return outcome

    async def _prepare(self, request: PrepareRequest, hold: Hold) -> Outcome:
        try:
            changes = await self._lock_and_evaluate(request, hold, prepared=True)
        except (Aborted, ExpectationFailed) as error:
            return Outcome.of_failure(error)
        hold.timestamp_ns, hold.coordinator = self.tenure.assign(), request.coordinator
        # Read locks are logged too: a later leader must keep writers out until the commit.
        await self.tenure.replicate(
            Prepare(hold.transaction, hold.timestamp_ns, hold.coordinator, changes, hold.claims())
        )
        return Outcome(Verdict.PREPARED, hold.timestamp_ns)

    async def _finish(self, hold: Hold, timestamp_ns: int | None) -> Outcome:
        """A decision to commit is told to nobody before its commit wait is over."""
        await self.tenure.replicate(Finish(hold.transaction.key, timestamp_ns))
        self.holds.release(hold)
        return Outcome.of_decision(timestamp_ns)

    async def _abort(self, transaction: Transaction, outcome: Outcome) -> Outcome:
        await self.tenure.replicate(Abort(transaction.key, outcome))
        return outcome

    async def _lock_and_evaluate(
        self, request: WriteRequest, hold: Hold, prepared: bool
    ) -> list[Change]:
        guard = [(Mode.READ, start, end) for start, end in guard_spans(request.guard)]
        await self.holds.locks.acquire(hold, chain(guard, claims_for(request.writes, prepared)))
        try:
            self.tenure.check()
            check_guard(self._state, request.guard)
            changes = await evaluate(request.writes, self._state.versions)
        except (Aborted, ExpectationFailed):
            hold.check_held()
            self.holds.release(hold)
            raise
        hold.check_held()
        return changes

    async def _after_commit_wait(self, outcome: Outcome) -> Outcome:
        if outcome.verdict is Verdict.COMMITTED:
            await self._context.truetime.wait_until_after(outcome.timestamp_ns)
        return outcome

    def _raw_ns(self) -> int:
        return self._context.runtime.clock.raw_ns()

    def _begin(self, running: _Work, key: bytes, work: Coroutine[Any, Any, Outcome]) -> None:
        async def run() -> Outcome | None:
            try:
                return await work
            except Unavailable:
                return None
            finally:
                del running[key]

        running[key] = self._context.tasks.spawn(run())


async def _result(work: asyncio.Task[Outcome | None]) -> Outcome:
    if (outcome := await asyncio.shield(work)) is None:
        raise NotLeader
    return outcome
