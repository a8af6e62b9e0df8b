"""The time protocol's own set of voters, and how it follows the root group's.

It cannot use the root group's log, which needs time to make progress. So it changes without a log:
one member at a time, each set stored by a majority of itself in the primary's epoch before the
next is made, and no vote for a candidate whose set is older than the voter's.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from truespan.runtime.rpc import ServerId


class Membership(NamedTuple):
    epoch: int
    """Of the last primary to issue this set. Zero until a timeline has been accepted."""
    version: int
    voters: tuple[ServerId, ...]

    def is_older_than(self, other: "Membership") -> bool:
        return (self.epoch, self.version) < (other.epoch, other.version)

    def is_majority(self, servers: Collection[ServerId]) -> bool:
        return 2 * sum(voter in servers for voter in self.voters) > len(self.voters)

    def reached_by_majority(self, value_of: Callable[[ServerId], int]) -> int:
        """The greatest value that a majority have reached."""
        return sorted(map(value_of, self.voters), reverse=True)[len(self.voters) // 2]

    def step_toward(
        self, wanted: tuple[ServerId, ...], responsive: Collection[ServerId], primary: ServerId
    ) -> "Membership | None":
        """The next set, if some change keeps a responsive majority. The primary goes last."""
        missing = [server for server in wanted if server not in self.voters]
        extra = [voter for voter in self.voters if voter not in wanted]
        extra.sort(key=lambda voter: (voter == primary, voter in responsive))
        choices = [(*self.voters, server) for server in missing if server in responsive]
        for leaving in extra:
            # A working voter stays until its replacement is in.
            if not missing or leaving not in responsive:
                choices.append(tuple(voter for voter in self.voters if voter != leaving))
        steps = (Membership(self.epoch, self.version + 1, voters) for voters in choices)
        return next((step for step in steps if step.is_majority(responsive)), None)
