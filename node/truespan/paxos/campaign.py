"""Phase one, from the candidate's side."""

from truespan.paxos.log import Log
from truespan.paxos.membership import is_majority
from truespan.paxos.messages import Ballot, Message, Prepare, Promise
from truespan.runtime.rpc import ServerId


class Campaign:
    def __init__(
        self, me: ServerId, log: Log, ballot: Ballot, trial: bool, released: Ballot
    ) -> None:
        self._me = me
        self._log = log
        self.request = Prepare(ballot, trial, log.last, log.chosen, released)
        self._asked: set[ServerId] = set()
        self._promised: set[ServerId] = set()

    def requests(self) -> list[tuple[ServerId, Message]]:
        """For the voters not yet asked. An adopted log can bring new ones."""
        voters = [voter for voter in self._log.membership.voters if voter not in self._asked]
        self._asked.update(voters)
        own = Promise(self.request.ballot, self.request.trial, self._log.last)
        return [(voter, own if voter == self._me else self.request) for voter in voters]

    def hear(self, sender: ServerId, promise: Promise) -> None:
        if (promise.ballot, promise.trial) != (self.request.ballot, self.request.trial):
            return
        if not promise.trial and promise.last > self._log.last:
            if not self._log.contains(promise.previous):
                return
            self._log.merge(promise.previous.index + 1, promise.entries)
            assert self._log.last == promise.last
        self._promised.add(sender)

    @property
    def won(self) -> bool:
        membership = self._log.membership
        return (
            self._me in self._promised
            and self._me in membership.possible_leaders
            and is_majority(membership.voters, self._promised)
        )
