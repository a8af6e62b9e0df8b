"""Writes a resource's status when it has changed, and an Event when a condition has."""

import logging

from truespan.spec.common import API_VERSION, Condition
from truespan.spec.universe import SpannerUniverse, UniverseStatus
from truespan.spec.zone import Zone, ZoneStatus
from truespan_operator.kube import FIELD_MANAGER, Kube, KubeError, Object

log = logging.getLogger(__name__)


async def publish_status(
    kube: Kube, resource: SpannerUniverse | Zone, status: UniverseStatus | ZoneStatus
) -> None:
    fields = status.model_dump(exclude_none=True)
    if resource.status and resource.status.model_dump(exclude_none=True) == fields:
        return
    # The uid keeps this status off a new resource of the same name.
    metadata = resource.metadata.model_dump(include={"name", "namespace", "uid"})
    manifest = {"apiVersion": API_VERSION, "kind": resource.kind, "metadata": metadata}
    try:
        await kube.apply(manifest | {"status": fields}, "status")
    except KubeError as error:
        if error.status != 404:
            raise


async def announce_changes(
    kube: Kube, universe: SpannerUniverse, status: UniverseStatus, now: str
) -> None:
    before = universe.status.conditions if universe.status else []
    known = {(condition.type, condition.reason) for condition in before}
    for condition in status.conditions:
        # Until a universe has started, Ready says all that the others would.
        is_news = status.bootstrapped or condition.type == "Ready"
        is_news &= condition.reason != "Pending"
        if (condition.type, condition.reason) in known or not is_news:
            continue
        name = f"{universe.metadata.namespace}/{universe.metadata.name}"
        log.info("%s: %s is %s: %s", name, condition.type, condition.status, condition.message)
        try:
            await kube.create(_event(universe, condition, now))
        except KubeError as error:
            log.warning("%s: could not record an Event: %s", name, error)


def _event(universe: SpannerUniverse, condition: Condition, now: str) -> Object:
    is_good = (condition.status == "True") != (condition.type == "Degraded")
    identity = universe.metadata.model_dump(include={"name", "namespace", "uid"})
    return {
        "apiVersion": "v1",
        "kind": "Event",
        "metadata": {"generateName": f"{identity['name']}-", "namespace": identity["namespace"]},
        "involvedObject": {"apiVersion": API_VERSION, "kind": universe.kind} | identity,
        "type": "Normal" if is_good or condition.reason in ("Starting", "Moving") else "Warning",
        "reason": condition.reason,
        "message": f"{condition.type} is {condition.status}: {condition.message}",
        "source": {"component": FIELD_MANAGER},
        "firstTimestamp": now,
        "lastTimestamp": now,
        "count": 1,
    }
