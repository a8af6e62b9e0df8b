"""Makes the roster true: starts replicas, changes memberships, and at the root revises the plan."""

import asyncio
import contextlib
import logging

import msgspec

from truespan.errors import Unavailable
from truespan.paxos.membership import Membership
from truespan.placement.peers import Peers
from truespan.placement.planner import next_membership, next_roster
from truespan.placement.roster import ROOT_GROUP, Roster, RosterCopy
from truespan.storage.spans import with_prefix
from truespan.tablet.context import Context
from truespan.tablet.host import TabletHost
from truespan.tablet.protocol import (
    COMMIT,
    SNAPSHOT_READ,
    CommitRequest,
    SnapshotRead,
    Transaction,
    Verdict,
)
from truespan.tablet.replica import Replica
from truespan.tablet.writes import Check, Delete, Expect, Put, Write

log = logging.getLogger(__name__)

_INTERVAL_S = 0.1
_ROSTERS = with_prefix(b"\x00roster/")


class Keeper:
    def __init__(
        self, context: Context, host: TabletHost, peers: Peers, roster: RosterCopy
    ) -> None:
        self._context = context
        self._host = host
        self._peers = peers
        self._roster = roster

    def start(self) -> None:
        self._context.tasks.spawn(self._keep_replicas())
        self._context.tasks.spawn(self._keep_roster())

    async def _keep_replicas(self) -> None:
        founded_version = 0
        while True:
            if (roster := self._roster.current) is not None:
                if roster.version > founded_version:
                    self._found_replicas(roster)
                    founded_version = roster.version
                for replica in self._host.replicas.values():
                    if replica.manager is not None:
                        self._steer(replica, roster.version)
            await asyncio.sleep(_INTERVAL_S)

    def _found_replicas(self, roster: Roster) -> None:
        for group in roster.groups:
            if any(member.server == self._context.rpc.me for member in group.founders):
                self._host.found(group.id, Membership(group.founders))

    def _steer(self, replica: Replica, plan: int) -> None:
        leader, group = replica.paxos.leader, self._roster.groups.get(replica.group)
        current = replica.paxos.log.membership
        if group is None or current.members == group.replicas:
            return
        if leader is not None and leader.may_change_membership:
            me = self._context.rpc.me
            if step := next_membership(current, group.replicas, plan, me, leader.is_caught_up):
                members = (m.server + (" (joining)" if m.joining else "") for m in step.members)
                log.info("group %d: members are now %s", group.id, ", ".join(members))
                leader.change_membership(step)
                replica.wake()

    async def _keep_roster(self) -> None:
        read_in: object = None
        while True:
            await asyncio.sleep(_INTERVAL_S)
            root = self._host.replicas.get(ROOT_GROUP)
            if root is None or root.manager is None or self._roster.current is None:
                continue
            with contextlib.suppress(Unavailable):
                # The last leader may have committed a roster and told nobody.
                if (manager := root.manager) is not read_in:
                    await self._adopt_stored()
                read_in = None
                live = [card.server for card in self._peers.live()]
                planned = next_roster(self._roster.current, live)
                if planned is None or await self._publish(planned):
                    read_in = manager

    async def _publish(self, roster: Roster) -> bool:
        context, (start, end) = self._context, _ROSTERS
        key = start + roster.version.to_bytes(8)
        writes: list[Write] = [
            Check(key, end, Expect.ABSENT),
            Delete(start, key),
            Put(key, msgspec.msgpack.encode({0: roster})),
        ]
        now_ns = context.truetime.now().latest
        transaction = Transaction.begin(context.rpc.me, now_ns, context.runtime.random, None)
        request = CommitRequest(ROOT_GROUP, None, transaction, None, writes)
        if (await context.leaders.call(COMMIT, request)).verdict is not Verdict.COMMITTED:
            return False
        await self._roster.adopt(roster)
        log.info(
            "the universe has %d servers and %d groups", len(roster.servers), len(roster.groups)
        )
        return True

    async def _adopt_stored(self) -> None:
        now_ns, spans = self._context.truetime.now().latest, [_ROSTERS]
        while spans:
            read = SnapshotRead(ROOT_GROUP, None, spans, 1_000, now_ns)
            page = await self._context.leaders.call(SNAPSHOT_READ, read)
            for _, cells in page.rows:
                await self._roster.adopt(msgspec.msgpack.decode(cells, type=dict[int, Roster])[0])
            spans = [] if page.resume_key is None else [(page.resume_key, _ROSTERS[1])]
