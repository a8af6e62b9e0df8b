"""Phase two, from the leader's side: replication, flow control and the lease."""

from collections import deque
from dataclasses import dataclass, field

from truespan.paxos.log import Log, size_bytes
from truespan.paxos.membership import Membership, majority_value
from truespan.paxos.messages import (
    Accept,
    Accepted,
    Ballot,
    Closed,
    Entry,
    Message,
    Mismatch,
    TooFarBehind,
)
from truespan.runtime.clock import MILLISECOND_NS
from truespan.runtime.rpc import ServerId
from truespan.truetime.interval import Interval

LEASE_NS = 2_500 * MILLISECOND_NS
RENEWAL_NS = 1_000 * MILLISECOND_NS

_MESSAGE_BYTES = 1 << 20
_WINDOW_BYTES = 8 << 20
_WINDOW_MESSAGES = 256
_CAUGHT_UP_ENTRIES = 64
_PROBING_TICKS = 10


@dataclass(slots=True)
class _Follower:
    next_index: int
    in_flight: deque[tuple[int, int]] = field(default_factory=deque)  # Last index and bytes.
    in_flight_bytes: int = 0
    told_chosen: int = 0
    heartbeat_due: bool = True
    silent_ticks: int = 0
    rewound: bool = False
    needs_snapshot: bool = False

    @property
    def has_room(self) -> bool:
        return len(self.in_flight) < _WINDOW_MESSAGES and self.in_flight_bytes < _WINDOW_BYTES


