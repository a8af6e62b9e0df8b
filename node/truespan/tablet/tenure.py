"""One spell of leadership: its lease, the timestamps assigned under it, and its proposals."""

import asyncio
from collections.abc import Callable

from truespan.paxos.leader import Leader
from truespan.runtime.clock import MICROSECOND_NS
from truespan.runtime.rpc import ServerId
from truespan.tablet.commands import Command, encode_command
from truespan.tablet.protocol import NotLeader
from truespan.truetime.interval import Interval, TrueTime


class Tenure:
    """A check here is good only until the next `await`.

    An election needs a voter to see the last lease pass, so `now().latest` is already above every
    timestamp of every earlier tenure.
    """

    def __init__(
        self, me: ServerId, leader: Leader, truetime: TrueTime, wake: Callable[[], None]
    ) -> None:
        self.leader = leader
        self.highest_ns = 0
        """The greatest timestamp that it has assigned, or served a read at."""
        self.successor: ServerId | None = None
        """Once set, it serves nothing new."""
        self.ended = False
        self._me = me
        self._truetime = truetime
        self._wake = wake
        self._proposals: dict[int, asyncio.Future[bool]] = {}

    def check(self) -> Interval:
        """Returns the time, which is inside the lease."""
        if self.ended or self.successor is not None:
            raise NotLeader(self.successor)
        now = self._truetime.now()
        if not self.leader.holds_lease(now):
            raise NotLeader(self._me)
        return now

    def assign(self, at_least_ns: int = 0) -> int:
        """In whole microseconds, since that is all that most clients can hold."""
        floor_ns = max(self.check().latest, at_least_ns, self.highest_ns + 1)
        timestamp_ns = -(-floor_ns // MICROSECOND_NS) * MICROSECOND_NS
        self.reserve(timestamp_ns)
        return timestamp_ns

    def reserve(self, timestamp_ns: int) -> None:
        """Promises that no leader will assign this timestamp, or an earlier one, from now on."""
        self.check()
        if timestamp_ns >= self.leader.lease_end_ns:
            raise NotLeader(self._me)
        self.highest_ns = max(self.highest_ns, timestamp_ns)

    async def replicate(self, command: Command | None) -> None:
        """Proposes before it first waits, and returns once the command is chosen and applied.

        After `NotLeader` the command may yet be chosen. The next leader knows.
        """
        if self.ended:
            raise NotLeader(self.successor)
        applied = asyncio.get_running_loop().create_future()
        index = self.leader.propose(b"" if command is None else encode_command(command))
        self._proposals[index] = applied
        self._wake()
        if not await applied:
            raise NotLeader(self.successor)

    @property
    def is_quiet(self) -> bool:
        return not self._proposals

    def applied(self, index: int) -> None:
        if (proposal := self._proposals.pop(index, None)) and not proposal.done():
            proposal.set_result(True)

    def end(self) -> None:
        self.ended = True
        for proposal in self._proposals.values():
            if not proposal.done():
                proposal.set_result(False)
        self._proposals.clear()
