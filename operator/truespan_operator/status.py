"""Turns what was observed and planned into the status of a universe and its zones. Pure."""

import itertools
from typing import NamedTuple

from truespan.spec.common import Condition
from truespan.spec.resources import Resource
from truespan.spec.universe import PlacementStatus, UniverseStatus
from truespan.spec.zone import Zone, ZoneStatus
from truespan_operator import pods
from truespan_operator.database import Time
from truespan_operator.manifests import names
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan
from truespan_operator.planning.quorum import is_out_of_room

MAX_LISTED = 3


class Verdict(NamedTuple):
    holds: bool
    reason: str
    message: str


_HIBERNATED = Verdict(False, "Hibernated", "no server runs while spec.hibernated is true")


def universe_status(observed: Observed, plan: Plan, now: str) -> UniverseStatus:
    universe = observed.universe
    before = universe.status or UniverseStatus()
    faults = _faults(observed, plan)
    ready = _ready(observed, plan, faults, bootstrapped=bool(before.bootstrapped))
    time = observed.report.time if observed.report else Time()
    verdicts = {
        "Ready": ready,
        "Degraded": _degraded(observed, faults),
        "Reconciled": _reconciled(plan, plan.holds),
        "Placed": _placed(observed, plan),
    }
    return UniverseStatus(
        conditions=conditions(universe, verdicts, now),
        observed_generation=universe.metadata.generation,
        bootstrapped=before.bootstrapped or ready.holds,
        certificates=plan.certificates,
        endpoint=names.client_endpoint(universe),
        image=_proven_image(observed, plan) or before.image,
        placement=_placement(observed),
        zones=len(plan.servers),
        servers=sum(plan.servers.values()),
        live_servers=sum(len(_live(observed, plan, zone)) for zone in plan.servers),
        time_primary=time.primary or None,
        time_successor=time.successor,
        # Kept through an election, so that only a new epoch is news.
        time_epoch=time.epoch if time.primary else before.time_epoch,
    )


def zone_status(zone: Zone, observed: Observed, plan: Plan, now: str) -> ZoneStatus:
    name = zone.metadata.name
    faults = _server_faults(observed, plan, name)
    verdicts = {
        "Ready": Verdict(False, "ServersDown", _listed(faults))
        if faults
        else Verdict(True, "ServersLive", "every server is live"),
        "Reconciled": _reconciled(
            plan, [hold for hold in plan.holds if hold.zone == name or hold.reason == "Paused"]
        ),
    }
    selector = names.selector(observed.universe, names.SPANSERVER, name)
    return ZoneStatus(
        conditions=conditions(zone, verdicts, now),
        observed_generation=zone.metadata.generation,
        servers=plan.servers[name],
        live_servers=len(_live(observed, plan, name)),
        selector=",".join(f"{label}={value}" for label, value in selector.items()),
    )


def stray_zone_status(zone: Zone, now: str) -> ZoneStatus:
    message = f"there is no SpannerUniverse {zone.spec.universe} in this namespace"
    verdicts = dict.fromkeys(("Ready", "Reconciled"), Verdict(False, "NoUniverse", message))
    return ZoneStatus(
        conditions=conditions(zone, verdicts, now),
        observed_generation=zone.metadata.generation,
        servers=0,
        live_servers=0,
    )


def _ready(observed: Observed, plan: Plan, faults: list[str], bootstrapped: bool) -> Verdict:
    report = observed.report
    if plan.waiting:
        return Verdict(False, plan.waiting.reason, plan.waiting.message)
    if observed.universe.spec.hibernated:
        return _HIBERNATED
    if not plan.servers:
        message = f"no Zone has spec.universe: {observed.universe.metadata.name}"
        return Verdict(False, "NoZones", message)
    # Whoever waits for a new universe may count on it to survive the loss of a zone at once.
    if not bootstrapped and faults:
        return Verdict(False, "Starting", _listed([hold.message for hold in plan.holds] or faults))
    if report is None:
        return Verdict(False, "Unavailable", _listed(["no server answers", *faults]))
    if is_out_of_room(observed):
        return Verdict(False, "DiskFull", _listed(_full_disks(observed)))
    if not report.ready:
        return Verdict(False, "Unavailable", _listed([report.reason, *faults]))
    if not any(pods.is_ready(pod) for pod in observed.spanservers()):
        return Verdict(False, "Unavailable", "the Service has no ready server to lead to")
    return Verdict(True, "Serving", "time is available and every group has a leader")


def _degraded(observed: Observed, faults: list[str]) -> Verdict:
    if observed.universe.spec.hibernated:
        return _HIBERNATED
    if full := _full_disks(observed):
        return Verdict(True, "DiskFull", _listed(full + faults))
    if faults:
        return Verdict(True, "RedundancyReduced", _listed(faults))
    return Verdict(False, "Whole", "no server or replica is missing")


