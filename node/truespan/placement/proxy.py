"""The location proxy: calls a group's leader, wherever it is now."""

import asyncio
from collections.abc import Iterator

from truespan.errors import Unavailable
from truespan.placement.peers import Peers
from truespan.placement.roster import RosterCopy
from truespan.runtime.clock import SECOND_NS, Clock
from truespan.runtime.rpc import Method, Rpc, ServerId, Unreachable
from truespan.tablet.protocol import NotLeader, Reply, Request

PATIENCE_S = 30

_FIRST_PAUSE_S = 0.002
_LONGEST_PAUSE_S = 0.1
_LONGEST_SEARCH_NS = 5 * SECOND_NS


class LocationProxy:
    def __init__(self, clock: Clock, rpc: Rpc, peers: Peers, roster: RosterCopy) -> None:
        self._clock = clock
        self._rpc = rpc
        self._peers = peers
        self._roster = roster
        self._leaders: dict[int, ServerId] = {}

    async def call(self, method: Method[Request, Reply], request: Request) -> Reply:
        """Tries through elections. After `Unavailable` the request may or may not have run."""
        group, pause_s, lost_ns = request.group, _FIRST_PAUSE_S, 0
        round_began_ns = self._clock.raw_ns()
        while True:
            for server in self._candidates(group):
                try:
                    reply = await self._rpc.call(server, method, request)
                except NotLeader as refusal:
                    self._leaders.pop(group, None)
                    if refusal.hint is not None:
                        self._leaders[group] = refusal.hint
                except Unreachable:
                    self._peers.suspect(server)
                except Unavailable:
                    pass  # It has no time just now.
                else:
                    self._leaders[group] = server
                    return reply
            # A longer round was spent at a leader, waiting for a lock.
            now_ns = self._clock.raw_ns()
            lost_ns += min(now_ns - round_began_ns, _LONGEST_SEARCH_NS)
            round_began_ns = now_ns
            if lost_ns > PATIENCE_S * SECOND_NS:
                raise Unavailable(
                    f"Group {group} has had no reachable leader for {PATIENCE_S} s: "
                    "a majority of its replicas must be up, and have TrueTime"
                )
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _candidates(self, group: int) -> Iterator[ServerId]:
        """Each live server that may know, once, with the latest hint always next."""
        tried: set[ServerId] = set()
        while True:
            server = self._leaders.get(group)
            if server is None or server in tried or not self._peers.is_live(server):
                record = self._roster.groups.get(group)
                replicas = (member.server for member in record.replicas) if record else ()
                untried = (s for s in replicas if s not in tried and self._peers.is_live(s))
                if (server := next(untried, None)) is None:
                    return
            tried.add(server)
            yield server
