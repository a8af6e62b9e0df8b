"""One replica: a Paxos machine, its store, and a transaction manager while it leads."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Iterator

from truespan.paxos.log import Log, size_bytes
from truespan.paxos.machine import Paxos
from truespan.paxos.messages import Closed, Entry, Output
from truespan.runtime.rpc import ServerId
from truespan.tablet.context import Context
from truespan.tablet.load import Load
from truespan.tablet.manager import TransactionManager
from truespan.tablet.protocol import NotLeader
from truespan.tablet.safe_time import SafeTime
from truespan.tablet.state import TabletState
from truespan.tablet.store import ReplicaStore
from truespan.tablet.tenure import Tenure
from truespan.tablet.trimmer import Trimmer
from truespan.truetime.interval import Interval

log = logging.getLogger(__name__)

_ENTRIES_PER_TURN = 256
_DONE = object()
_HANDOVER_POLL_S = 0.002
_HANDOVER_POLLS = 100

_Wait = Callable[[int], Awaitable[None]]


class Replica:
    def __init__(self, context: Context, group: int, wake: Callable[["Replica"], None]) -> None:
        self.group = group
        self.store = ReplicaStore(context.runtime.disk, group, context.is_witness)
        self.store.clear_staged()
        state = self.store.state
        entries = Log(self.store.entries_from, self.store.log_base, state.applied, state.membership)
        self.paxos = Paxos(context.rpc.me, entries, self.store.promises(), context.runtime.random)
        self.manager: TransactionManager | None = None
        self.trimmer = Trimmer(context, self.store, self.paxos)
        self.safe_time = SafeTime(self.store)
        self.load = Load(context.runtime)
        self.is_retired = False
        self.idle_until_ns = 0
        self._context = context
        self._wake = wake
        self._snapshot_unsynced = False
        self._unapplied: deque[tuple[int, Entry]] = deque()
        self._applying: Iterator[None] | None = None

    def wake(self) -> None:
        """Must follow anything done to `paxos`, so that the host takes its output."""
        self._wake(self)

    def leading(self) -> TransactionManager:
        if self.manager is None:
            raise NotLeader(self.paxos.leader_hint)
        return self.manager

    def tick(self, now: Interval | None) -> None:
        manager, paxos = self.manager, self.paxos
        if manager is not None and now is not None and manager.tenure.leader.holds_lease(now):
            # Inside the lease, every timestamp still to be assigned is above `earliest`.
            paxos.closed = manager.tenure.leader.closed = Closed(paxos.log.last.index, now.earliest)
            self.safe_time.hear(paxos.closed)
        if paxos.tick(now):
            self.follow_leadership()
            self.wake()
        if self.manager is not None:
            self.manager.janitor.tick(now)
            if paxos.is_outbid:
                self.hand_over(paxos.me)
        has_holds = self.manager is not None and self.manager.holds.by_key
        self.idle_until_ns = 0 if has_holds else paxos.idle_until_ns

    def do_chores(self, now: Interval | None) -> None:
        """About once a second."""
        self.trimmer.tidy()
        if self.manager is not None and now is not None:
            self.manager.transfers.expire()
            self.manager.sweeper.consider(now)

    def follow_leadership(self) -> None:
        """Must follow any input to `paxos`: a deposed leader must not serve for an instant."""
        if self.manager is not None and self.manager.tenure.leader is not self.paxos.leader:
            log.info("group %d: no longer leading", self.group)
            self.manager.end()
            self.manager = None
            self._context.metrics.leaders.dec()

    def advance(self) -> tuple[Output, bool]:
        """Stores and applies the machine's output. Returns it, and whether it needs a sync."""
        output = self.paxos.take_output()
        needs_sync = self.store.save(output) or self._snapshot_unsynced
        self._snapshot_unsynced = False
        if output.chosen or self._unapplied:
            self._unapplied.extend(enumerate(output.chosen, output.first_chosen_index))
            self._apply()
            self.trimmer.note_applied(size_bytes(output.chosen))
            self._begin_tenure()
        self.safe_time.hear(self.paxos.closed)
        return output, needs_sync

    def install(self, snapshot: TabletState) -> None:
        """The machine's output must have been taken."""
        self.paxos.install_snapshot(snapshot.applied, snapshot.membership)
        self.follow_leadership()
        self.store.switch_to(snapshot)
        self._snapshot_unsynced = True
        self._unapplied, self._applying = deque(), None
        self.trimmer.restart()

    def retire(self, forgotten_through: int) -> None:
        """Erases a replica that its group has let go. Its output must have been taken."""
        assert self.paxos.leader is None
        self.is_retired = True
        self.trimmer.stop()
        self.store.erase(forgotten_through)

    def hand_over(self, successor: ServerId, wait_until_after: _Wait | None = None) -> None:
        """Stops serving at once, and gives up the lease when it safely can.

        A server whose own clock cannot be trusted passes a way to wait on another's.
        """
        if self.manager is not None and self.manager.tenure.successor is None:
            self.manager.tenure.successor = successor
            wait = wait_until_after or self._context.truetime.wait_until_after
            self._context.tasks.spawn(self._abdicate(self.manager.tenure, successor, wait))

    async def _abdicate(self, tenure: Tenure, successor: ServerId, wait_until_after: _Wait) -> None:
        for _ in range(_HANDOVER_POLLS):
            if tenure.is_quiet:
                break
            await asyncio.sleep(_HANDOVER_POLL_S)
        await wait_until_after(tenure.highest_ns)
        if not tenure.ended:
            self.paxos.abdicate(successor)
            self.follow_leadership()
            self.wake()

    def _apply(self) -> None:
        for _ in range(_ENTRIES_PER_TURN):
            if not self._unapplied:
                return
            index, entry = self._unapplied[0]
            self._applying = self._applying or self.store.state.apply(index, entry)
            if next(self._applying, _DONE) is not _DONE:
                break
            self._applying = None
            self._unapplied.popleft()
            if self.manager is not None:
                self.manager.tenure.applied(index)
        self.wake()

    def _begin_tenure(self) -> None:
        leader, context = self.paxos.leader, self._context
        if self.manager is None and leader and leader.established and not self._unapplied:
            log.info("group %d: leading", self.group)
            tenure = Tenure(self.paxos.me, leader, context.truetime, self.wake)
            self.manager = TransactionManager(context, tenure, self.store.state)
            context.metrics.elections_won.inc()
            context.metrics.leaders.inc()
