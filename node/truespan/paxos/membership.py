"""Who is in a group, and what a majority of them is."""

import enum
from collections.abc import Collection, Mapping

import msgspec

from truespan.runtime.rpc import ServerId


class ReplicaType(enum.StrEnum):
    READ_WRITE = "read-write"
    READ_ONLY = "read-only"
    """It has the data and serves reads, and does not vote."""
    WITNESS = "witness"
    """It votes, and keeps only the entries that a read-write replica may still need."""


class Member(msgspec.Struct, array_like=True, frozen=True):
    server: ServerId
    type: ReplicaType = ReplicaType.READ_WRITE
    joining: bool = False
    """It receives the log, and counts for nothing until it has caught up."""

    @property
    def votes(self) -> bool:
        return not self.joining and self.type is not ReplicaType.READ_ONLY

    @property
    def may_lead(self) -> bool:
        return not self.joining and self.type is ReplicaType.READ_WRITE


class Membership(msgspec.Struct, array_like=True, frozen=True):
    """It takes effect as soon as it is in a replica's log, chosen or not."""

    members: tuple[Member, ...] = ()
    plan: int = 0
    """The version of the placement plan that it follows, so that an older plan cannot undo it."""

    @property
    def voters(self) -> tuple[ServerId, ...]:
        return tuple(member.server for member in self.members if member.votes)

    @property
    def possible_leaders(self) -> tuple[ServerId, ...]:
        return tuple(member.server for member in self.members if member.may_lead)


def is_majority(voters: Collection[ServerId], agreeing: Collection[ServerId]) -> bool:
    return 2 * sum(voter in agreeing for voter in voters) > len(voters)


def majority_value(voters: Collection[ServerId], values: Mapping[ServerId, int]) -> int:
    """The greatest value that a majority of the voters have reached."""
    return sorted([values.get(voter, 0) for voter in voters])[(len(voters) - 1) // 2]
