"""Writes a resource's status when it has changed, and an Event when a condition has."""

import logging
from datetime import UTC, datetime
from typing import NamedTuple

from truespan.spec.common import API_VERSION, Condition, Model
from truespan.spec.resources import Resource
from truespan.spec.universe import UniverseStatus
from truespan_operator.kube import FIELD_MANAGER, Kube, KubeError, Object

log = logging.getLogger(__name__)

# Reasons that are work in progress, or that someone asked for.
_ORDINARY = {
    *("Starting", "Moving", "Draining", "Rolling", "Resizing", "Repairing"),
    *("Paused", "Hibernating", "Hibernated"),
    *("Waiting", "Running", "Suspended"),
}


async def publish_status(kube: Kube, resource: Resource, status: Model) -> None:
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


class News(NamedTuple):
    reason: str
    message: str
    is_good: bool = True


def condition_news(before: UniverseStatus | None, status: UniverseStatus) -> list[News]:
    known = {(old.type, old.reason) for old in (before.conditions if before else [])}
    return [
        News(new.reason, f"{new.type} is {new.status}: {new.message}", is_good(new))
        for new in status.conditions
        # Until a universe has started, Ready says all that the others would.
        if (status.bootstrapped or new.type == "Ready")
        and new.reason != "Pending"
        and (new.type, new.reason) not in known
    ]


async def record(kube: Kube, resource: Resource, news: News) -> None:
    name = f"{resource.metadata.namespace}/{resource.metadata.name}"
    log.info("%s: %s", name, news.message)
    try:
        await kube.create(_event(resource, news))
    except KubeError as error:
        log.warning("%s: could not record an Event: %s", name, error)


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def is_good(condition: Condition) -> bool:
    is_wanted = (condition.status == "True") != (condition.type == "Degraded")
    return is_wanted or condition.reason in _ORDINARY


def _event(resource: Resource, news: News) -> Object:
    now = timestamp()
    identity = resource.metadata.model_dump(include={"name", "namespace", "uid"})
    return {
        "apiVersion": "v1",
        "kind": "Event",
        "metadata": {"generateName": f"{identity['name']}-", "namespace": identity["namespace"]},
        "involvedObject": {"apiVersion": API_VERSION, "kind": resource.kind} | identity,
        "type": "Normal" if news.is_good else "Warning",
        "reason": news.reason,
        "message": news.message,
        "source": {"component": FIELD_MANAGER},
        "firstTimestamp": now,
        "lastTimestamp": now,
        "count": 1,
    }
