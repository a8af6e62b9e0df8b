"""A leader's loose ends: abandoned locks, undecided prepares, untold decisions, old outcomes."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from truespan.errors import DataLoss, Unavailable
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.tasks import Tasks
from truespan.tablet.commands import Forget
from truespan.tablet.context import Context
from truespan.tablet.holds import Hold, Holds
from truespan.tablet.protocol import (
    FINISH,
    IS_RUNNING,
    OUTCOME_RETENTION_NS,
    RESOLVE,
    FinishRequest,
    ResolveRequest,
    Verdict,
)
from truespan.tablet.state import TabletState
from truespan.tablet.tenure import Tenure
from truespan.truetime.interval import Interval

_IDLE_TICKS = 7
_RETRY_S = 0.05
_SWEEP_INTERVAL_NS = 300 * SECOND_NS


class Janitor:
    def __init__(
        self,
        context: Context,
        tenure: Tenure,
        state: TabletState,
        holds: Holds,
        finish: Callable[[FinishRequest], Awaitable[None]],
    ) -> None:
        self._context = context
        self._tenure = tenure
        self._state = state
        self._holds = holds
        self._finish = finish
        self._tasks = Tasks()
        self._resolving: set[Hold] = set()
        self._announced: list[bytes] = []
        self._next_sweep_ns = 0
        for prepared in state.prepared.values():
            holds.restore(prepared).idle_ticks = _IDLE_TICKS - 1
        for key in state.decisions:
            self.announce(key)

    def stop(self) -> None:
        self._tasks.cancel()

    def tick(self, now: Interval | None) -> None:
        for hold in self._holds.by_key.values():
            hold.idle_ticks += 1
            if hold.idle_ticks == _IDLE_TICKS:
                self._tasks.spawn(self._ask_gateway(hold))
        horizon_ns = 0
        if now is not None and now.earliest >= self._next_sweep_ns:
            self._next_sweep_ns = now.earliest + _SWEEP_INTERVAL_NS
            if self._state.has_outcomes_before(now.earliest - OUTCOME_RETENTION_NS):
                horizon_ns = now.earliest - OUTCOME_RETENTION_NS
        if self._announced or horizon_ns:
            self._tasks.spawn(self._forget(Forget(self._announced, horizon_ns)))
            self._announced = []

    def announce(self, key: bytes) -> None:
        """Tells the participants of a decision to commit, until each has it."""
        if not self._tenure.ended:
            self._tasks.spawn(self._announce(key))

    def resolve(self, hold: Hold) -> None:
        """Has a prepared transaction's coordinator decide it now."""
        if hold not in self._resolving:
            self._resolving.add(hold)
            self._tasks.spawn(self._resolve(hold))

    async def _ask_gateway(self, hold: Hold) -> None:
        transaction, running = hold.transaction, False
        with contextlib.suppress(Unavailable):
            running = await self._context.rpc.call(transaction.gateway, IS_RUNNING, transaction.key)
        hold.idle_ticks = 0
        if not running and hold.coordinator is not None:
            self.resolve(hold)
        elif not running:
            self._holds.abort(hold, "its gateway stopped answering")

    async def _resolve(self, hold: Hold) -> None:
        assert hold.coordinator is not None
        question = ResolveRequest(hold.coordinator, hold.transaction)
        while hold.released is None:
            try:
                outcome = await self._context.leaders.call(RESOLVE, question)
                # A coordinator keeps a commit until we have it, so a forgotten one was an abort.
                committed = outcome.verdict is Verdict.COMMITTED
                timestamp_ns = outcome.timestamp_ns if committed else None
                await self._finish(
                    FinishRequest(self._state.group, hold.transaction.key, timestamp_ns)
                )
            except (Unavailable, DataLoss):
                await asyncio.sleep(_RETRY_S)
        self._resolving.discard(hold)

    async def _announce(self, key: bytes) -> None:
        decision = self._state.decisions[key]
        await self._context.truetime.wait_until_after(decision.timestamp_ns)
        requests = [FinishRequest(to, key, decision.timestamp_ns) for to in decision.participants]
        await asyncio.gather(*map(self._tell, requests))
        self._announced.append(key)

    async def _tell(self, request: FinishRequest) -> None:
        while True:
            try:
                return await self._context.leaders.call(FINISH, request)
            except (Unavailable, DataLoss):
                await asyncio.sleep(_RETRY_S)

    async def _forget(self, command: Forget) -> None:
        with contextlib.suppress(Unavailable):
            await self._tenure.replicate(command)
