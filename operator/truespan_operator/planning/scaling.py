"""Decides how many servers each zone has, and which the database is to drain. Pure.

The one rule: a server that has a volume may hold the only live copy of something, so it keeps
running until the database says, of the very policy that has it leaving, that it holds nothing. A
server that never got a volume can go at once, which is what lets an impossible spec be taken back.

Nothing is remembered. If the spec grows back, the server is no longer leaving, and that is all.
"""

from truespan_operator.manifests.names import place_of, server_of
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan


def plan_servers(plan: Plan, observed: Observed, zones_settled: bool) -> None:
    declared = {zone.metadata.name: zone.spec.servers for zone in observed.zones}
    enrolled = observed.report.servers if observed.report else []
    holders = {server_of(c) for c in observed.claims() if c["spec"].get("volumeName")}
    holders |= {server.name for server in enrolled if server.live and server.groups}
    # A server stays in the policy until the database has forgotten it.
    surplus = {
        name: place
        for name in sorted(holders | {server.name for server in enrolled})
        if (place := place_of(name)) and place.ordinal >= declared.get(place.zone, 0)
    }
    deleted = {surplus[name].zone for name in holders & surplus.keys()} - declared.keys()
    held = {z: hold for z in sorted(deleted) if (hold := _why_kept(observed, z, zones_settled))}
    plan.holds += held.values()
    plan.policy = observed.universe.spec.policy(
        name for name, place in surplus.items() if place.zone not in held
    )
    plan.servers = declared
    for name, (zone, ordinal) in surplus.items():
        if name in holders and (zone in held or not _is_drained(plan, observed, name)):
            plan.servers[zone] = max(plan.servers.get(zone, 0), ordinal + 1)
            if zone not in held:
                plan.holds.append(Hold("Draining", _drain_message(plan, observed, name), zone))


def _is_drained(plan: Plan, observed: Observed, name: str) -> bool:
    report = observed.report
    if report is None or not report.ready or not (progress := report.progress_on(plan.policy)):
        return False
    return progress.settled and all(s.groups == 0 for s in report.servers if s.name == name)


def _drain_message(plan: Plan, observed: Observed, name: str) -> str:
    report = observed.report
    if report is None or not report.ready:
        return f"{name} may hold data, and cannot be drained until the universe is ready"
    groups = sum(server.groups or 0 for server in report.servers if server.name == name)
    progress = report.progress_on(plan.policy)
    problem = f" ({progress.problems[0]})" if progress and progress.problems else ""
    return f"{name} is being drained, and is still in {groups} groups{problem}"


def _why_kept(observed: Observed, zone: str, zones_settled: bool) -> Hold | None:
    """Why a deleted Zone must not even begin to drain."""
    members = observed.report.servers if observed.report else []
    leaving = (observed.report.policy or {}).get("leaving", ()) if observed.report else ()

    def kept(reason: str, because: str, remedy: str) -> Hold:
        message = f"Zone {zone} is deleted, but {because}; {remedy}, or create the Zone again"
        return Hold(reason, message, zone)

    if not any(each.spec.type == "read-write" for each in observed.zones):
        return kept("LastCopy", "no read-write zone would remain", "add one")
    if any(server.zone == zone and server.name in leaving for server in members):
        return None
    for placement in observed.universe.spec.placements:
        if zone in placement.zones:
            return kept("ZoneInUse", f"placement {placement.name} names it", "edit that")
    # `kubectl apply` and `kubectl delete` go through a file's Zones one at a time.
    if not zones_settled:
        return Hold("Draining", f"Zone {zone} is deleted, and is about to be drained", zone)
    voting = {each.metadata.name for each in observed.zones if each.spec.type != "read-only"}
    down = sorted(voting - {s.zone for s in members if s.name in observed.serving()})
    if 2 * len(down) >= len(voting):
        because = f"without it there is no quorum while {', '.join(down)} is down"
        return kept("QuorumAtRisk", because, "bring that back")
    return None
