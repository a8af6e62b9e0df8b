"""The part of a replica that makes promises and keeps them."""

from msgspec.structs import replace

from truespan.paxos.log import Log
from truespan.paxos.messages import (
    Accept,
    Accepted,
    Ballot,
    Chosen,
    Mismatch,
    Outbid,
    Prepare,
    Promise,
    Promises,
)
from truespan.truetime.interval import Interval

_MAX_CANDIDATE_LAG = 64
_CATCH_UP_BYTES = 4 << 20


class Acceptor:
    """Every answer may be sent only once `promises` and the log are durable."""

    def __init__(self, log: Log, promises: Promises) -> None:
        self._log = log
        self.promises = promises

    def is_free(self, now: Interval | None, released: Ballot) -> bool:
        """Whether its lease vote no longer binds it."""
        if self.promises.lease_ballot <= released:
            return True
        return now is not None and now.earliest > self.promises.lease_until_ns

    def promise(self, ballot: Ballot) -> None:
        assert ballot >= self.promises.ballot
        self.promises = replace(self.promises, ballot=ballot)

    def vote(self, ballot: Ballot, lease_until_ns: int) -> None:
        """A vote for a later leader replaces one for an earlier, whose lease must have ended."""
        assert ballot >= self.promises.ballot
        if ballot > self.promises.lease_ballot or lease_until_ns > self.promises.lease_until_ns:
            self.promises = Promises(
                ballot, ballot, lease_until_ns, self.promises.forgotten_through
            )

    def prepare(
        self, request: Prepare, now: Interval | None, could_lead: bool
    ) -> Promise | Chosen | Outbid | None:
        log = self._log
        if request.ballot <= self.promises.ballot:
            return Outbid(self.promises.ballot)
        # It has not joined yet, or cannot vouch for what it accepted before it was removed.
        if log.last.index == 0 or log.chosen < self.promises.forgotten_through:
            return None
        if not self.is_free(now, request.released):
            return None
        previous, ahead = log.last, log.last > request.last
        if ahead:
            if request.last.index < log.base.index:
                return None
            previous = log.position(min(max(request.chosen, log.base.index), log.last.index))
            if (lag := log.chosen - previous.index) > _MAX_CANDIDATE_LAG:
                if could_lead:
                    return None  # Quicker to lead than to send all that.
                entries = log.read(previous.index + 1, _CATCH_UP_BYTES)[:lag]
                return Chosen(request.ballot, previous, entries)
        if request.trial:
            return Promise(request.ballot, True, log.last)
        self.promise(request.ballot)
        return Promise(request.ballot, False, log.last, previous, log.read(previous.index + 1))

    def accept(self, request: Accept) -> Accepted | Mismatch | Outbid:
        log = self._log
        if request.ballot < self.promises.ballot:
            return Outbid(self.promises.ballot)
        self.vote(request.ballot, request.lease_until_ns)
        if not log.contains(request.previous):
            from_this_leader = log.last.ballot == request.ballot
            return Mismatch(request.ballot, log.last.index if from_this_leader else log.chosen)
        log.merge(request.previous.index + 1, request.entries)
        matched = request.previous.index + len(request.entries)
        log.choose(min(request.chosen, matched))
        return Accepted(request.ballot, matched, request.lease_until_ns)
