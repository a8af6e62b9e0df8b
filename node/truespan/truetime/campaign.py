"""One attempt to become primary: probe a majority, then collect their votes for a new epoch."""

from dataclasses import dataclass

from truespan.runtime.rpc import ServerId
from truespan.truetime.interval import Interval
from truespan.truetime.marzullo import agreement
from truespan.truetime.membership import Membership
from truespan.truetime.messages import Canvass, Probe, Vote, Willing
from truespan.truetime.sample import Sample, Stamp, hull, intersection
from truespan.truetime.timing import LEASE_NS, Drift

_TIEBREAK_NS = LEASE_NS // 3


@dataclass(frozen=True)
class Mandate:
    """What the winner inherits from all earlier epochs."""

    epoch: int
    membership: Membership
    ceiling_ns: int
    old_timeline: Interval | None
    """Bounds, at the moment of winning, on the newest timeline that may have served."""
    stamps: dict[ServerId, Stamp]
    """A reading that each supporter's clock has reached by that moment."""


class Campaign:
    def __init__(
        self, me: ServerId, membership: Membership, above_epoch: int, now: Stamp, drift: Drift
    ) -> None:
        self._began = now
        self.epoch: int | None = None
        """Chosen once a majority is willing."""
        self._me = me
        self._membership = membership
        self._above_epoch = above_epoch
        self._drift = drift
        self._willing: set[ServerId] = set()
        self._votes: dict[ServerId, tuple[Vote, int]] = {}

    def is_stale(self, now: Stamp) -> bool:
        """Willingness goes out of date. Votes do not, so a vote runs until it is won or refused."""
        return self.epoch is None and now.raw_ns > self._began.raw_ns + 2 * LEASE_NS

    def requests(self, now: Stamp) -> list[tuple[ServerId, Probe | Canvass]]:
        """For the voters that have not yet agreed. It is safe to send them again and again."""
        membership = self._membership
        if self.epoch is None:
            probe = Probe(membership, now)
            return [(voter, probe) for voter in membership.voters if voter not in self._willing]
        canvass = Canvass(self.epoch, membership, now)
        return [(voter, canvass) for voter in membership.voters if voter not in self._votes]

    def on_willing(self, sender: ServerId, willing: Willing) -> bool:
        """Whether this opens the vote."""
        if self.epoch is not None or not self._began.is_before(willing.echo):
            return False
        self._willing.add(sender)
        self._above_epoch = max(self._above_epoch, willing.promised_epoch)
        if self._membership.is_majority(self._willing):
            self.epoch = self._above_epoch + 1
        return self.epoch is not None

    def on_vote(self, sender: ServerId, vote: Vote, now: Stamp) -> Mandate | None:
        if vote.epoch != self.epoch or not vote.echo.is_before(now):
            return None
        self._votes[sender] = (vote, now.raw_ns)
        return self.mandate(now)

    def mandate(self, now: Stamp) -> Mandate | None:
        # Our own durable vote is what stops us from winning this epoch again after a restart.
        if self._me not in self._votes or not self._membership.is_majority(self._votes):
            return None
        assert self.epoch is not None
        voters, bounds = len(self._membership.voters), self._bounds(now.raw_ns)
        # Each is sound alone. If they disagree, some clock is not, and more votes may show whose.
        old_timeline = (intersection(bounds) or agreement(bounds, voters)) if bounds else None
        if bounds and old_timeline is None:
            if len(self._votes) < voters and now.raw_ns < self._began.raw_ns + _TIEBREAK_NS:
                return None
            old_timeline = hull(bounds)
        return Mandate(
            self.epoch,
            self._membership,
            max(vote.ceiling_ns for vote, _ in self._votes.values()),
            old_timeline,
            {
                voter: vote.stamp.after(now.raw_ns - received_ns, self._drift)
                for voter, (vote, received_ns) in self._votes.items()
            },
        )

    def _bounds(self, raw_ns: int) -> list[Interval]:
        epoch, drift = self._membership.epoch, self._drift
        bounds = []
        for vote, received_ns in self._votes.values():
            if vote.reading is not None:
                sample = Sample.measure(epoch, vote.reading, vote.echo.raw_ns, received_ns, drift)
                bounds.append(sample.at(raw_ns, drift))
        return bounds
