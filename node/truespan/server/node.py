"""A spanserver from the gateway down, wired to any runtime: the real one or the simulation's."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from truespan.paxos.membership import Membership, ReplicaType
from truespan.placement.database import Schemas
from truespan.placement.driver import Driver
from truespan.placement.keeper import Keeper
from truespan.placement.peers import Card, Peers
from truespan.placement.proxy import LocationProxy
from truespan.placement.roster import RosterCopy
from truespan.placement.steward import Steward
from truespan.runtime.environment import Runtime
from truespan.runtime.rpc import Rpc
from truespan.runtime.tasks import Tasks
from truespan.server.status import REPORT, ReplicaReport, Report, gather_status
from truespan.sql.execute.evaluator import FragmentEvaluator
from truespan.storage.room import Room
from truespan.tablet.context import Context, LogRetention
from truespan.tablet.host import TabletHost
from truespan.tablet.metrics import TabletMetrics
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.transaction.gateway import Gateway
from truespan.truetime.interval import TimeUnavailable, TrueTime
from truespan.truetime.server import TimeStatus, TimeView

_CONFIGURE_TIME_S = 0.1
_HANDOVER_POLL_S = 0.01
_HANDOVER_POLLS = 100


class TimeService(Protocol):
    def configure(self, view: TimeView) -> None: ...

    def status(self) -> TimeStatus: ...


class Node:
    def __init__(
        self,
        runtime: Runtime,
        card: Card,
        seeds: Callable[[], Sequence[str]],
        truetime: TrueTime,
        time_server: TimeService,
        schemas: Schemas,
        log_retention: LogRetention | None = None,
    ) -> None:
        self.rpc = Rpc(card.id, runtime.network, runtime.random)
        self.roster = RosterCopy(runtime.disk)
        self.peers = Peers(
            runtime, self.rpc, card, self.roster, seeds, self._can_lead, self._disk_full
        )
        self._is_stopping = False
        self._truetime = truetime
        self._time_server = time_server
        self._tasks = Tasks()
        self.metrics = TabletMetrics(runtime.metrics, runtime.clock)
        proxy = LocationProxy(runtime.clock, self.rpc, self.peers, self.roster)
        context = Context(
            runtime,
            truetime,
            self.rpc,
            proxy,
            self.metrics,
            self._tasks,
            log_retention or LogRetention(),
            card.type is ReplicaType.WITNESS,
        )
        self.tablets = TabletHost(context, FragmentEvaluator().evaluate)
        known = self.peers, self.roster
        self._keeper = keeper = Keeper(context, card, self.tablets, *known)
        self._steward = Steward(context, self.tablets, *known)
        self.gateway = Gateway(context, proxy, *known, keeper, schemas)
        self.driver = Driver(
            context, self.tablets, *known, keeper, proxy, self.gateway.catalog, schemas
        )

    def start(self) -> None:
        self.rpc.serve(REPORT, self._report)
        self.rpc.start()
        self.tablets.start()
        self.peers.start()
        self._keeper.start()
        self._steward.start()
        self.driver.start()
        self._tasks.spawn(self._configure_time())

    async def stop(self) -> None:
        """Hands over what it leads, if it can within a second. Nothing depends on that."""
        self._is_stopping = True
        self.peers.send_heartbeats()
        await self._hand_over()
        self.rpc.stop()
        self.peers.stop()
        self.tablets.stop()
        self._tasks.cancel()
        await asyncio.sleep(_HANDOVER_POLL_S)  # For the farewells to leave.

    @property
    def universe_id(self) -> bytes | None:
        return self.roster.current.universe_id if self.roster.current else None

    def not_ready(self) -> str | None:
        """Why this server cannot take calls, if it cannot."""
        if self.roster.current is None:
            if damaged := ", ".join(sorted(self.peers.damaged_seeds())):
                return f"it has found no universe to join, and {damaged} set damaged data aside"
            silent = ", ".join(self.peers.silent_seeds())
            return "it has not joined a universe" + (f": waiting for {silent}" if silent else "")
        try:
            self._truetime.now()
        except TimeUnavailable as error:
            return str(error) or "TrueTime is unavailable"
        return None

    async def status(self) -> dict[str, Any]:
        return await gather_status(self.rpc, self.peers, self.roster.current, self.not_ready())

    def _can_lead(self) -> bool:
        return not (self._is_stopping or self._disk_full() or self.not_ready())

    def _disk_full(self) -> bool:
        return self.tablets.room is not Room.ENOUGH

    async def _report(self, _request: None) -> Report:
        now, replicas = self.tablets.now(), []
        for group, replica in self.tablets.replicas.items():
            tenure, log = replica.manager and replica.manager.tenure, replica.paxos.log
            leads = bool(tenure and tenure.successor is None and tenure.leader.holds_lease(now))
            replicas.append(ReplicaReport(group, leads, log.applied.index, log.membership))
        time = self._time_server.status()
        return Report(
            time.primary,
            time.epoch,
            replicas,
            self.driver.progress(),
            time.voters,
            time.successor,
            time.electorate,
        )

    async def _configure_time(self) -> None:
        while True:
            if (roster := self.roster.current) is not None:
                root = self.roster.groups[ROOT_GROUP]
                self._time_server.configure(
                    TimeView(
                        roster.universe_id,
                        Membership(root.founders).voters,
                        Membership(root.replicas).voters,
                        {server: card.time for server, card in self.peers.cards.items()},
                    )
                )
            with contextlib.suppress(TimeUnavailable):
                self.gateway.present_ns()  # So that it has a recent reading to guess from.
            await asyncio.sleep(_CONFIGURE_TIME_S)

    async def _hand_over(self) -> None:
        leaving = []
        for replica in self.tablets.replicas.values():
            if replica.manager is not None:
                leader = replica.manager.tenure.leader
                others = [
                    s for s in replica.paxos.log.membership.possible_leaders if s != self.rpc.me
                ]
                if fit := [s for s in others if self.peers.is_live(s) and leader.is_caught_up(s)]:
                    replica.hand_over(fit[replica.group % len(fit)])
                    leaving.append(replica)
        for _ in range(_HANDOVER_POLLS):
            # Its vote may be needed, so it stays until it follows each successor.
            if all(replica.paxos.is_succeeded for replica in leaving):
                return
            await asyncio.sleep(_HANDOVER_POLL_S)
