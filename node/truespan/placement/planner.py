"""The universe's next roster: who is in it, which zones each group is in, and who should lead."""

from collections import Counter
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from truespan.paxos.membership import Member, ReplicaType
from truespan.placement.roster import Group, Roster, Server
from truespan.placement.wanted import EVERYWHERE, usable_placements
from truespan.runtime.rpc import ServerId
from truespan.spec.policy import Placement
from truespan.tablet.system_keys import ROOT_GROUP


def first_roster(universe_id: bytes, founders: Sequence[Server]) -> Roster:
    members = tuple(Member(server.id, server.type) for server in founders)
    root = Group(ROOT_GROUP, members, members)
    return next_roster(Roster(universe_id, 1, tuple(founders), (root,)), founders)


def next_roster(roster: Roster, live: Sequence[Server], lost: Collection[ServerId] = ()) -> Roster:
    """A roster that already follows its policy comes back as it is."""
    roster = _enrol(roster, live, lost)
    usable, _ = usable_placements(roster)
    chooser = _Chooser(roster, {server.id for server in live})
    groups = [
        replace(group, replicas=replicas)
        if group.placement in usable
        and (replicas := chooser.replicas(usable[group.placement], group.replicas))
        else group
        for group in roster.groups
    ]
    counts = Counter(group.placement for group in groups if group.id != ROOT_GROUP)
    for name, placement in usable.items():
        fewest = min(len(chooser.staying[zone]) for zone in placement.zones)
        wanted = roster.policy.groups_per_server * fewest if name == EVERYWHERE else 1
        for _ in range(wanted - counts[name]):
            if group := chooser.new_group(groups[-1].id + 1, placement):
                groups.append(group)
    return replace(roster, groups=_with_leaders(groups, roster, usable))


def with_new_group(roster: Roster, placement: str, live: Sequence[Server]) -> Roster:
    """Unchanged if one of the placement's zones has no live server."""
    usable, _ = usable_placements(roster)
    chooser = _Chooser(roster, {server.id for server in live})
    if placement not in usable:
        return roster
    group = chooser.new_group(roster.groups[-1].id + 1, usable[placement])
    groups = [*roster.groups, *([group] if group else [])]
    return replace(roster, groups=_with_leaders(groups, roster, usable))


def _enrol(roster: Roster, live: Sequence[Server], lost: Collection[ServerId]) -> Roster:
    servers = {server.name: server for server in roster.servers}
    live_ids = {server.id for server in live}
    heirs: dict[ServerId, Server] = {}
    for server in live:
        old = servers.setdefault(server.name, server)
        # A new disk under an old name takes its predecessor's place, once that has gone quiet.
        if old.id not in live_ids:
            servers[server.name] = heirs[old.id] = replace(server, draining=old.draining)

    def inherit(member: Member) -> Member:
        heir = heirs.get(member.server)
        return Member(heir.id, heir.type) if heir else member

    groups = roster.groups
    if heirs:
        groups = tuple(replace(g, replicas=tuple(map(inherit, g.replicas))) for g in groups)
    in_use = {member.server for group in groups for member in group.replicas}
    departed = {s.id for s in servers.values() if roster.is_leaving(s) and s.id in lost} - in_use
    kept = tuple(server for server in servers.values() if server.id not in departed)
    return replace(roster, servers=kept, groups=groups)


class _Chooser:
    def __init__(self, roster: Roster, live: set[ServerId]) -> None:
        self.staying: dict[str, list[Server]] = {}
        for server in roster.servers:
            if not roster.is_leaving(server):
                self.staying.setdefault(server.zone, []).append(server)
        self._live = live
        self._zone_of = {server.id: server.zone for server in roster.servers}
        self._load = Counter(member.server for group in roster.groups for member in group.replicas)

    def replicas(self, placement: Placement, current: Sequence[Member]) -> tuple[Member, ...]:
        """One in each of the placement's zones, or none at all if a zone cannot take one now."""
        by_zone = {self._zone_of[member.server]: member for member in current}
        members = [member for zone, member in by_zone.items() if zone in placement.zones]
        chosen = []
        for zone in placement.zones:
            if zone not in by_zone:
                if not (able := [each for each in self.staying[zone] if each.id in self._live]):
                    return ()
                chosen.append(min(able, key=lambda server: self._load[server.id]))
        self._load.update(server.id for server in chosen)
        return (*members, *(Member(server.id, server.type) for server in chosen))

    def new_group(self, id: int, placement: Placement) -> Group | None:
        members = self.replicas(placement, ())
        return Group(id, (), members, placement.name) if members else None


def _with_leaders(
    groups: Sequence[Group], roster: Roster, usable: dict[str, Placement]
) -> tuple[Group, ...]:
    """It ignores who is up, so that a restart changes no plan."""
    zone_of = {server.id: server.zone for server in roster.servers}
    choices: dict[int, list[ServerId]] = {}
    for group in groups:
        zone = usable[group.placement].leader_zone if group.placement in usable else None
        able = [m.server for m in group.replicas if m.type is ReplicaType.READ_WRITE]
        choices[group.id] = [server for server in able if zone_of[server] == zone] or able
    leaders = {g.id: g.leader for g in groups if g.leader and g.leader in choices[g.id]}
    load = Counter(leaders.values())
    improved = True
    while improved:
        improved = False
        for id, servers in choices.items():
            current, best = leaders.get(id), min(servers, key=load.__getitem__, default=None)
            if best and (current is None or load[current] > load[best] + 1):
                load.subtract([current] if current else [])
                leaders[id], improved = best, True
                load[best] += 1

    def led(group: Group) -> Group:
        leader = leaders.get(group.id)
        # The first founder campaigns first.
        founders = group.founders or tuple(sorted(group.replicas, key=lambda m: m.server != leader))
        return replace(group, founders=founders, leader=leader)

    return tuple(map(led, groups))
