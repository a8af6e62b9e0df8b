"""The spanserver's half of the SLA tester: it tests the invariant itself, against other hosts.

Its timeslave sees a broken clock only at the next poll, and never if the primary shares that clock.
A server with no time, for whatever reason, also hands over what it leads.
"""

import asyncio
import contextlib
import functools
import logging
from random import Random

from prometheus_client import CollectorRegistry

from truespan.errors import Unavailable
from truespan.runtime.clock import Clock
from truespan.runtime.packed import Packed
from truespan.runtime.rpc import Method, ServerId
from truespan.server.node import Node
from truespan.truetime.interval import Interval, TimeUnavailable, TrueTime
from truespan.truetime.reader import SegmentTime
from truespan.truetime.sla import violation_counter
from truespan.truetime.timing import PROBATION_NS

log = logging.getLogger(__name__)

_TURN_S = 0.1
_TURNS_PER_COMPARISON = 5
_COMPARED_PEERS = 4
_ANSWER_WITHIN_S = 0.25
_OUTVOTED = "the SLA tester has taken this server out of service: its time contradicts its peers'"


class _Reading(Packed):
    interval: Interval
    is_in_service: bool


_READ = Method("time.read", type(None), _Reading)


class ClockWatch:
    def __init__(
        self,
        node: Node,
        served: SegmentTime,
        unbarred: TrueTime,
        clock: Clock,
        random: Random,
        metrics: CollectorRegistry,
    ) -> None:
        """`unbarred` reads what `served` would if this had not barred it."""
        self._node = node
        self._served = served
        self._unbarred = unbarred
        self._clock = clock
        self._random = random
        self._violations = violation_counter(metrics, "peer").labels("peer")
        self._probation_ends_ns: int | None = None
        node.rpc.serve(_READ, self._read)

    async def run(self) -> None:
        while True:
            await self._compare_with_peers()
            for _ in range(_TURNS_PER_COMPARISON):
                if self._node.tablets.now() is None:
                    await self._hand_over()
                await asyncio.sleep(_TURN_S)

    async def _read(self, _request: None) -> _Reading:
        return _Reading(self._unbarred.now(), self._probation_ends_ns is None)

    async def _ask(self, server: ServerId) -> _Reading | None:
        """None unless it is in service: a known bad clock is no witness against a good one."""
        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                reading = await self._node.rpc.call(server, _READ, None)
            return reading if reading.is_in_service else None
        return None

    async def _agrees(self, server: ServerId) -> bool | None:
        with contextlib.suppress(TimeUnavailable):
            before = self._unbarred.now()
            if (reading := await self._ask(server)) is not None:
                theirs, after = reading.interval, self._unbarred.now()
                return before.earliest < theirs.latest and theirs.earliest < after.latest
        return None

    async def _compare_with_peers(self) -> None:
        peers = [card.id for card in self._node.peers.live() if card.id != self._node.rpc.me]
        peers = self._random.sample(peers, min(len(peers), _COMPARED_PEERS))
        verdicts = await asyncio.gather(*map(self._agrees, peers))
        # Without a majority on its side it leaves, even one against one: someone has to.
        if verdicts.count(False) > verdicts.count(True):
            self._violations.inc()
            if self._probation_ends_ns is None:
                against = (peer for peer, v in zip(peers, verdicts, strict=True) if v is False)
                log.error("%s: %s", _OUTVOTED, ", ".join(against))
                self._served.bar(_OUTVOTED)
            self._probation_ends_ns = self._clock.raw_ns() + PROBATION_NS
        elif self._probation_ends_ns is not None and self._clock.raw_ns() > self._probation_ends_ns:
            log.warning("returning to service: no peer has been contradicted for a probation")
            self._probation_ends_ns = None
            self._served.bar(None)

    async def _hand_over(self) -> None:
        node = self._node
        led = [replica for replica in node.tablets.replicas.values() if replica.manager is not None]
        peers = [card.id for card in node.peers.live() if led and card.id != node.rpc.me]
        readings = await asyncio.gather(*map(self._ask, peers))
        sound = [peer for peer, reading in zip(peers, readings, strict=True) if reading]
        for replica in led:
            if (leader := replica.paxos.leader) is None or node.tablets.now() is not None:
                continue
            able = replica.paxos.log.membership.possible_leaders
            if fit := [peer for peer in sound if peer in able and leader.is_caught_up(peer)]:
                successor = fit[replica.group % len(fit)]
                replica.hand_over(successor, functools.partial(self._wait_on, successor))

    async def _wait_on(self, server: ServerId, timestamp_ns: int) -> None:
        """Returns when a clock that is in service says that the timestamp has passed."""
        while True:
            reading = await self._ask(server)
            now = reading.interval if reading else self._node.tablets.now()
            if now is not None and now.earliest > timestamp_ns:
                return
            await asyncio.sleep(_TURN_S / 5)
