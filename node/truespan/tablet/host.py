"""Drives all of a server's replicas together.

Replicas that have something to do are gathered for a turn of the event loop. Their messages then go
out as one for each peer, and one fsync covers all their writes.
"""

import asyncio
import itertools
import logging
from collections.abc import Awaitable, Callable, Iterable

from truespan.paxos.machine import TICK_S
from truespan.paxos.membership import Membership
from truespan.paxos.messages import Accept, Message, Position
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.rpc import Method, Notice, ServerId
from truespan.runtime.tasks import report_fatal
from truespan.storage.layout import stored_groups
from truespan.storage.mvcc import LATEST
from truespan.storage.room import Room, room_on
from truespan.tablet import protocol, transfers
from truespan.tablet.context import Context
from truespan.tablet.manager import TransactionManager
from truespan.tablet.protocol import GroupRequest, NotLeader, Page, Reply, Request, SnapshotRead
from truespan.tablet.replica import Replica
from truespan.tablet.replica_reads import evaluated, read_at_replica
from truespan.tablet.snapshots import Snapshots
from truespan.tablet.trimmer import compact
from truespan.truetime.interval import Interval, TimeUnavailable

log = logging.getLogger(__name__)

_TICKS_BETWEEN_CHORES = 10
_ROOM_NEWS = {
    Room.ENOUGH: "the disk has room again",
    Room.FULL: "the disk is nearly full: grow it, or drop data",
    Room.EXHAUSTED: "the disk is full: this server's replicas will stand still until it has room",
}

_Outbox = dict[ServerId, list[tuple[int, Message]]]

_PAXOS: Notice[list[tuple[int, Message]]] = Notice("paxos", list[tuple[int, Message]])


