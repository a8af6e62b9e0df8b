"""Decides what should exist, from what was observed. Pure."""

from truespan.spec.zone import Storage, Zone
from truespan_operator import pods
from truespan_operator.config import Config
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.configmap import configmap, seed_zones_of
from truespan_operator.manifests.daemonset import daemonset
from truespan_operator.manifests.digest import is_current, stamped
from truespan_operator.manifests.network_policy import network_policy
from truespan_operator.manifests.scheduling import tolerations_of
from truespan_operator.manifests.services import client_service, peer_service
from truespan_operator.manifests.sidecar import has_sidecar
from truespan_operator.manifests.statefulset import statefulset, storage_of, type_of
from truespan_operator.observe import Observed
from truespan_operator.planning.disruption import plan_budget
from truespan_operator.planning.intent import Hold, Patch, Plan
from truespan_operator.planning.restarts import plan_repairs, plan_roll
from truespan_operator.planning.scaling import plan_servers
from truespan_operator.planning.volumes import plan_volumes, same_storage


def make_plan(observed: Observed, config: Config, zones_settled: bool) -> Plan:
    universe = observed.universe
    pinned = universe.status.image if universe.status else None
    plan = Plan(image=universe.spec.image or pinned or config.default_image)
    plan_servers(plan, observed, zones_settled)
    plan.waiting = _reason_to_wait(observed, zones_settled)
    if plan.waiting:
        return Plan(plan.image, plan.servers, waiting=plan.waiting)
    if universe.spec.paused:
        hold = Hold("Paused", "the operator changes nothing while spec.paused is true")
        known = universe.status.certificates if universe.status else None
        return Plan(plan.image, plan.servers, certificates=known, policy=plan.policy, holds=[hold])

    if observed.zones:
        _plan_shared_objects(plan, observed, config)
    if plan.servers:
        _plan_security(plan, observed, config)
        plan_budget(plan, observed)
    for zone in observed.zones:
        _plan_zone(plan, observed, config, zone)
    _plan_deleted_zones(plan, observed)
    plan_volumes(plan, observed)
    if universe.spec.hibernated:
        _plan_hibernation(plan, observed)
    else:
        plan_repairs(plan, observed)
        plan_roll(plan, observed)
    _hold_time(plan, observed)
    plan.manifests = [stamped(manifest) for manifest in plan.manifests]
    return plan


def _reason_to_wait(observed: Observed, zones_settled: bool) -> Hold | None:
    uid = observed.universe.metadata.uid
    for live in observed.objects:
        # Adopting these would race the garbage collector, and save only some of the volumes.
        if any(owner != uid for owner in names.owning_universes(live)):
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
    tolerations = [each for zone in observed.zones for each in tolerations_of(zone)]
    tolerations += [t for pod in observed.spanservers() for t in pod["spec"].get("tolerations", [])]
    plan.manifests += [
        configmap(universe, seed_zones, config.cluster_domain),
        peer_service(universe),
        client_service(universe),
    ]
    if universe.spec.time.timeslave == "DaemonSet":
        plan.manifests.append(
            daemonset(
                universe, image=plan.image, node_selectors=node_selectors, tolerations=tolerations
            )
        )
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


def _plan_zone(plan: Plan, observed: Observed, config: Config, zone: Zone) -> None:
    name, wanted = zone.metadata.name, zone.spec.storage

    def build(storage: Storage) -> Object:
        return statefulset(
            observed.universe,
            zone,
            servers=_replicas(plan, observed, name),
            storage=storage,
            image=plan.image,
            cluster_domain=config.cluster_domain,
        )

    live = observed.named("StatefulSet", name)
    has_data = any(
        names.zone_of(c) == name and c["spec"].get("volumeName") for c in observed.claims()
    )
    if live and has_data and type_of(live) not in ("", zone.spec.type):
        message = (
            f"Zone {name} was made again as {zone.spec.type}, but its volumes are {type_of(live)} "
            "servers'; delete it, and wait for the drain"
        )
        plan.holds.append(Hold("TypeHeld", message, name))
    elif live is None or (same_storage(storage_of(live), wanted) and not pods.is_leaving(live)):
        plan.manifests.append(build(wanted))
    else:
        # A claim template cannot be edited. The StatefulSet is made again around its running pods,
        # once Kubernetes has accepted all else about it.
        plan.holds.append(Hold("Resizing", f"StatefulSet {name} is getting new storage", name))
        if not pods.is_leaving(live):
            plan.manifests.append(as_it_is := build(storage_of(live)))
            plan.remakes += [live] if is_current(live, stamped(as_it_is)) else []


def _plan_deleted_zones(plan: Plan, observed: Observed) -> None:
    declared = {zone.metadata.name for zone in observed.zones}
    for live in observed.all("StatefulSet"):
        if (name := names.zone_of(live)) not in plan.servers:
            plan.removals.append(live)
        elif name not in declared and live["spec"]["replicas"] != _replicas(plan, observed, name):
            plan.patches.append(Patch(live, {"/spec/replicas": _replicas(plan, observed, name)}))


def _replicas(plan: Plan, observed: Observed, zone: str) -> int:
    return 0 if observed.universe.spec.hibernated else plan.servers[zone]


def _plan_hibernation(plan: Plan, observed: Observed) -> None:
    plan.manifests = [manifest for manifest in plan.manifests if manifest["kind"] != "DaemonSet"]
    if observed.spanservers():
        plan.holds.append(Hold("Hibernating", "waiting for the servers to stop"))
    elif observed.zones:
        plan.removals += observed.all("DaemonSet")
