"""The universe's servers, and where each group's replicas should be."""

from collections.abc import Collection

import msgspec

from truespan.paxos.membership import Member, ReplicaType
from truespan.runtime.disk import Disk
from truespan.runtime.rpc import ServerId
from truespan.spec.policy import Policy
from truespan.storage.layout import server_key

_ROSTER_KEY = server_key(b"roster")


class Server(msgspec.Struct, frozen=True):
    id: ServerId
    name: str
    zone: str
    type: ReplicaType = ReplicaType.READ_WRITE
    draining: bool = False


class Group(msgspec.Struct, frozen=True):
    id: int
    founders: tuple[Member, ...]
    """Its first membership, from which each founder starts its replica."""
    replicas: tuple[Member, ...]
    placement: str = ""
    leader: ServerId | None = None
    """Who should lead it, when it can."""


class Roster(msgspec.Struct, frozen=True):
    universe_id: bytes
    version: int
    servers: tuple[Server, ...]
    groups: tuple[Group, ...]
    policy: Policy = Policy()

    def is_leaving(self, server: Server) -> bool:
        return server.draining or server.name in self.policy.leaving


class RosterCopy:
    """The newest roster that this server has on its disk."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self.current: Roster | None = None
        self.groups: dict[int, Group] = {}
        self.servers: dict[ServerId, Server] = {}
        self._held: dict[ServerId, set[int]] = {}
        if (stored := disk.get(_ROSTER_KEY)) is not None:
            self._use(msgspec.msgpack.decode(stored, type=Roster))
        self._written: Roster | None = self.current

    @property
    def version(self) -> int:
        return self.current.version if self.current else 0

    def groups_of(self, server: ServerId) -> Collection[int]:
        return self._held.get(server, ())

    async def adopt(self, roster: Roster) -> None:
        """Keeps it if it is newer. A server joins one universe, for good, before it acts in it."""
        if (written := self._written) and (
            roster.universe_id != written.universe_id or roster.version <= written.version
        ):
            if written is not self.current:
                await self._disk.sync()
                self._use(written)
            return
        self._written = roster
        batch = self._disk.batch()
        batch.put(_ROSTER_KEY, msgspec.msgpack.encode(roster))
        self._disk.write(batch)
        await self._disk.sync()
        self._use(roster)

    def _use(self, roster: Roster) -> None:
        if roster.version <= self.version:
            return
        self.current = roster
        self.groups = {group.id: group for group in roster.groups}
        self.servers = {server.id: server for server in roster.servers}
        self._held = {}
        for group in roster.groups:
            for member in group.replicas:
                self._held.setdefault(member.server, set()).add(group.id)
