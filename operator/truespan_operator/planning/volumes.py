"""Decides what becomes of the servers' volume claims. Pure.

Growing one asks nothing of the database, so a full disk cannot stand in the way of its own cure.
"""

from kubernetes.utils.quantity import parse_quantity

from truespan.spec.zone import Storage
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.claim import claim_ownership, storage_in
from truespan_operator.manifests.statefulset import storage_of
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Patch, Plan


def plan_volumes(plan: Plan, observed: Observed) -> None:
    universe = observed.universe
    should_own = universe.spec.volume_reclaim_policy == "Delete"
    wanted = {zone.metadata.name: zone.spec.storage for zone in observed.zones}
    for claim in observed.claims():
        zone, server = names.zone_of(claim), names.server_of(claim)
        if server not in names.server_names(plan.servers):
            # It is drained, or never had a volume. Kubernetes keeps it until its pod has gone.
            plan.removals.append(claim)
            continue
        if bool(names.owning_universes(claim)) != should_own:
            plan.claims.append(claim_ownership(universe, claim))
        if zone not in wanted:
            continue
        if not claim["spec"].get("volumeName"):
            _claim_again(plan, observed, claim, wanted[zone])
        elif claim.get("status", {}).get("phase") == "Bound":
            _resize(plan, claim, wanted[zone])


def same_storage(one: Storage, other: Storage) -> bool:
    same_size = parse_quantity(one.size) == parse_quantity(other.size)
    return same_size and one.storage_class_name == other.storage_class_name


def _claim_again(plan: Plan, observed: Observed, claim: Object, wanted: Storage) -> None:
    """One that was never met, as with a mistyped class, makes way for what is wanted now."""
    live = observed.named("StatefulSet", names.zone_of(claim))
    is_offered = live and same_storage(storage_of(live), wanted)
    if is_offered and not same_storage(storage_in(claim), wanted):
        pod = observed.named("Pod", names.server_of(claim))
        plan.removals += [claim, pod] if pod else [claim]


def _resize(plan: Plan, claim: Object, wanted: Storage) -> None:
    name, zone = claim["metadata"]["name"], names.zone_of(claim)
    has, has_class = claim["status"]["capacity"]["storage"], claim["spec"].get("storageClassName")
    size, asked, capacity = map(parse_quantity, (wanted.size, storage_in(claim).size, has))
    rebuild = "to have it rebuilt from the other zones, delete the claim"
    if wanted.storage_class_name not in (None, has_class):
        message = f"{name} is of the class {has_class}, not {wanted.storage_class_name}: {rebuild}"
        plan.holds.append(Hold("StorageHeld", message, zone))
    elif size < asked and size <= capacity:
        message = f"{name} cannot shrink from {storage_in(claim).size} to {wanted.size}: {rebuild}"
        plan.holds.append(Hold("StorageHeld", message, zone))
    elif size > capacity:
        # Also downward, which Kubernetes allows for a growth that has not been met.
        if size != asked:
            plan.patches.append(Patch(claim, {"/spec/resources/requests/storage": wanted.size}))
        notes = [c["message"] for c in claim["status"].get("conditions", []) if "message" in c]
        message = ": ".join([f"{name} is growing from {has} to {wanted.size}", *notes[:1]])
        plan.holds.append(Hold("Resizing", message, zone))
