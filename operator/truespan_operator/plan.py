"""Decides what should exist, from what was observed. Pure.

The one rule: a server that has a volume may hold the only live copy of something, so it keeps
running whatever the specs say. A server that never got one can go at once, which is what lets an
impossible spec be taken back.
"""

import re
from dataclasses import dataclass, field

from kubernetes.utils.quantity import parse_quantity

from truespan.spec.policy import Policy
from truespan.spec.security import CertificateStatus
from truespan.spec.zone import Storage, Zone
from truespan_operator import pods
from truespan_operator.config import Config
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.claim import claim_ownership
from truespan_operator.manifests.configmap import configmap, seed_zones_of
from truespan_operator.manifests.daemonset import daemonset
from truespan_operator.manifests.digest import digest_of, stamped
from truespan_operator.manifests.network_policy import network_policy
from truespan_operator.manifests.services import client_service, peer_service
from truespan_operator.manifests.sidecar import has_sidecar
from truespan_operator.manifests.statefulset import statefulset, storage_of
from truespan_operator.observe import Observed


@dataclass(frozen=True)
class Hold:
    """Something that the specs ask for and that has not been done."""

    reason: str
    message: str
    zone: str = ""


@dataclass
class Plan:
    image: str
    # How many servers each zone runs, deleted zones with volumes among them.
    servers: dict[str, int] = field(default_factory=dict)
    # The names for the servers' certificate; none while no server is to run.
    hosts: list[str] = field(default_factory=list)
    certificates: CertificateStatus | None = None
    manifests: list[Object] = field(default_factory=list)
    claims: list[Object] = field(default_factory=list)
    removals: list[Object] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)
    policy: Policy | None = None
    # Why nothing at all is done yet.
    waiting: Hold | None = None


def make_plan(observed: Observed, config: Config, zones_settled: bool) -> Plan:
    universe = observed.universe
    pinned = universe.status.image if universe.status else None
    plan = Plan(image=universe.spec.image or pinned or config.default_image)
    with_volumes = _servers_with_volumes(observed)
    plan.servers = with_volumes | {
        zone.metadata.name: max(zone.spec.servers, with_volumes.get(zone.metadata.name, 0))
        for zone in observed.zones
    }
    plan.waiting = _reason_to_wait(observed, zones_settled)
    if plan.waiting:
        return plan

    plan.policy = universe.spec.policy()
    if observed.zones:
        _plan_shared_objects(plan, observed, config)
    if plan.servers:
        _plan_security(plan, observed, config)
    for zone in observed.zones:
        _plan_zone(plan, observed, config, zone, has_volumes=zone.metadata.name in with_volumes)
    _plan_deleted_zones(plan, observed)
    _plan_claims(plan, observed)
    _plan_outdated_pods(plan, observed)
    _hold_time(plan, observed)
    plan.manifests = [stamped(manifest) for manifest in plan.manifests]
    return plan


def _reason_to_wait(observed: Observed, zones_settled: bool) -> Hold | None:
    uid = observed.universe.metadata.uid
    for live in observed.objects:
        # Adopting these would race the garbage collector, and save only some of the volumes.
        if any(owner != uid for owner in _owning_universes(live)):
            return Hold("Replacing", "waiting for the deleted universe of this name to go")
    if observed.zones and not zones_settled and not observed.all("StatefulSet"):
        return Hold("Starting", "waiting a moment for more Zones")
    return None


def _plan_shared_objects(plan: Plan, observed: Observed, config: Config) -> None:
    universe = observed.universe
    settings = observed.named("ConfigMap", names.settings_name(universe))
    # The first seed founds the universe. If that changed hands, two servers could each found one.
    earlier = [
        zone for zone in (seed_zones_of(settings) if settings else []) if zone in plan.servers
    ]
    seed_zones = earlier + sorted(plan.servers.keys() - set(earlier))
    # A running server needs its timeslave even after its Zone has named other nodes.
    node_selectors = [zone.spec.node_selector or {} for zone in observed.zones]
    node_selectors += [pod["spec"].get("nodeSelector", {}) for pod in observed.spanservers()]
    plan.manifests += [
        configmap(universe, seed_zones, config.cluster_domain),
        peer_service(universe),
        client_service(universe),
    ]
    if universe.spec.time.timeslave == "DaemonSet":
        plan.manifests.append(daemonset(universe, image=plan.image, node_selectors=node_selectors))
    elif all(has_sidecar(pod) for pod in observed.spanservers()):
        plan.removals += observed.all("DaemonSet")


def _hold_time(plan: Plan, observed: Observed) -> None:
    time = observed.universe.spec.time
    if observed.timeslave_refusal and time.timeslave == "DaemonSet":
        message = (
            "the timeslaves' pods are refused; if this namespace forbids hostPath volumes, set "
            f"spec.time.timeslave to Sidecar: {observed.timeslave_refusal}"
        )
        plan.holds.insert(0, Hold("TimeslaveRefused", message))
    if time.preferred_zone and time.preferred_zone not in plan.servers:
        message = f"spec.time.preferredZone is {time.preferred_zone}, which is not one of its Zones"
        plan.holds.append(Hold("NoSuchZone", message))


