"""Keeps a replica's log short, and gets what it has erased off the disk."""

import asyncio

from truespan.paxos.machine import Paxos
from truespan.paxos.messages import Position
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.tasks import Tasks
from truespan.storage.layout import group_prefix
from truespan.storage.room import Room, room_on
from truespan.storage.spans import with_prefix
from truespan.tablet.context import Context
from truespan.tablet.store import ReplicaStore

_COLLECTED_BYTES_WORTH_COMPACTING = 16 << 20
_GRACE_S = 3.0
_REST_PER_SECOND_OF_WORK_S = 4


class Trimmer:
    def __init__(self, context: Context, store: ReplicaStore, paxos: Paxos) -> None:
        self.pins = 0
        """Snapshots being sent. Their receivers will need the log from where those end."""
        self._context = context
        self._store = store
        self._paxos = paxos
        self._tasks = Tasks()
        self._reclaiming = self._has_litter = False
        self._next_base, self._bytes_past_next_base = store.log_base, 0

    def stop(self) -> None:
        self._tasks.cancel()

    def restart(self) -> None:
        """After a snapshot has replaced the log and the state."""
        self._next_base, self._bytes_past_next_base = self._store.log_base, 0

    def note_applied(self, size_bytes: int) -> None:
        self._bytes_past_next_base += size_bytes
        applied, retention = self._store.state.applied, self._context.log_retention
        if not (self.pins or self._context.is_witness) and (
            applied.index - self._next_base.index >= retention.entries
            or self._bytes_past_next_base >= retention.size_bytes
        ):
            self._truncate(self._next_base)
            self._next_base, self._bytes_past_next_base = applied, 0

    def forget_erased(self) -> None:
        """Before a replica joins, which may be in a zone that the erased rows must never reach."""
        if (index := self._store.state.purged_at) > self._paxos.log.base.index:
            self._truncate(self._paxos.log.position(index))

    def tidy(self) -> None:
        state, log = self._store.state, self._paxos.log
        if self._context.is_witness:
            # Until every possible leader has an entry, this may be the only other copy.
            if (index := min(state.applied.index, self._paxos.everywhere)) > log.base.index:
                self._truncate(log.position(index))
                self._has_litter = True
                return  # Compacting can wait for a lull.
        elif state.collected_bytes >= _COLLECTED_BYTES_WORTH_COMPACTING:
            state.collected_bytes, self._has_litter = 0, True
        if not self._reclaiming and (self._has_litter or self._store.holds_erased_data):
            self._reclaiming, self._has_litter = True, False
            self._tasks.spawn(self._reclaim())

    async def _reclaim(self) -> None:
        through = self._store.state.applied
        if not self._context.is_witness:
            # The log has the erased rows too. Followers get a moment to take it first.
            await asyncio.sleep(_GRACE_S)
            while self.pins:
                await asyncio.sleep(_GRACE_S)
            self._truncate(through)
        await compact(self._context, self._store.state.group)
        self._store.note_reclaimed(through.index)
        self._reclaiming = False

    def _truncate(self, base: Position) -> None:
        if base.index > self._paxos.log.base.index:
            self._store.truncate_log(base)
            self._paxos.log.base = base


async def compact(context: Context, group: int) -> None:
    clock = context.runtime.clock
    async with context.chores:
        while room_on(context.runtime.disk) is Room.EXHAUSTED:
            await asyncio.sleep(_GRACE_S)
        started_ns = clock.raw_ns()
        await context.runtime.disk.compact(*with_prefix(group_prefix(group)))
        await asyncio.sleep((clock.raw_ns() - started_ns) / SECOND_NS * _REST_PER_SECOND_OF_WORK_S)
