"""Changes the roster, by a commit in the root group that holds only if no other came first."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from truespan.errors import DataLoss, Unavailable
from truespan.placement.peers import Card, Peers
from truespan.placement.planner import next_roster
from truespan.placement.roster import Roster, RosterCopy
from truespan.placement.zonemaster import reassign, zonemaster_of
from truespan.runtime.clock import SECOND_NS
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
from truespan.tablet.system_keys import ROOT_GROUP, ROSTERS
from truespan.tablet.writes import Check, Delete, Expect, Put, Write

log = logging.getLogger(__name__)

_INTERVAL_S = 0.1
_ATTEMPTS = 20
_ROSTERS = with_prefix(ROSTERS)


class Keeper:
    def __init__(
        self, context: Context, card: Card, host: TabletHost, peers: Peers, roster: RosterCopy
    ) -> None:
        self._context = context
        self._card = card
        self._host = host
        self._peers = peers
        self._roster = roster

    def start(self) -> None:
        self._context.tasks.spawn(self._run())

    async def revise(self, change: Callable[[Roster], Roster]) -> Roster:
        """Commits `change` of the newest roster, if it changes anything, and returns the result."""
        await self._adopt_stored()
        for _ in range(_ATTEMPTS):
            if (current := self._roster.current) is None:
                raise Unavailable("This server has not joined its universe yet")
            if (changed := change(current)) == current:
                return current
            if await self._publish(revised := replace(changed, version=current.version + 1)):
                return revised
            await self._adopt_stored()
        raise Unavailable("The roster is changing too fast")

    async def _run(self) -> None:
        planned_from: object = None
        while True:
            await asyncio.sleep(_INTERVAL_S)
            if (roster := self._roster.current) is None:
                continue
            root = self._host.replicas.get(ROOT_GROUP)
            live = [card.server for card in self._peers.live()]
            lost = self._peers.lost(roster, roster.policy.server_lost_s * SECOND_NS)
            manager, settled = root and root.manager, self._peers.all_settled()
            is_zonemaster = zonemaster_of(self._card.zone, live) == self._card.id
            facts = (roster.version, live, lost, manager, is_zonemaster and settled)
            if facts == planned_from or not (manager or is_zonemaster):
                continue

            def plan(current: Roster) -> Roster:
                return self._plan(current, bool(manager), is_zonemaster)  # noqa: B023

            with contextlib.suppress(Unavailable, DataLoss):
                # A new root leader looks in any case: the last may have committed and told nobody.
                if manager or plan(roster) != roster:
                    await self.revise(plan)
                planned_from = facts

    def _plan(self, roster: Roster, leads_root: bool, is_zonemaster: bool) -> Roster:
        live = [card.server for card in self._peers.live()]
        lost = self._peers.lost(roster, roster.policy.server_lost_s * SECOND_NS)
        if is_zonemaster:
            ids, settled = {server.id for server in live}, self._peers.all_settled()
            roster = reassign(roster, self._card.zone, ids, lost, settled)
        return next_roster(roster, live, lost) if leads_root else roster

    async def _publish(self, roster: Roster) -> bool:
        context, (start, end) = self._context, _ROSTERS
        key = start + roster.version.to_bytes(8)
        writes: list[Write] = [
            Check(key, end, Expect.ABSENT),
            Delete(start + (roster.version - 1).to_bytes(8), key),
            Put(key, msgspec.msgpack.encode({0: roster})),
        ]
        now_ns = context.truetime.now().latest
        transaction = Transaction.begin(context.rpc.me, now_ns, context.runtime.random, None)
        request = CommitRequest(ROOT_GROUP, None, transaction, None, writes)
        if (await context.leaders.call(COMMIT, request)).verdict is not Verdict.COMMITTED:
            return False
        await self._roster.adopt(roster)
        counts = len(roster.servers), len(roster.groups)
        log.info("roster %d has %d servers and %d groups", roster.version, *counts)
        return True

    async def _adopt_stored(self) -> None:
        start, end = _ROSTERS
        now_ns = self._context.truetime.now().latest
        key: bytes | None = start + (self._roster.version + 1).to_bytes(8)
        while key is not None:
            read = SnapshotRead(ROOT_GROUP, None, [(key, end)], 1_000, now_ns)
            page = await self._context.leaders.call(SNAPSHOT_READ, read)
            for _, cells in page.rows:
                await self._roster.adopt(msgspec.msgpack.decode(cells, type=dict[int, Roster])[0])
            key = page.resume_key
