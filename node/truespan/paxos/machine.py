"""One replica of one group: an acceptor always, and at times a candidate or the leader."""

from random import Random

from truespan.paxos.acceptor import Acceptor
from truespan.paxos.campaign import Campaign
from truespan.paxos.leader import Leader
from truespan.paxos.log import Log
from truespan.paxos.membership import Membership
from truespan.paxos.messages import (
    Accept,
    Accepted,
    Ballot,
    Chosen,
    Closed,
    Entry,
    Handover,
    Message,
    Mismatch,
    Outbid,
    Output,
    Position,
    Prepare,
    Promise,
    Promises,
    TooFarBehind,
    ballot_above,
)
from truespan.runtime.rpc import ServerId
from truespan.truetime.interval import Interval

TICK_S = 0.1
"""Ticks pace retries and elections. Safety never depends on them."""

_TICKS_BETWEEN_CANDIDATES = 2
_CAMPAIGN_TICKS = (4, 8)
_MAX_PATIENCE = 4
_TICKS_WITHOUT_LEASE = 15


class Paxos:
    """`now` is `None` wherever TrueTime is unavailable: the replica then follows, and no more."""

    def __init__(self, me: ServerId, log: Log, promises: Promises, random: Random) -> None:
        self.me = me
        self.log = log
        self.leader: Leader | None = None
        self.leader_hint: ServerId | None = None
        self.closed = Closed()
        """The latest that it has heard."""
        self.everywhere = 0
        self._acceptor = Acceptor(log, promises)
        self._saved_promises = promises
        self._random = random
        self._campaign: Campaign | None = None
        self._patience = 1
        self._highest_seen = promises.ballot
        self._released: Ballot = 0
        self._ticks_to_campaign: int | None = None
        self._ticks_without_lease = 0
        self._output = Output()

    @property
    def is_outbid(self) -> bool:
        """It leads, but a failed candidate cannot follow it until it takes a higher ballot."""
        return self.leader is not None and self._highest_seen > self.leader.ballot

    @property
    def is_succeeded(self) -> bool:
        """After abdicating: it has voted for another leader's lease."""
        return self.leader is None and self._acceptor.promises.lease_ballot > self._released

    @property
    def idle_until_ns(self) -> int:
        """Unless it is given something else, it needs no tick while `now.latest` is below this."""
        if self.leader is not None:
            return self.leader.idle_until_ns
        promises = self._acceptor.promises
        return promises.lease_until_ns if promises.lease_ballot > self._released else 0

    def found(self, membership: Membership) -> None:
        """Starts a new group. Every founder is given the same membership, so it is chosen."""
        if self.log.last.index == 0 and not self._acceptor.promises.forgotten_through:
            self.log.append([Entry(0, membership=membership)])
            self.log.choose(1)

    def tick(self, now: Interval | None) -> bool:
        """Returns whether there may be output. An idle group mostly has none."""
        if self.leader is not None:
            return self._tick_leader(self.leader, now)
        if now is None or not self._acceptor.is_free(now, self._released):
            return False
        return self._tick_leaderless()

    def receive(self, sender: ServerId, message: Message, now: Interval | None) -> None:
        leader = self.leader if self.leader and self.leader.ballot == message.ballot else None
        match message:
            case Accept():
                self._on_accept(sender, message)
            case Accepted() if leader:
                leader.accepted(sender, message)
            case Mismatch() if leader:
                if answer := leader.mismatched(sender, message):
                    self._output.messages.append((sender, answer))
            case Prepare():
                self._on_prepare(sender, message, now)
            case Promise() if self._campaign:
                self._campaign.hear(sender, message)
                self._advance(self._campaign, now)
            case Chosen() if self._campaign and self._campaign.request.ballot == message.ballot:
                self._catch_up(message)
            case Outbid():
                self._highest_seen = max(self._highest_seen, message.ballot)
            case TooFarBehind() if message.ballot == self._acceptor.promises.ballot:
                self._output.fetch_snapshot_from = sender
            case Handover() if message.ballot == self._acceptor.promises.ballot:
                self._released = message.ballot
                if self._could_lead:
                    self._start_campaign(trial=False)

    def abdicate(self, successor: ServerId) -> None:
        """Gives up the lease. Every timestamp assigned or read at under it must have passed."""
        assert self.leader is not None
        self._released = self.leader.ballot
        self._follow(successor)
        self._wait_for_campaign()
        if successor == self.me:
            self._start_campaign(trial=True)
        else:
            self._output.messages.append((successor, Handover(self._released)))

    def learn(self, chosen: Position) -> bool:
        """Hears that an entry is chosen, and returns whether its log has it.

        If so it must keep that log rather than take a snapshot: later entries may have counted.
        """
        if has_it := self.log.contains(chosen):
            self.log.choose(chosen.index)
        return has_it

    def install_snapshot(self, position: Position, membership: Membership) -> None:
        """The promises are untouched."""
        self._follow(self.leader_hint)
        self.log.restart_at(position, membership)

    def take_output(self) -> Output:
        output, self._output = self._output, Output()
        if (leader := self.leader) is not None:
            leader.replicate(output.messages)
            if answer := leader.own_answer():
                self._acceptor.vote(leader.ballot, answer.lease_until_ns)
                output.messages_after_sync.append((self.me, answer))
        if self._acceptor.promises is not self._saved_promises:
            output.promises = self._saved_promises = self._acceptor.promises
        self.log.drain_into(output)
        return output

    @property
    def _could_lead(self) -> bool:
        return self.me in self.log.membership.possible_leaders

    def _tick_leader(self, leader: Leader, now: Interval | None) -> bool:
        self._ticks_without_lease = 0 if leader.holds_lease(now) else self._ticks_without_lease + 1
        if self._ticks_without_lease > _TICKS_WITHOUT_LEASE:
            # One that can send but not hear would otherwise hold its followers' votes for ever.
            self._follow(None)
            return True
        return leader.tick() | (now is not None and leader.renew(now))

    def _tick_leaderless(self) -> bool:
        last_leader, self.leader_hint = self.leader_hint, None
        if not self._could_lead:
            return False
        if self._ticks_to_campaign is None:
            # Candidates take turns, and the leader that has just gone quiet goes last.
            order = sorted(self.log.membership.possible_leaders, key=lambda s: s == last_leader)
            self._ticks_to_campaign = order.index(self.me) * _TICKS_BETWEEN_CANDIDATES
        self._ticks_to_campaign -= 1
        if self._ticks_to_campaign >= 0:
            return False
        self._start_campaign(trial=True)
        return True

    def _catch_up(self, chosen: Chosen) -> None:
        end = chosen.previous.index + len(chosen.entries)
        if end > self.log.chosen and self.log.contains(chosen.previous):
            self.log.merge(chosen.previous.index + 1, chosen.entries)
            self.log.choose(end)
            self._follow(None)
            if self._could_lead:
                self._start_campaign(trial=True)

    def _on_accept(self, sender: ServerId, request: Accept) -> None:
        answer = self._acceptor.accept(request)
        if not isinstance(answer, Outbid) and request.ballot > self._released:
            self._follow(sender)
            self._patience = 1
            self.closed, self.everywhere = request.closed, request.everywhere
        self._output.messages_after_sync.append((sender, answer))

    def _on_prepare(self, sender: ServerId, request: Prepare, now: Interval | None) -> None:
        answer = self._acceptor.prepare(request, now, self._could_lead)
        if answer is None:
            return
        if isinstance(answer, Promise) and not request.trial:
            self._follow(None)
            self._wait_for_campaign()
        self._output.messages_after_sync.append((sender, answer))

    def _follow(self, leader: ServerId | None) -> None:
        self.leader = self._campaign = self._ticks_to_campaign = None
        self.leader_hint = leader

    def _wait_for_campaign(self) -> None:
        self._ticks_to_campaign = self._patience * self._random.randint(*_CAMPAIGN_TICKS)

    def _start_campaign(self, trial: bool) -> None:
        ballot = ballot_above(max(self._highest_seen, self._acceptor.promises.ballot), self.me)
        self._campaign = Campaign(self.me, self.log, ballot, trial, self._released)
        self._wait_for_campaign()
        if not trial:
            self._acceptor.promise(ballot)
            # If slow disks are what defeats campaigns, each next one is given longer.
            self._patience = min(self._patience + 1, _MAX_PATIENCE)
        self._output.messages_after_sync += self._campaign.requests()

    def _advance(self, campaign: Campaign, now: Interval | None) -> None:
        if not campaign.won:
            self._output.messages_after_sync += campaign.requests()
        elif campaign.request.trial:
            self._start_campaign(trial=False)
        else:
            self._follow(self.me)
            self.leader = Leader(self.me, self.log, campaign.request.ballot)
            self._ticks_without_lease, self._patience = 0, 1
            if now is not None:
                self.leader.renew(now)
