"""The state of the whole universe, from whichever servers answer. It needs no quorum."""

import asyncio
import contextlib
from collections import Counter
from typing import Any

import msgspec

from truespan.errors import Unavailable
from truespan.paxos.membership import Membership
from truespan.placement.driver import Progress
from truespan.placement.identity import name_of
from truespan.placement.peers import Card, Peers
from truespan.placement.roster import Group, Roster, Server
from truespan.placement.wanted import usable_placements
from truespan.placement.zonemaster import zonemaster_of
from truespan.runtime.rpc import Method, Rpc, ServerId

_ANSWER_WITHIN_S = 1.0


class ReplicaReport(msgspec.Struct, frozen=True):
    group: int
    leads: bool
    applied: int
    membership: Membership


class Report(msgspec.Struct, frozen=True):
    time_primary: ServerId | None
    time_epoch: int
    replicas: list[ReplicaReport]
    placement: Progress | None
    time_voters: tuple[ServerId, ...]
    time_successor: ServerId | None = None
    time_electorate: tuple[ServerId, ...] = ()


REPORT = Method("server.report", type(None), Report)


async def gather_status(
    rpc: Rpc, peers: Peers, roster: Roster | None, not_ready: str | None
) -> dict[str, Any]:
    reports: dict[ServerId, Report] = {}

    async def ask(server: ServerId) -> None:
        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                reports[server] = await rpc.call(server, REPORT, None)

    live = peers.live()
    await asyncio.gather(*(ask(card.id) for card in live))
    servers = {server.name: server for server in (roster.servers if roster else ())}
    enrolled = {server.id for server in servers.values()}
    servers |= {c.name: c.server for c in live if c.id in reports and c.id not in enrolled}
    replicas: dict[int, dict[ServerId, ReplicaReport]] = {}
    for server, report in reports.items():
        for replica in report.replicas:
            replicas.setdefault(replica.group, {})[server] = replica
    groups = [_group(g, replicas.get(g.id, {})) for g in (roster.groups if roster else ())]
    leaderless = [str(group["id"]) for group in groups if group["leader"] is None]
    if not_ready is not None:
        reason = f"{name_of(rpc.me)} is not ready: {not_ready}"
    else:
        reason = f"these groups have no leader: {', '.join(leaderless)}" if leaderless else ""
    newest = max(reports.values(), key=lambda r: (r.time_epoch, r.time_primary is not None))
    held = Counter(replica["server"] for group in groups for replica in group["replicas"])
    progress = next((each.placement for each in reports.values() if each.placement), None)
    zones = sorted({server.zone for server in servers.values()})
    masters = {zone: zonemaster_of(zone, [card.server for card in live]) for zone in zones}
    return {
        "ready": not reason,
        "reason": reason,
        "servers": [
            _server(server, peers.cards.get(server.id), reports.get(server.id))
            | {"leaving": bool(roster and roster.is_leaving(server)), "groups": held[server.name]}
            | {"disk_full": peers.is_full(server.id)}
            | {"drained": not held[server.name] and _is_let_go(server, roster, reports)}
            for _, server in sorted(servers.items())
        ],
        "time": {
            "primary": newest.time_primary and name_of(newest.time_primary),
            "epoch": newest.time_epoch,
            "successor": newest.time_successor and name_of(newest.time_successor),
            "voters": sorted(map(name_of, newest.time_electorate)),
        },
        "groups": groups,
        "roster_version": roster.version if roster else 0,
        "policy": roster and msgspec.to_builtins(roster.policy),
        "zonemasters": {zone: master and name_of(master) for zone, master in masters.items()},
        "placement": _placement(roster, progress, groups, reports),
    }


def _placement(
    roster: Roster | None,
    progress: Progress | None,
    groups: list[dict[str, Any]],
    reports: dict[ServerId, Report],
) -> dict[str, Any] | None:
    if roster is None or progress is None:
        return None
    changing = sum(not group["settled"] for group in groups)
    placed = {group.placement for group in roster.groups}
    changing += sum(name not in placed for name in usable_placements(roster)[0])
    # A server that is leaving must have lost its vote on the time too.
    voters = set(Membership(roster.groups[0].replicas).voters)
    changing += any(not voters >= {*reports[id].time_voters} for id in voters if id in reports)
    is_current = progress.roster_version >= roster.version
    work = changing + progress.misplaced_ranges + progress.requests_pending
    settled = is_current and not work and progress.moving is None
    fields: dict[str, Any] = msgspec.to_builtins(progress)
    return {"settled": settled, "groups_changing": changing} | fields


def _is_let_go(server: Server, roster: Roster | None, reports: dict[ServerId, Report]) -> bool:
    """Whether it is leaving, has erased its replicas if it is up, and has no vote on the time."""
    if roster is None or not roster.is_leaving(server):
        return False
    if server.id in reports and reports[server.id].replicas:
        return False
    voters = [reports[id] for id in Membership(roster.groups[0].replicas).voters if id in reports]
    return bool(voters) and not any(server.id in voter.time_voters for voter in voters)


def _server(server: Server, card: Card | None, report: Report | None) -> dict[str, Any]:
    return {
        "name": server.name,
        "zone": server.zone,
        "id": server.id,
        "endpoint": card and card.endpoint,
        "http": card and card.http,
        "pid": card and card.pid,
        "live": report is not None,
        "type": server.type.value,
    }


def _group(group: Group, reports: dict[ServerId, ReplicaReport]) -> dict[str, Any]:
    leader = next((server for server, report in reports.items() if report.leads), None)
    best = max(reports.values(), key=lambda report: (report.leads, report.applied), default=None)
    members = (best and best.membership.members) or group.replicas
    return {
        "id": group.id,
        "leader": leader and name_of(leader),
        "placement": group.placement or None,
        "settled": leader is not None and set(members) == set(group.replicas),
        "replicas": [
            {
                "server": name_of(member.server),
                "type": "joining" if member.joining else member.type.value,
                "applied": reports[member.server].applied if member.server in reports else None,
            }
            for member in members
        ],
    }
