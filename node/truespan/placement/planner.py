"""Pure decisions: what the roster should be, and a group's next step toward it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from msgspec.structs import replace

from truespan.paxos.membership import Member, Membership
from truespan.placement.roster import ROOT_GROUP, Group, Roster, Server
from truespan.runtime.rpc import ServerId

GROUPS_PER_SERVER = 3


def first_roster(universe_id: bytes, founders: Sequence[Server]) -> Roster:
    members = tuple(Member(server.id) for server in founders)
    root = Group(ROOT_GROUP, members, members)
    roster = Roster(universe_id, 0, tuple(founders), (root,))
    return next_roster(roster, founders) or roster


def next_roster(roster: Roster, live: Sequence[Server]) -> Roster | None:
    """Takes in new servers, and gives every group a replica in every zone."""
    servers = {server.name: server for server in roster.servers}
    live_ids = {server.id for server in live}
    for server in live:
        # A new disk under an old name takes its predecessor's place, once that has gone quiet.
        if server.name not in servers or servers[server.name].id not in live_ids:
            servers[server.name] = server
    zones: dict[str, list[ServerId]] = {}
    for server in servers.values():
        zones.setdefault(server.zone, []).append(server.id)
    zone_of = {server.id: server.zone for server in servers.values()}
    load = Counter(member.server for group in roster.groups for member in group.replicas)

    def completed(replicas: Iterable[Member]) -> tuple[Member, ...]:
        members = [member for member in replicas if member.server in zone_of]
        for zone, candidates in zones.items():
            if all(zone_of[member.server] != zone for member in members):
                chosen = min(candidates, key=lambda server: (server not in live_ids, load[server]))
                load[chosen] += 1
                members.append(Member(chosen))
        return tuple(members)

    groups = [replace(group, replicas=completed(group.replicas)) for group in roster.groups]
    # A group needs a majority of its founders to be born, so they must all be there.
    if all(live_ids.intersection(candidates) for candidates in zones.values()):
        while len(groups) <= GROUPS_PER_SERVER * min(map(len, zones.values())):
            members = completed(())
            # The first member campaigns first, so rotating them spreads the leaders.
            turn = len(groups) % len(members)
            members = members[turn:] + members[:turn]
            groups.append(Group(groups[-1].id + 1, members, members))
    planned = replace(roster, servers=tuple(servers.values()), groups=tuple(groups))
    return None if planned == roster else replace(planned, version=roster.version + 1)


def next_membership(
    current: Membership,
    wanted: Sequence[Member],
    plan: int,
    leader: ServerId,
    is_caught_up: Callable[[ServerId], bool],
) -> Membership | None:
    """New members join, catch up and get their votes before any old voter is let go."""
    if plan < current.plan:
        return None
    members = {member.server: member for member in current.members}
    targets = {member.server: member for member in wanted}
    unwanted = [m for m in current.members if m.server not in targets and m.server != leader]
    if missing := [target for target in wanted if target.server not in members]:
        members[missing[0].server] = replace(missing[0], joining=True)
    elif strays := [member for member in unwanted if not member.votes]:
        del members[strays[0].server]
    elif joining := [server for server in targets if members[server].joining]:
        if (ready := next(filter(is_caught_up, joining), None)) is None:
            return None
        members[ready] = targets[ready]
    elif unwanted:
        del members[unwanted[0].server]
    else:
        return None
    return Membership(tuple(members.values()), plan)