def _plan_security(plan: Plan, observed: Observed, config: Config) -> None:
    universe, security = observed.universe, observed.universe.spec.security
    plan.hosts = [*names.client_hosts(universe, config.cluster_domain), *security.extra_hosts]
    if security.network_policy is not None:
        plan.manifests.append(network_policy(universe, security.network_policy))
    elif live := observed.named("NetworkPolicy", universe.metadata.name):
        plan.removals.append(live)


def _plan_zone(
    plan: Plan, observed: Observed, config: Config, zone: Zone, has_volumes: bool
) -> None:
    name, storage = zone.metadata.name, zone.spec.storage
    servers = plan.servers[name]
    if servers > zone.spec.servers:
        message = (
            f"Zone {name} keeps {servers} servers, not {zone.spec.servers}: draining a server is "
            f"not supported, and {names.server_name(name, servers - 1)} may hold data"
        )
        plan.holds.append(Hold("ShrinkHeld", message, name))

    # A Zone's storage cannot be edited, but the Zone can be deleted and made again.
    live = observed.named("StatefulSet", name)
    if live and not _same_storage(storage_of(live), storage):
        if not has_volumes:
            plan.removals += [live, *(c for c in _claims(observed) if _zone_of(c) == name)]
            return
        storage = storage_of(live)
        message = f"Zone {name} keeps the storage that it has: changing it is not supported"
        plan.holds.append(Hold("StorageHeld", message, name))
    plan.manifests.append(
        statefulset(
            observed.universe,
            zone,
            servers=servers,
            storage=storage,
            image=plan.image,
            cluster_domain=config.cluster_domain,
        )
    )


def _plan_deleted_zones(plan: Plan, observed: Observed) -> None:
    for name in sorted(plan.servers.keys() - {zone.metadata.name for zone in observed.zones}):
        message = (
            f"Zone {name} is gone, but its volumes may hold data and removing a zone is not "
            "supported; create the Zone again"
        )
        plan.holds.append(Hold("ZoneRemovalHeld", message, name))
    plan.removals += [
        live for live in observed.all("StatefulSet") if _zone_of(live) not in plan.servers
    ]


def _plan_claims(plan: Plan, observed: Observed) -> None:
    universe = observed.universe
    should_own = universe.spec.volume_reclaim_policy == "Delete"
    for claim in _claims(observed):
        if _ordinal(claim) >= plan.servers.get(_zone_of(claim), 0):
            # It has no volume. Left behind, it would bind a later server to its storage class.
            plan.removals.append(claim)
        elif bool(_owning_universes(claim)) != should_own:
            plan.claims.append(claim_ownership(universe, claim))


def _plan_outdated_pods(plan: Plan, observed: Observed) -> None:
    """Replaces those that cannot run anyway, such as after a mistyped image. Reports the rest."""
    templates = {
        (manifest["kind"], manifest["metadata"]["name"]): manifest["spec"]["template"]
        for manifest in plan.manifests
        if "template" in manifest.get("spec", {})
    }
    for pod in observed.all("Pod"):
        owner: Object = next(iter(pod["metadata"].get("ownerReferences", [])), {})
        template = templates.get((owner.get("kind"), owner.get("name")))
        if template is None or digest_of(pod) == digest_of(template) or pods.is_leaving(pod):
            continue
        if pods.obstacle(pod):
            plan.removals.append(pod)
        else:
            message = f"delete pod {pod['metadata']['name']} to restart it with the new spec"
            plan.holds.append(Hold("RestartNeeded", message, _zone_of(pod)))


def _servers_with_volumes(observed: Observed) -> dict[str, int]:
    """For each zone, how many servers it takes to reach the last one that has a volume."""
    servers: dict[str, int] = {}
    for claim in _claims(observed):
        if claim["spec"].get("volumeName"):
            zone = _zone_of(claim)
            servers[zone] = max(servers.get(zone, 0), _ordinal(claim) + 1)
    return servers


def _claims(observed: Observed) -> list[Object]:
    """The servers' claims, and not a copy that someone made of one, labels and all."""
    return [
        claim
        for claim in observed.all("PersistentVolumeClaim")
        if re.fullmatch(names.claim_name(rf"{_zone_of(claim)}-\d+"), claim["metadata"]["name"])
        and not pods.is_leaving(claim)
    ]


def _same_storage(one: Storage, other: Storage) -> bool:
    same_size = parse_quantity(one.size) == parse_quantity(other.size)
    return same_size and one.storage_class_name == other.storage_class_name


def _owning_universes(live: Object) -> list[str]:
    owners = live["metadata"].get("ownerReferences", [])
    return [owner["uid"] for owner in owners if owner["kind"] == "SpannerUniverse"]


def _zone_of(live: Object) -> str:
    return str(live["metadata"]["labels"].get(names.ZONE_LABEL, ""))


def _ordinal(claim: Object) -> int:
    return int(claim["metadata"]["name"].rpartition("-")[2])