def _full_disks(observed: Observed) -> list[str]:
    return [
        f"the disk of {server.name} is full: raise spec.storage.size of Zone {server.zone}"
        for server in (observed.report.servers if observed.report else [])
        if server.disk_full and server.live
    ]


def _proven_image(observed: Observed, plan: Plan) -> str | None:
    """A wrong image is never pinned, so removing it from the spec takes it back."""
    before = observed.universe.status and observed.universe.status.image
    images = {pod["spec"]["containers"][0]["image"] for pod in observed.spanservers()}
    is_whole = observed.serving() >= set(names.server_names(plan.servers))
    return (
        plan.image
        if observed.report and images == {plan.image} and (is_whole or not before)
        else None
    )


def _reconciled(plan: Plan, holds: list[Hold]) -> Verdict:
    holds = [plan.waiting] if plan.waiting else holds
    if holds:
        return Verdict(False, holds[0].reason, _listed([hold.message for hold in holds]))
    return Verdict(True, "Applied", "what runs is what the spec asks for")


def _placed(observed: Observed, plan: Plan) -> Verdict:
    progress = observed.report and observed.report.progress_on(plan.policy)
    if not progress:
        return Verdict(False, "Pending", "the database has not yet weighed the placements")
    if progress.problems:
        return Verdict(False, "Unmeetable", _listed(progress.problems))
    if not progress.settled:
        return Verdict(False, "Moving", "rows or replicas are moving: see status.placement")
    return Verdict(True, "Settled", "every row and replica is where it should be")


def _placement(observed: Observed) -> PlacementStatus | None:
    if not (progress := observed.report and observed.report.placement):
        return None
    move = progress.moving
    return PlacementStatus(
        groups_changing=progress.groups_changing,
        misplaced_ranges=progress.misplaced_ranges,
        moving=f"{move.database}: {move.copied_bytes >> 20} of {move.expected_bytes >> 20} MiB"
        if move
        else None,
        problems=progress.problems or None,
    )


def _faults(observed: Observed, plan: Plan) -> list[str]:
    """What the universe lacks, causes before their effects."""
    obstacles = [obstacle for pod in observed.all("Pod") if (obstacle := pods.obstacle(pod))]
    servers = {zone: _server_faults(observed, plan, zone) for zone in sorted(plan.servers)}
    replicas = [
        f"zone {zone.metadata.name} lacks a {zone.spec.type} replica of some group"
        for zone in observed.zones
        if not servers[zone.metadata.name] and not _has_its_replicas(observed, zone)
    ]
    return list(dict.fromkeys([*obstacles, *itertools.chain(*servers.values()), *replicas]))


def _server_faults(observed: Observed, plan: Plan, zone: str) -> list[str]:
    live = _live(observed, plan, zone)
    return [_why_down(observed, zone, name) for name in _servers(plan, zone) if name not in live]


def _why_down(observed: Observed, zone: str, server: str) -> str:
    pod = observed.named("Pod", server)
    if pod is None:
        return f"pod {server} does not exist (see `kubectl describe statefulset {zone}`)"
    return pods.obstacle(pod) or f"server {server} is not serving"


def _servers(plan: Plan, zone: str) -> list[str]:
    return [names.server_name(zone, ordinal) for ordinal in range(plan.servers[zone])]


def _live(observed: Observed, plan: Plan, zone: str) -> set[str]:
    return observed.serving() & set(_servers(plan, zone))


def _has_its_replicas(observed: Observed, zone: Zone) -> bool:
    """A placement's group gains a zone before it gives one up, so it needs only those it has."""
    if observed.report is None:
        return True  # Unknown, and its servers are already reported.
    in_zone = {s.name for s in observed.report.servers if s.zone == zone.metadata.name}
    for group in observed.report.groups:
        here = [r for r in group.replicas if r.server in in_zone and r.type == zone.spec.type]
        if (here or not group.placement) and all(r.applied is None for r in here):
            return False
    return True


def _listed(items: list[str]) -> str:
    items = list(dict.fromkeys(items))
    more = len(items) - MAX_LISTED
    return "; ".join(items[:MAX_LISTED] + ([f"and {more} more"] if more > 0 else []))


def conditions(resource: Resource, verdicts: dict[str, Verdict], now: str) -> list[Condition]:
    before = resource.status.conditions if resource.status else []
    since = {(old.type, old.status == "True"): old.last_transition_time for old in before}
    return [
        Condition(
            type=kind,
            status="True" if verdict.holds else "False",
            reason=verdict.reason,
            message=verdict.message,
            last_transition_time=since.get((kind, verdict.holds), now),
            observed_generation=resource.metadata.generation,
        )
        for kind, verdict in verdicts.items()
    ]