class TabletHost:
    def __init__(self, context: Context, evaluator: protocol.Evaluator) -> None:
        self.replicas: dict[int, Replica] = {}
        self.room = room_on(context.runtime.disk)
        self._context = context
        self._evaluator = evaluator
        self._awake: dict[Replica, None] = {}
        self._after_sync: _Outbox = {}
        self._erased: set[int] = set()
        self._needs_sync = False
        self._sync_wanted = asyncio.Event()
        self._snapshots = Snapshots(context, self.replicas, self._flush)

    def start(self) -> None:
        context = self._context
        for group in stored_groups(context.runtime.disk):
            if self._open(group).store.is_erased:
                self._close(group)
        # What the last process wrote and never synced can be read, but is not yet durable.
        self._needs_sync = True
        context.rpc.on(_PAXOS, self._receive)
        context.rpc.serve(protocol.SNAPSHOT_READ, self._read)
        context.rpc.serve(protocol.SAFE_TIME, self._safe_time)
        self._serve(transfers.WATCH, lambda manager, request: manager.transfers.watch(request))
        self._serve(transfers.CHANGES, lambda manager, request: manager.transfers.changes(request))
        self._serve(transfers.EXPORT, lambda manager, request: manager.transfers.export(request))
        self._serve(transfers.IMPORT, lambda manager, request: manager.transfers.take_in(request))
        self._serve(protocol.LOCKING_READ, lambda manager, read: manager.reads.locking(read))
        self._serve(protocol.PREPARE, TransactionManager.prepare)
        self._serve(protocol.COMMIT, TransactionManager.commit)
        self._serve(protocol.FINISH, TransactionManager.finish)
        self._serve(protocol.RESOLVE, TransactionManager.resolve)
        self._serve(protocol.PUSH, TransactionManager.push)
        context.tasks.spawn(self._tick_forever())
        context.tasks.spawn(self._sync_forever())

    def stop(self) -> None:
        for replica in self.replicas.values():
            replica.trimmer.stop()
            if replica.manager is not None:
                replica.manager.end()
        self.replicas.clear()
        self._awake.clear()

    def found(self, group: int, membership: Membership) -> None:
        """Does nothing if the replica has begun already."""
        if group not in self._erased:
            replica = self.replicas.get(group) or self._open(group)
            replica.paxos.found(membership)
            replica.wake()

    def retire(self, replica: Replica, removed_by: Position) -> bool:
        """`removed_by` is a chosen entry, as of which this server is not a member.

        Returns whether the replica was erased. A log past that entry means it has been taken back.
        """
        self._flush()
        paxos = replica.paxos
        if (
            paxos.log.last > removed_by
            or paxos.leader
            or self._snapshots.is_receiving(replica.group)
        ):
            return False
        replica.retire(removed_by.index)
        self._close(replica.group)
        return True

    def now(self) -> Interval | None:
        try:
            return self._context.truetime.now()
        except TimeUnavailable:
            return None

    def _open(self, group: int) -> Replica:
        self.replicas[group] = Replica(self._context, group, self._wake)
        self._context.metrics.replicas.set(len(self.replicas))
        return self.replicas[group]

    def _close(self, group: int) -> None:
        self._erased.add(group)
        self._awake.pop(self.replicas.pop(group), None)
        self._context.metrics.replicas.set(len(self.replicas))
        self._context.tasks.spawn(compact(self._context, group))

    def _replica_for(self, request: GroupRequest) -> Replica:
        if (replica := self.replicas.get(request.group)) is None:
            raise NotLeader
        replica.load.note(request)
        replica.idle_until_ns = 0
        return replica

    async def _read(self, request: SnapshotRead) -> Page:
        page = await read_at_replica(self._context, self._replica_for(request), request)
        if request.fragment is None:
            return page
        return await evaluated(page, request.fragment, self._evaluator)

    async def _safe_time(self, groups: list[int]) -> int:
        replicas = map(self.replicas.get, groups)
        return min((each.safe_time.now_ns() if each else 0 for each in replicas), default=0)

    def _serve(
        self,
        method: Method[Request, Reply],
        handler: Callable[[TransactionManager, Request], Awaitable[Reply]],
    ) -> None:
        self._context.rpc.serve(
            method, lambda request: handler(self._replica_for(request).leading(), request)
        )

    def _receive(self, sender: ServerId, messages: Iterable[tuple[int, Message]]) -> None:
        if self.room is Room.EXHAUSTED:
            return
        now = self.now()
        for group, message in messages:
            replica = self.replicas.get(group)
            if replica is None:
                if not isinstance(message, Accept):
                    continue
                replica = self._open(group)
            replica.paxos.receive(sender, message, now)
            replica.follow_leadership()
            self._wake(replica)

    def _wake(self, replica: Replica) -> None:
        if not self._awake:
            asyncio.get_running_loop().call_soon(self._flush_or_die)
        self._awake[replica] = None
        replica.idle_until_ns = 0

    def _flush_or_die(self) -> None:
        try:
            self._flush()
        except Exception as error:
            report_fatal("a replica could not store or apply its log", error)

    def _flush(self) -> None:
        awake, self._awake = self._awake, {}
        outbox: _Outbox = {}
        for replica in awake:
            output, wrote = replica.advance()
            self._needs_sync |= wrote
            for server, message in output.messages:
                outbox.setdefault(server, []).append((replica.group, message))
            for server, message in output.messages_after_sync:
                self._after_sync.setdefault(server, []).append((replica.group, message))
            if output.fetch_snapshot_from is not None:
                self._snapshots.fetch(replica, output.fetch_snapshot_from)
        self._send(outbox)
        if self._after_sync:
            self._sync_wanted.set()

    def _send(self, outbox: _Outbox) -> None:
        for server, messages in outbox.items():
            self._context.rpc.notify(server, _PAXOS, messages)

    async def _sync_forever(self) -> None:
        runtime = self._context.runtime
        while True:
            await self._sync_wanted.wait()
            self._sync_wanted.clear()
            outbox, self._after_sync = self._after_sync, {}
            if self._needs_sync:
                self._needs_sync = False
                started_ns = runtime.clock.raw_ns()
                await runtime.disk.sync()
                elapsed_ns = runtime.clock.raw_ns() - started_ns
                self._context.metrics.sync.observe(elapsed_ns / SECOND_NS)
            self._send(outbox)

    def _check_room(self) -> None:
        before, self.room = self.room, room_on(self._context.runtime.disk)
        self._context.metrics.disk_full.set(self.room is not Room.ENOUGH)
        if self.room is not before:
            log.warning(_ROOM_NEWS[self.room])

    async def _tick_forever(self) -> None:
        for count in itertools.count():
            await asyncio.sleep(TICK_S)
            self._check_room()
            now = None if self.room is Room.EXHAUSTED else self.now()
            latest_ns = now.latest if now else LATEST
            for replica in self.replicas.values():
                if latest_ns >= replica.idle_until_ns:
                    replica.tick(now)
            turn = count % _TICKS_BETWEEN_CHORES
            for replica in list(self.replicas.values())[turn::_TICKS_BETWEEN_CHORES]:
                replica.do_chores(now)
            self._snapshots.tick()