class Leader:
    def __init__(self, me: ServerId, log: Log, ballot: Ballot) -> None:
        self._me = me
        self._log = log
        self.ballot = ballot
        self.lease_asked_ns = 0
        self.lease_end_ns = 0
        self.closed = Closed()
        self.matched: dict[ServerId, int] = {}
        self._lease_votes: dict[ServerId, int] = {}
        self._followers: dict[ServerId, _Follower] = {}
        self._told_self = Accepted(0, 0, 0)
        self._track_members()
        self._first_index = self.propose(b"")

    @property
    def established(self) -> bool:
        """Whether it has applied an entry of its own, and so everything chosen before its time."""
        return self._log.applied.index >= self._first_index

    def holds_lease(self, now: Interval | None) -> bool:
        return now is not None and now.latest < self.lease_end_ns

    def is_caught_up(self, server: ServerId) -> bool:
        matched = self.matched.get(server, 0)
        voted = self._lease_votes.get(server, 0) >= self.lease_asked_ns - RENEWAL_NS
        return voted and matched >= max(self._first_index, self._log.chosen - _CAUGHT_UP_ENTRIES)

    def has_membership(self, server: ServerId) -> bool:
        """Whether its log reaches the last change of membership."""
        return self.matched.get(server, 0) >= self._log.membership_index

    def propose(self, command: bytes) -> int:
        self._log.append([Entry(self.ballot, command)])
        return self._log.last.index

    @property
    def may_change_membership(self) -> bool:
        return self.established and self._log.membership_is_chosen

    def change_membership(self, membership: Membership) -> None:
        """One voter at a time, so that any old majority and any new one share a member."""
        assert self.may_change_membership and self._me in membership.possible_leaders
        assert len(set(membership.voters) ^ set(self._voters)) <= 1
        self._log.append([Entry(self.ballot, membership=membership)])
        self._track_members()

    def renew(self, now: Interval) -> bool:
        """Returns whether it is asking for more."""
        # On a grid, so that all of a server's groups renew in one message and one fsync.
        until_ns = now.latest // RENEWAL_NS * RENEWAL_NS + LEASE_NS
        if until_ns <= self.lease_asked_ns:
            return False
        self.lease_asked_ns = until_ns
        for follower in self._followers.values():
            follower.heartbeat_due = True
        return True

    def tick(self) -> bool:
        """Returns whether it has something to send."""
        has_news = False
        for follower in self._followers.values():
            # A heartbeat finds out whether entries or their answers were lost. One that has long
            # been silent gets only the lease's.
            stalled = follower.needs_snapshot or (follower.in_flight and follower.silent_ticks)
            if follower.silent_ticks < _PROBING_TICKS and (
                stalled or follower.told_chosen < self._log.chosen
            ):
                follower.heartbeat_due = has_news = True
            follower.silent_ticks += 1
            follower.rewound = False
        return has_news

    @property
    def idle_until_ns(self) -> int:
        """The next renewal if there is nothing else to do, or else 0."""
        for follower in self._followers.values():
            is_behind = follower.in_flight or follower.told_chosen < self._log.chosen
            if (is_behind or follower.needs_snapshot) and follower.silent_ticks < _PROBING_TICKS:
                return 0
        return min(self.lease_asked_ns - LEASE_NS + RENEWAL_NS, self.lease_end_ns)

    def accepted(self, sender: ServerId, answer: Accepted) -> None:
        if follower := self._followers.get(sender):
            follower.silent_ticks = 0
            follower.needs_snapshot = False
            follower.next_index = max(follower.next_index, answer.index + 1)
            while follower.in_flight and follower.in_flight[0][0] <= answer.index:
                follower.in_flight_bytes -= follower.in_flight.popleft()[1]
        elif sender != self._me:
            return
        if answer.lease_until_ns > self._lease_votes.get(sender, 0):
            self._lease_votes[sender] = answer.lease_until_ns
            self.lease_end_ns = majority_value(self._voters, self._lease_votes)
        if answer.index > self.matched.get(sender, 0):
            self.matched[sender] = answer.index
            # An older ballot's entry could still be replaced, however many replicas have it.
            if (index := majority_value(self._voters, self.matched)) >= self._first_index:
                self._log.choose(index)

    def mismatched(self, sender: ServerId, answer: Mismatch) -> TooFarBehind | None:
        follower = self._followers.get(sender)
        # Each message after a lost one draws a mismatch. One rewind answers them all.
        if follower is None or follower.rewound:
            return None
        follower.rewound, follower.silent_ticks = True, 0
        follower.in_flight.clear()
        follower.in_flight_bytes = 0
        follower.next_index = answer.index + 1
        follower.needs_snapshot = follower.next_index <= self._log.base.index
        return TooFarBehind(self.ballot) if follower.needs_snapshot else None

    def own_answer(self) -> Accepted | None:
        """What its own acceptor will have accepted at the next sync, if that is news."""
        told, index = self._told_self, self._log.last.index
        if told.index == index and told.lease_until_ns == self.lease_asked_ns:
            return None
        self._told_self = Accepted(self.ballot, index, self.lease_asked_ns)
        return self._told_self

    def replicate(self, messages: list[tuple[ServerId, Message]]) -> None:
        log = self._log
        for server, follower in self._followers.items():
            if follower.next_index <= log.base.index:
                follower.needs_snapshot = True
                follower.next_index = log.base.index + 1
            while (
                follower.next_index <= log.last.index
                and follower.has_room
                and not follower.needs_snapshot
            ):
                entries = log.read(follower.next_index, _MESSAGE_BYTES)
                messages.append((server, self._accept(follower, entries)))
            if follower.heartbeat_due:
                messages.append((server, self._accept(follower, ())))

    def _accept(self, follower: _Follower, entries: tuple[Entry, ...]) -> Accept:
        previous = self._log.position(follower.next_index - 1)
        if entries:
            follower.next_index += len(entries)
            follower.in_flight.append((follower.next_index - 1, size := size_bytes(entries)))
            follower.in_flight_bytes += size
        follower.heartbeat_due = False
        follower.told_chosen = self._log.chosen
        everywhere = min([self.matched[server] for server in self._heirs]) if self._witnessed else 0
        chosen, lease_ns = self._log.chosen, self.lease_asked_ns
        return Accept(self.ballot, previous, entries, chosen, lease_ns, self.closed, everywhere)

    def _track_members(self) -> None:
        membership = self._log.membership
        self._voters, self._heirs = membership.voters, membership.possible_leaders
        self._witnessed = len(self._voters) > len(self._heirs)
        servers = [member.server for member in membership.members]
        self._followers = {
            server: self._followers.get(server) or _Follower(self._log.last.index + 1)
            for server in servers
            if server != self._me
        }
        self.matched = {server: self.matched.get(server, 0) for server in servers}
        self._lease_votes = {server: self._lease_votes.get(server, 0) for server in servers}
