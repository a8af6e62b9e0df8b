"""How servers find each other, found a universe, and tell who is alive.

Nothing about safety rests on liveness: it only guides routing and planning.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Sequence

import msgspec

from truespan.errors import Unavailable
from truespan.paxos.membership import ReplicaType
from truespan.placement.planner import first_roster
from truespan.placement.roster import Roster, RosterCopy, Server
from truespan.runtime.clock import MILLISECOND_NS
from truespan.runtime.environment import Runtime
from truespan.runtime.rpc import Method, Notice, Rpc, ServerId
from truespan.runtime.tasks import Tasks

log = logging.getLogger(__name__)

_BEAT_S = 0.1
_BEATS_PER_HEARTBEAT = 4
_BEATS_PER_GREETING = 20
_LIVE_NS = 1_500 * MILLISECOND_NS
_STEADY_NS = 3_000 * MILLISECOND_NS


class Card(msgspec.Struct, frozen=True):
    """A server and its addresses, which may change whenever it restarts."""

    id: ServerId
    name: str
    zone: str
    peer: str
    time: str
    endpoint: str
    http: str
    pid: int
    type: ReplicaType = ReplicaType.READ_WRITE
    had_data: bool = False
    """It has set a damaged store aside, so its empty one is no sign of a new universe."""

    @property
    def server(self) -> Server:
        return Server(self.id, self.name, self.zone, self.type)


class _Hello(msgspec.Struct, array_like=True, frozen=True):
    card: Card
    universe_id: bytes | None
    roster_version: int
    settled_version: int
    can_lead: bool
    disk_full: bool


class _Welcome(msgspec.Struct, array_like=True, frozen=True):
    hello: _Hello
    newer_roster: Roster | None
    live: list[Card]


_GREET = Method("peers.greet", _Hello, _Welcome)
_HEARTBEAT = Notice("peers.heartbeat", _Hello)
_FAREWELL = Notice("peers.farewell", type(None))


class Peers:
    def __init__(
        self,
        runtime: Runtime,
        rpc: Rpc,
        card: Card,
        roster: RosterCopy,
        seeds: Callable[[], Sequence[str]],
        can_lead: Callable[[], bool],
        disk_full: Callable[[], bool],
    ) -> None:
        self.settled_version = 0
        """The roster that every group led here has reached."""
        self.can_lead = can_lead
        self._disk_full = disk_full
        self._latest: dict[ServerId, _Hello] = {}
        self._steady_since_ns: dict[ServerId, int] = {}
        self._missed_since_ns: dict[ServerId, int] = {}
        self.cards = {card.id: card}
        self._runtime = runtime
        self._rpc = rpc
        self._card = card
        self._roster = roster
        self._seeds = seeds
        self._heard_ns: dict[ServerId, int] = {}
        self._greeting: set[str] = set()
        self._unfounded: dict[str, Card] = {}
        """By address, the seeds that last answered that they know of no universe."""
        self._strangers: set[ServerId] = set()
        self._tasks = Tasks()

    def start(self) -> None:
        self._rpc.serve(_GREET, self._welcome)
        self._rpc.on(_HEARTBEAT, lambda _sender, hello: self._hear(hello))
        self._rpc.on(_FAREWELL, self._part_with)
        self._tasks.spawn(self._run())

    def stop(self) -> None:
        self._tasks.cancel()
        for card in self.live():
            if card.id != self._card.id:
                self._rpc.notify(card.id, _FAREWELL, None)

    def is_live(self, server: ServerId) -> bool:
        if (heard_ns := self._heard_ns.get(server)) is None:
            return server == self._card.id
        return self._runtime.clock.raw_ns() - heard_ns < _LIVE_NS

    def live(self) -> list[Card]:
        return [card for card in self.cards.values() if self.is_live(card.id)]

    def is_full(self, server: ServerId) -> bool:
        if server == self._card.id:
            return self._disk_full()
        return (hello := self._latest.get(server)) is not None and hello.disk_full

    def is_steady(self, server: ServerId) -> bool:
        """Whether it has been up, and able to lead, for long enough to be given a group."""
        since_ns = self._steady_since_ns.get(server)
        long_enough = since_ns is not None and self._runtime.clock.raw_ns() - since_ns > _STEADY_NS
        return long_enough and self.is_live(server)

    def lost(self, roster: Roster, silent_ns: int) -> list[ServerId]:
        """Silence counts only while most staying servers are heard, or this one may be lost."""
        now_ns = self._runtime.clock.raw_ns()
        missed = [server.id for server in roster.servers if not self.is_live(server.id)]
        staying = {server.id for server in roster.servers if not roster.is_leaving(server)}
        if 2 * len(staying.intersection(missed)) > len(staying):
            missed = []
        self._missed_since_ns = {id: self._missed_since_ns.get(id, now_ns) for id in missed}
        return [
            id for id, since_ns in self._missed_since_ns.items() if now_ns - since_ns > silent_ns
        ]

    def all_settled(self) -> bool:
        others = [hello.settled_version for id, hello in self._latest.items() if self.is_live(id)]
        return min([self.settled_version, *others]) >= self._roster.version

    def suspect(self, server: ServerId) -> None:
        """Counts it as down until it is next heard."""
        self._heard_ns.pop(server, None)

    def silent_seeds(self) -> list[str]:
        return [address for address in self._seeds() if address not in self._unfounded]

    def damaged_seeds(self) -> list[str]:
        return [card.name for card in self._unfounded.values() if card.had_data]

    async def _run(self) -> None:
        beat = 0
        while True:
            if self._roster.current is None or beat % _BEATS_PER_GREETING == 0:
                for address in self._seeds():
                    self._greet(address)
            if beat % _BEATS_PER_HEARTBEAT == 0:
                self.send_heartbeats()
            if self._roster.current is None:
                await self._found_if_first()
            await asyncio.sleep(_BEAT_S)
            beat += 1

    async def _found_if_first(self) -> None:
        """Every seed must say that it is empty, or one lost disk could start a second universe."""
        if self.silent_seeds() or self.damaged_seeds() or not self._seeds():
            return
        founders = list({self._unfounded[address].server: None for address in self._seeds()})
        if all(server.type is not ReplicaType.READ_WRITE for server in founders):
            return
        # Any other server being greeted is one that spoke of a universe.
        if founders[0].id == self._card.id and self._greeting <= set(self._seeds()):
            log.info("founding a universe of %s", ", ".join(server.name for server in founders))
            await self._roster.adopt(first_roster(self._runtime.random.randbytes(16), founders))

    def send_heartbeats(self) -> None:
        hello, roster = self._hello(), self._roster.current
        enrolled = {server.id for server in roster.servers} if roster else set()
        for server in list(self.cards):
            if server != self._card.id and (server in enrolled or self.is_live(server)):
                self._rpc.notify(server, _HEARTBEAT, hello)

    def _hello(self) -> _Hello:
        roster = self._roster.current
        universe_id, version = roster.universe_id if roster else None, self._roster.version
        condition = self.settled_version, self.can_lead(), self._disk_full()
        return _Hello(self._card, universe_id, version, *condition)

    def _greet(self, address: str) -> None:
        if address not in self._greeting:
            self._greeting.add(address)
            self._tasks.spawn(self._exchange(address))

    async def _exchange(self, address: str) -> None:
        with contextlib.suppress(Unavailable):
            welcome = await self._rpc.call_address(address, _GREET, self._hello())
            if welcome.hello.universe_id is None:
                self._unfounded[address] = welcome.hello.card
            else:
                self._unfounded.pop(address, None)
            if self._hear(welcome.hello):
                for card in welcome.live:
                    if not self.is_live(card.id):
                        self._note(card)
                        self._rpc.notify(card.id, _HEARTBEAT, self._hello())
                if welcome.newer_roster is not None:
                    await self._roster.adopt(welcome.newer_roster)
        self._greeting.discard(address)

    async def _welcome(self, hello: _Hello) -> _Welcome:
        if not self._hear(hello):
            return _Welcome(self._hello(), None, [])
        newer = self._roster.current if self._roster.version > hello.roster_version else None
        return _Welcome(self._hello(), newer, self.live())

    def _hear(self, hello: _Hello) -> bool:
        """Returns whether the speaker can be of this universe."""
        card, roster = hello.card, self._roster.current
        if roster and hello.universe_id not in (None, roster.universe_id):
            if card.id not in self._strangers:
                self._strangers.add(card.id)
                log.error("%s at %s belongs to another universe: ignoring it", card.name, card.peer)
            return False
        if card.id != self._card.id:
            self._note(card)
            now_ns = self._runtime.clock.raw_ns()
            if not (hello.can_lead and self.is_live(card.id)):
                self._steady_since_ns.pop(card.id, None)
            else:
                self._steady_since_ns.setdefault(card.id, now_ns)
            self._heard_ns[card.id], self._latest[card.id] = now_ns, hello
            if hello.roster_version > self._roster.version:
                self._greet(card.peer)
        return True

    def _part_with(self, server: ServerId, _message: None) -> None:
        self.suspect(server)
        self._rpc.give_up_on(server)

    def _note(self, card: Card) -> None:
        self.cards[card.id] = card
        self._rpc.addresses[card.id] = card.peer
