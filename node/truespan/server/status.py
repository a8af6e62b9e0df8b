"""The state of the whole universe, from whichever servers answer. It needs no quorum."""

import asyncio
import contextlib
from typing import Any

import msgspec

from truespan.errors import Unavailable
from truespan.paxos.membership import Membership
from truespan.placement.identity import name_of
from truespan.placement.peers import Card, Peers
from truespan.placement.roster import Group, Roster, Server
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
    servers |= {card.name: card.server for card in live if card.id in reports}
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
    return {
        "ready": not reason,
        "reason": reason,
        "servers": [
            _server(server, peers.cards.get(server.id), server.id in reports)
            for _, server in sorted(servers.items())
        ],
        "time": {
            "primary": newest.time_primary and name_of(newest.time_primary),
            "epoch": newest.time_epoch,
        },
        "groups": groups,
    }


def _server(server: Server, card: Card | None, live: bool) -> dict[str, Any]:
    return {
        "name": server.name,
        "zone": server.zone,
        "id": server.id,
        "endpoint": card and card.endpoint,
        "http": card and card.http,
        "pid": card and card.pid,
        "live": live,
    }


def _group(group: Group, reports: dict[ServerId, ReplicaReport]) -> dict[str, Any]:
    leader = next((server for server, report in reports.items() if report.leads), None)
    best = max(reports.values(), key=lambda report: (report.leads, report.applied), default=None)
    members = (best and best.membership.members) or group.replicas
    return {
        "id": group.id,
        "leader": leader and name_of(leader),
        "replicas": [
            {
                "server": name_of(member.server),
                "type": "joining" if member.joining else member.type.value,
                "applied": reports[member.server].applied if member.server in reports else None,
            }
            for member in members
        ],
    }
