"""The steps that carry out a plan, in order. Each is safe to repeat and to interrupt."""

import logging

from truespan_operator.certificates import keep_certificates
from truespan_operator.kube import Kube, KubeError, Object
from truespan_operator.manifests import names
from truespan_operator.manifests.digest import is_current
from truespan_operator.observe import Observed
from truespan_operator.plan import Hold, Plan
from truespan_operator.policy import hand_over_policy
from truespan_operator.time_primary import steer_time_primary

log = logging.getLogger(__name__)


async def apply_manifests(kube: Kube, observed: Observed, plan: Plan) -> None:
    for manifest in plan.manifests:
        live = observed.named(manifest["kind"], manifest["metadata"]["name"])
        if live and is_current(live, manifest):
            continue
        zone = manifest["metadata"]["labels"].get(names.ZONE_LABEL, "")
        if live is None and (taken := await _name_taken(kube, manifest)):
            plan.holds.insert(0, Hold("NameTaken", f"{taken} is not this universe's", zone))
            if zone:
                continue
            # Servers must not start on another owner's settings or addresses.
            return
        await _apply(kube, plan, manifest, zone)


async def set_volume_ownership(kube: Kube, _: Observed, plan: Plan) -> None:
    for claim in plan.claims:
        await _apply(kube, plan, claim)


async def remove_what_holds_nothing(kube: Kube, _: Observed, plan: Plan) -> None:
    for live in plan.removals:
        log.info("deleting %s", _describe(live))
        await kube.delete(live)


STEPS = (
    keep_certificates,
    apply_manifests,
    set_volume_ownership,
    remove_what_holds_nothing,
    hand_over_policy,
    steer_time_primary,
)


async def _apply(kube: Kube, plan: Plan, manifest: Object, zone: str = "") -> None:
    """One refused object is reported, and does not stop the others."""
    try:
        await kube.apply(manifest)
        log.info("applied %s", _describe(manifest))
    except KubeError as error:
        if not error.is_refusal:
            raise
        plan.holds.insert(0, Hold("Refused", str(error), zone))


async def _name_taken(kube: Kube, manifest: Object) -> str | None:
    """What a new object would seize: its namesake, or a volume that another universe left."""
    metadata = manifest["metadata"]
    needed = [(manifest["kind"], metadata["name"])]
    if manifest["kind"] == "StatefulSet":
        first_server = names.server_name(metadata["name"], 0)
        needed.append(("PersistentVolumeClaim", names.claim_name(first_server)))
    universe = metadata["labels"][names.UNIVERSE_LABEL]
    for kind, name in needed:
        found = await kube.get(kind, metadata["namespace"], name)
        if found and found["metadata"].get("labels", {}).get(names.UNIVERSE_LABEL) != universe:
            return f"the existing {kind} {name}"
    return None


def _describe(manifest: Object) -> str:
    return "{kind} {metadata[namespace]}/{metadata[name]}".format_map(manifest)
