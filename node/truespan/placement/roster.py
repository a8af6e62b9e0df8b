"""The universe's servers, and where each group's replicas should be."""

import msgspec

from truespan.paxos.membership import Member
from truespan.runtime.disk import Disk
from truespan.runtime.rpc import ServerId
from truespan.storage.layout import server_key

ROOT_GROUP = 0

_ROSTER_KEY = server_key(b"roster")


class Server(msgspec.Struct, frozen=True):
    id: ServerId
    name: str
    zone: str


class Group(msgspec.Struct, frozen=True):
    id: int
    founders: tuple[Member, ...]
    """Its first membership, from which each founder starts its replica."""
    replicas: tuple[Member, ...]


class Roster(msgspec.Struct, frozen=True):
    universe_id: bytes
    version: int
    servers: tuple[Server, ...]
    groups: tuple[Group, ...]


class RosterCopy:
    """The newest roster that this server has on its disk."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self.current: Roster | None = None
        self.groups: dict[int, Group] = {}
        if (stored := disk.get(_ROSTER_KEY)) is not None:
            self._use(msgspec.msgpack.decode(stored, type=Roster))
        self._written: Roster | None = self.current

    @property
    def version(self) -> int:
        return self.current.version if self.current else 0

    async def adopt(self, roster: Roster) -> None:
        """Keeps it if it is newer. A server joins one universe, for good, before it acts in it."""
        if (written := self._written) and (
            roster.universe_id != written.universe_id or roster.version <= written.version
        ):
            return
        self._written = roster
        batch = self._disk.batch()
        batch.put(_ROSTER_KEY, msgspec.msgpack.encode(roster))
        self._disk.write(batch)
        await self._disk.sync()
        if roster.version > self.version:
            self._use(roster)

    def _use(self, roster: Roster) -> None:
        self.current = roster
        self.groups = {group.id: group for group in roster.groups}
