"""Which of a zone's servers holds each of the zone's replicas.

A zone's master is its live server with the lowest id, so the role fails over with no election. Two
servers may both think so for a moment: each change is a conditional commit, and one of them loses.
"""

from collections import Counter
from collections.abc import Collection, Iterable

from msgspec.structs import replace

from truespan.paxos.membership import Member
from truespan.placement.roster import Roster, Server
from truespan.runtime.rpc import ServerId

_BALANCING_MOVES = 4


def zonemaster_of(zone: str, live: Iterable[Server]) -> ServerId | None:
    return min((server.id for server in live if server.zone == zone), default=None)


def reassign(
    roster: Roster,
    zone: str,
    live: Collection[ServerId],
    lost: Collection[ServerId],
    settled: bool,
) -> Roster:
    """Empties lost and leaving servers. Once all is `settled`, it evens out the load."""
    servers = {server.id: server for server in roster.servers if server.zone == zone}
    staying = [id for id, server in servers.items() if not roster.is_leaving(server)]
    if not (able := [id for id in staying if id in live]):
        return roster
    load = Counter(member.server for group in roster.groups for member in group.replicas)
    spare_moves = _BALANCING_MOVES if settled else 0

    def placed(member: Member) -> Member:
        nonlocal spare_moves
        if member.server not in servers:
            return member
        emptiest = min(able, key=load.__getitem__)
        if member.server in staying and member.server not in lost:
            if not spare_moves or member.server not in able:
                return member
            if load[member.server] <= load[emptiest] + 1:
                return member
            spare_moves -= 1
        load[member.server] -= 1
        load[emptiest] += 1
        return Member(emptiest, servers[emptiest].type)

    # Later groups first: the root group, which everything depends on, moves only when it must.
    groups = [replace(g, replicas=tuple(map(placed, g.replicas))) for g in reversed(roster.groups)]
    return replace(roster, groups=tuple(reversed(groups)))
