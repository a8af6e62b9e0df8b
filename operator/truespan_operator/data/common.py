"""What the reconciles of these resources share."""

from typing import TypeVar

from truespan.spec.backup import CopyStatus, SpannerBackup, SpannerRestore
from truespan.spec.database import DatabaseStatus, SpannerDatabase
from truespan.spec.resources import Resource
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Kube
from truespan_operator.observe import UniverseKey
from truespan_operator.pods import is_leaving
from truespan_operator.publish import News, is_good, publish_status, record, timestamp
from truespan_operator.status import Verdict, conditions

R = TypeVar("R", SpannerDatabase, SpannerBackup, SpannerRestore)

POLL_BUSY_S = 3.0
POLL_SETTLED_S = 30.0


async def read_all(kube: Kube, model: type[R], key: UniverseKey) -> list[R]:
    """Those of one universe, the oldest first."""
    found = await kube.find(model.__name__, key.namespace)
    return [
        model.model_validate(each, extra="ignore")
        for each in sorted(found, key=lambda each: each["metadata"]["creationTimestamp"])
        if each["spec"]["universe"] == key.name and not is_leaving(each)
    ]


def is_ready(resource: Resource) -> bool:
    found = resource.status.conditions if resource.status else []
    return any(each.type == "Ready" and each.status == "True" for each in found)


def waiting_for(universe: SpannerUniverse | None, name: str) -> Verdict | None:
    if universe is None:
        return Verdict(False, "Waiting", f"there is no SpannerUniverse {name} in this namespace")
    if universe.spec.paused:
        return Verdict(False, "Waiting", f"SpannerUniverse {name} is paused")
    if not is_ready(universe):
        return Verdict(False, "Waiting", f"SpannerUniverse {name} is not ready")
    return None


async def report(
    kube: Kube, resource: Resource, status: DatabaseStatus | CopyStatus, verdict: Verdict
) -> None:
    """Publishes the status with its Ready condition, and an Event if that has a new reason."""
    [ready] = conditions(resource, {"Ready": verdict}, timestamp())
    await publish_status(kube, resource, status.model_copy(update={"conditions": [ready]}))
    before = resource.status.conditions if resource.status else []
    if ready.reason not in (each.reason for each in before):
        await record(kube, resource, News(ready.reason, ready.message, is_good(ready)))
