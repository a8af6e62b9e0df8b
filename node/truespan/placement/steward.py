"""Makes the roster true on one server: starts and erases replicas, and steers what it leads."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from msgspec.structs import replace

from truespan.errors import Unavailable
from truespan.paxos.leader import Leader
from truespan.paxos.membership import Member, Membership, ReplicaType, is_majority
from truespan.paxos.messages import Position
from truespan.placement.peers import Peers
from truespan.placement.roster import Group, Roster, RosterCopy
from truespan.runtime.rpc import Method, ServerId
from truespan.tablet.context import Context
from truespan.tablet.host import TabletHost
from truespan.tablet.protocol import GroupRequest, NotLeader
from truespan.tablet.replica import Replica

log = logging.getLogger(__name__)

_INTERVAL_S = 0.1
_ROUNDS_BETWEEN_LOOKS = 5
_HANDOVERS_PER_LOOK = 32


class _Departure(GroupRequest):
    server: ServerId


_MAY_LEAVE: Method[_Departure, Position | None] = Method(
    "placement.may_leave",
    _Departure,
    Position | None,  # type: ignore[arg-type]
)


def next_membership(
    current: Membership, wanted: Sequence[Member], plan: int, me: ServerId, leader: Leader
) -> Membership | None:
    """New members join, catch up and get their votes before any old one is let go."""
    if plan < current.plan:
        return None
    is_caught_up = leader.is_caught_up
    members = {member.server: member for member in current.members}
    targets = {member.server: member for member in wanted}
    unwanted = [m for m in current.members if m.server not in targets and m.server != me]
    joining = [server for server in targets if server in members and members[server].joining]
    if missing := [target for target in wanted if target.server not in members]:
        members[missing[0].server] = replace(missing[0], joining=True)
    elif strays := [member for member in unwanted if member.joining]:
        del members[strays[0].server]
    elif ready := next(filter(is_caught_up, joining), None):
        members[ready] = targets[ready]
    elif unwanted and not any(targets[server].votes for server in joining):
        del members[min(unwanted, key=lambda member: is_caught_up(member.server)).server]
        # A new witness has no old entries, so the one that it replaces stays until none are needed.
        heirs = [server for server, member in members.items() if member.may_lead]
        witnessed = any(member.type is ReplicaType.WITNESS for member in current.members)
        if witnessed and not all(map(leader.has_membership, heirs)):
            return None
    else:
        return None
    step = Membership(tuple(members.values()), plan)
    # The step itself must be chosen by the new voters, so enough of them had better be there.
    return step if is_majority(step.voters, list(filter(is_caught_up, step.voters))) else None


class Steward:
    def __init__(
        self, context: Context, host: TabletHost, peers: Peers, roster: RosterCopy
    ) -> None:
        self._context = context
        self._me = context.rpc.me
        self._host = host
        self._peers = peers
        self._roster = roster
        self._leaving: set[int] = set()

    def start(self) -> None:
        self._context.rpc.serve(_MAY_LEAVE, self._may_leave)
        self._context.tasks.spawn(self._run())

    async def _run(self) -> None:
        seen_version, rounds_to_look = 0, 0
        while True:
            if (roster := self._roster.current) is not None:
                if roster.version > seen_version:
                    self._found_replicas(roster)
                    seen_version, rounds_to_look = roster.version, 0
                if (rounds_to_look := rounds_to_look - 1) < 0:
                    settled = self._look_over(roster)
                    self._peers.settled_version = roster.version if settled else 0
                    rounds_to_look = _ROUNDS_BETWEEN_LOOKS if settled else 0
            await asyncio.sleep(_INTERVAL_S)

    def _found_replicas(self, roster: Roster) -> None:
        for group in roster.groups:
            if any(member.server == self._me for member in group.founders):
                self._host.found(group.id, Membership(group.founders))

    def _look_over(self, roster: Roster) -> bool:
        """Returns whether every group that it leads has its planned members."""
        settled, handovers, fit = True, 0, self._peers.can_lead()
        for id, replica in self._host.replicas.items():
            if (group := self._roster.groups.get(id)) is None:
                continue
            if replica.manager is not None:
                if not _matches(replica.paxos.log.membership, group):
                    settled = False
                    self._steer(replica, group, roster.version)
                if (group.leader != self._me or not fit) and handovers < _HANDOVERS_PER_LOOK:
                    handovers += self._pass_on(replica, group, roster.version, fit)
            elif id not in self._roster.groups_of(self._me) and id not in self._leaving:
                self._leaving.add(id)
                self._context.tasks.spawn(self._leave(replica))
        return settled

    def _steer(self, replica: Replica, group: Group, plan: int) -> None:
        leader, current = replica.paxos.leader, replica.paxos.log.membership
        if leader is None or not leader.may_change_membership:
            return
        if step := next_membership(current, group.replicas, plan, self._me, leader):
            if len(step.members) > len(current.members):
                replica.trimmer.forget_erased()
            members = (m.server + (" (joining)" if m.joining else "") for m in step.members)
            log.info("group %d: members are now %s", group.id, ", ".join(members))
            leader.change_membership(step)
            replica.wake()

    def _pass_on(self, replica: Replica, group: Group, plan: int, fit: bool) -> bool:
        """To the planned leader or, if this server is unfit or leaving, to any that stays."""
        leader, membership = replica.paxos.leader, replica.paxos.log.membership
        if leader is None or plan < membership.plan:
            return False
        staying = [member.server for member in group.replicas]
        for server in [group.leader, *([] if fit and self._me in staying else staying)]:
            able = server in membership.possible_leaders
            if server and able and self._peers.is_steady(server) and leader.is_caught_up(server):
                replica.hand_over(server)
                return True
        return False

    async def _leave(self, replica: Replica) -> None:
        with contextlib.suppress(Unavailable):
            removed_by = await self._context.leaders.call(
                _MAY_LEAVE, _Departure(replica.group, self._me)
            )
            if removed_by is not None and self._host.retire(replica, removed_by):
                log.info("group %d: this replica has been let go, and is erased", replica.group)
        self._leaving.discard(replica.group)

    async def _may_leave(self, request: _Departure) -> Position | None:
        if (replica := self._host.replicas.get(request.group)) is None:
            raise NotLeader
        replica.leading().tenure.check()
        state = replica.store.state
        members = state.membership.members + replica.paxos.log.membership.members
        return None if any(each.server == request.server for each in members) else state.applied


def _matches(membership: Membership, group: Group) -> bool:
    return membership.members == group.replicas or set(membership.members) == set(group.replicas)
