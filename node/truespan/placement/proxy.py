"""The location proxy: calls a group's leader, wherever it is, or reads from a replica nearby."""

import asyncio
import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from truespan.errors import DiskFull, Unavailable
from truespan.paxos.membership import Membership, ReplicaType, is_majority
from truespan.placement.identity import name_of
from truespan.placement.peers import Peers
from truespan.placement.roster import RosterCopy, Server
from truespan.runtime.clock import SECOND_NS, Clock
from truespan.runtime.rpc import Method, Rpc, ServerId, Unreachable
from truespan.tablet.protocol import (
    SAFE_TIME,
    SNAPSHOT_READ,
    NotLeader,
    Page,
    Reply,
    Request,
    SnapshotRead,
)

PATIENCE_S = 30

_FIRST_PAUSE_S = 0.002
_LONGEST_PAUSE_S = 0.1
_LONGEST_SEARCH_NS = 5 * SECOND_NS


@dataclass(frozen=True)
class Selector:
    """Replicas of a zone, of a type, or both."""

    zone: str | None = None
    type: ReplicaType | None = None

    def matches(self, server: Server) -> bool:
        return self.zone in (None, server.zone) and self.type in (None, server.type)


@dataclass(frozen=True)
class Direction:
    """Where a read should go. By default it is the gateway's own zone, and then the leader."""

    include: tuple[Selector, ...] = ()
    """In order of preference."""
    exclude: tuple[Selector, ...] = ()
    may_fail_over: bool = True
    """Whether the leader may serve when no included replica can."""


NEARBY = Direction()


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

    def check_room(self, group: int) -> None:
        """Raises unless a majority that includes a possible leader has room for more rows."""
        replicas = record.replicas if (record := self._roster.groups.get(group)) else ()
        if full := [member.server for member in replicas if self._peers.is_full(member.server)]:
            roomy = Membership(tuple(member for member in replicas if member.server not in full))
            if not roomy.possible_leaders or not is_majority(
                Membership(replicas).voters, roomy.voters
            ):
                raise DiskFull(
                    f"The disk is full on {', '.join(map(name_of, full))}, so no rows can be "
                    "written. Grow the volumes, or drop tables that are not needed"
                )

    async def read(self, request: SnapshotRead, direction: Direction) -> Page:
        for server in self._readers(request.group, direction):
            try:
                return await self._rpc.call(
                    server, SNAPSHOT_READ, replace(request, any_replica=True)
                )
            except Unreachable:
                self._peers.suspect(server)
            except Unavailable:
                continue
        if direction.exclude or not direction.may_fail_over:
            raise Unavailable("No replica that the directed read options allow can serve the read")
        return await self.call(SNAPSHOT_READ, request)

    async def safe_time_ns(self, groups: Iterable[int], direction: Direction) -> int:
        """The latest timestamp at which reads of these groups would need no leader, or else 0."""
        by_server: dict[ServerId, list[int]] = {}
        for group in groups:
            if not (readers := self._readers(group, direction)):
                return 0
            by_server.setdefault(readers[0], []).append(group)

        async def ask(server: ServerId) -> int:
            with contextlib.suppress(Unavailable):
                return await self._rpc.call(server, SAFE_TIME, by_server[server])
            return 0

        return min(await asyncio.gather(*map(ask, by_server)), default=0)

    def _readers(self, group: int, direction: Direction) -> list[ServerId]:
        record, servers = self._roster.groups.get(group), self._roster.servers
        able = [
            servers[member.server]
            for member in (record.replicas if record else ())
            if member.type is not ReplicaType.WITNESS and self._peers.is_live(member.server)
        ]
        if direction.include:
            wanted = (s.id for selector in direction.include for s in able if selector.matches(s))
            return list(dict.fromkeys(wanted))
        zone = self._peers.cards[self._rpc.me].zone
        if not direction.exclude:
            return [server.id for server in able if server.zone == zone]
        allowed = [s for s in able if not any(each.matches(s) for each in direction.exclude)]
        return [server.id for server in sorted(allowed, key=lambda server: server.zone != zone)]

    def _candidates(self, group: int) -> Iterator[ServerId]:
        """Each live server that may know, once, with the latest hint always next."""
        tried: set[ServerId] = set()
        while True:
            server = self._leaders.get(group)
            if server is None or server in tried or not self._peers.is_live(server):
                record = self._roster.groups.get(group)
                replicas = [member.server for member in record.replicas] if record else []
                # While a group changes servers, its leader may be one that the roster has dropped.
                known = (record and record.leader, *replicas, *self._roster.servers)
                untried = (s for s in known if s and s not in tried and self._peers.is_live(s))
                if (server := next(untried, None)) is None:
                    return
            tried.add(server)
            yield server
