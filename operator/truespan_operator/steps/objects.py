"""The steps that make, change and delete a universe's Kubernetes objects."""

import contextlib
import logging
from collections.abc import Iterator

from truespan_operator import metrics
from truespan_operator.kube import Kube, KubeError, Object
from truespan_operator.manifests import names
from truespan_operator.manifests.digest import is_current
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan
from truespan_operator.pods import is_leaving
from truespan_operator.publish import News, record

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
        with _reporting_refusal(plan, manifest):
            applied = await kube.apply(manifest)
            log.info("applied %s", _describe(manifest))
            if "spec" in manifest and not is_current(applied, manifest):
                # Applying takes fields back, but leaves what another writer added to a list.
                parts = {key: manifest["spec"].get(key) for key in ("template", "ports")}
                await kube.patch(applied, {f"/spec/{k}": part for k, part in parts.items() if part})


async def set_volume_ownership(kube: Kube, _: Observed, plan: Plan) -> None:
    for claim in plan.claims:
        with _reporting_refusal(plan, claim):
            await kube.apply(claim)


async def resize(kube: Kube, _: Observed, plan: Plan) -> None:
    for live, values in plan.patches:
        with _reporting_refusal(plan, live):
            await kube.patch(live, values)
            log.info("set %s of %s", values, _describe(live))
    for live in plan.remakes:
        log.info("making %s again, without touching its pods", _describe(live))
        await kube.delete(live, orphan=True)


async def remove_what_holds_nothing(kube: Kube, observed: Observed, plan: Plan) -> None:
    for live in plan.removals:
        if not is_leaving(live) and await kube.delete(live):
            await record(kube, observed.universe, News("Deleted", f"deleted {_describe(live)}"))


async def restart_pods(kube: Kube, observed: Observed, plan: Plan) -> None:
    for pod, why, within_budget in plan.restarts:
        with _reporting_refusal(plan, pod):
            if await (kube.evict(pod) if within_budget else kube.delete(pod)):
                metrics.POD_RESTARTS.inc()
                message = f"restarting pod {pod['metadata']['name']}: {why}"
                await record(kube, observed.universe, News("PodRestarted", message))


@contextlib.contextmanager
def _reporting_refusal(plan: Plan, subject: Object) -> Iterator[None]:
    """One refused object is reported, and does not stop the others."""
    try:
        yield
    except KubeError as error:
        if not error.is_refusal:
            raise
        zone = subject["metadata"].get("labels", {}).get(names.ZONE_LABEL, "")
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
