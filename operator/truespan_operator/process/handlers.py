"""The kopf watches. They wake workers, and carry no facts: a lost event only delays a reconcile.

Event handlers are the one kind for which kopf adds no finalizer and no annotation.
"""

from typing import Any

import kopf

from truespan.spec.common import GROUP, VERSION
from truespan_operator.kube import own_kinds
from truespan_operator.manifests.names import UNIVERSE_LABEL
from truespan_operator.observe import UniverseKey
from truespan_operator.process.watchdog import Watchdog
from truespan_operator.process.workers import Workers


def watches(workers: Workers) -> kopf.OperatorRegistry:
    registry = kopf.OperatorRegistry()
    kopf.on.login(registry=registry)(kopf.login_via_client)

    @kopf.on.event(GROUP, VERSION, "spanneruniverses", registry=registry)
    async def universe_changed(body: kopf.Body, **_: Any) -> None:
        workers.wake(UniverseKey(body.meta["namespace"], body.meta["name"]))

    @kopf.on.event(GROUP, VERSION, "zones", registry=registry)
    async def zone_changed(body: kopf.Body, **_: Any) -> None:
        workers.wake(UniverseKey(body.meta["namespace"], body.spec["universe"]))

    @kopf.on.event("v1", "pods", labels={UNIVERSE_LABEL: kopf.PRESENT}, registry=registry)
    async def pod_changed(body: kopf.Body, **_: Any) -> None:
        workers.wake(UniverseKey(body.meta["namespace"], body.meta.labels[UNIVERSE_LABEL]))

    return registry


def report_to(watchdog: Watchdog, registry: kopf.OperatorRegistry) -> None:
    async def heard(event: kopf.RawEvent, resource: kopf.Resource, **_: Any) -> None:
        watchdog.hear(str(resource.kind), event["type"], dict(event["object"]["metadata"]))

    for kind in own_kinds():
        kopf.on.event(GROUP, VERSION, kind, id=f"heard-{kind}", registry=registry)(heard)


def kopf_settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    # Scanning needs the right to watch namespaces and resource definitions.
    settings.scanning.disabled = True
    settings.posting.enabled = False
    # Otherwise every pod of the cluster would pass through this process.
    settings.watching.label_selectors["v1", "pods"] = UNIVERSE_LABEL
    # A connection that died in silence is replaced within this time.
    settings.watching.server_timeout = 240
    settings.watching.client_timeout = 270
    return settings
