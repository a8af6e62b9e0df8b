"""Reads everything that a reconcile decides from."""

import asyncio
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator.database import Report, ask_servers
from truespan_operator.kube import Kube, Object
from truespan_operator.manifests.names import (
    COMPONENT_LABEL,
    SPANSERVER,
    UNIVERSE_LABEL,
    claim_name,
    zone_of,
)
from truespan_operator.pods import is_leaving, is_ready

_KINDS = (
    "ConfigMap",
    "NetworkPolicy",
    "Service",
    "DaemonSet",
    "StatefulSet",
    "Pod",
    "PersistentVolumeClaim",
    "PodDisruptionBudget",
)


class UniverseKey(NamedTuple):
    namespace: str
    name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


@dataclass(frozen=True)
class Observed:
    universe: SpannerUniverse
    zones: list[Zone]
    # Whatever carries the universe's label.
    objects: list[Object] = field(default_factory=list)
    # None when no server answers.
    report: Report | None = None
    # Why Kubernetes will not create the timeslaves' pods, if it will not.
    timeslave_refusal: str | None = None
    at: datetime = field(default_factory=lambda: datetime.now(UTC), kw_only=True)

    def all(self, kind: str) -> list[Object]:
        return [live for live in self.objects if live["kind"] == kind]

    def named(self, kind: str, name: str) -> Object | None:
        return next((live for live in self.all(kind) if live["metadata"]["name"] == name), None)

    def spanservers(self) -> list[Object]:
        return _spanservers(self.objects)

    def serving(self) -> set[str]:
        """The servers that both the database and Kubernetes vouch for."""
        ready = {pod["metadata"]["name"] for pod in self.spanservers() if is_ready(pod)}
        return {s.name for s in self.report.servers if s.live} & ready if self.report else set()

    def claims(self, deleted_too: bool = False) -> list[Object]:
        """The servers' claims, and not a copy that someone made of one, labels and all."""
        return [
            claim
            for claim in self.all("PersistentVolumeClaim")
            if re.fullmatch(claim_name(rf"{zone_of(claim)}-\d+"), claim["metadata"]["name"])
            and (deleted_too or not is_leaving(claim))
        ]


async def read_universe(kube: Kube, key: UniverseKey) -> SpannerUniverse | None:
    found = await kube.get("SpannerUniverse", *key)
    if found is None or is_leaving(found):
        return None
    return SpannerUniverse.model_validate(found, extra="ignore")


async def read_zones(kube: Kube, key: UniverseKey) -> list[Zone]:
    return [
        Zone.model_validate(found, extra="ignore")
        for found in await kube.find("Zone", key.namespace)
        if found["spec"]["universe"] == key.name and not is_leaving(found)
    ]


async def observe(kube: Kube, universe: SpannerUniverse, zones: list[Zone]) -> Observed:
    namespace, selector = universe.metadata.namespace, f"{UNIVERSE_LABEL}={universe.metadata.name}"
    found = await asyncio.gather(*(kube.find(kind, namespace, selector) for kind in _KINDS))
    objects = [live for of_kind in found for live in of_kind]
    report = await ask_servers(_spanservers(objects))
    return Observed(universe, zones, objects, report, await _timeslave_refusal(kube, objects))


async def _timeslave_refusal(kube: Kube, objects: list[Object]) -> str | None:
    """Admission accepts a DaemonSet and then refuses its pods, which only an Event tells."""
    for live in objects:
        status, metadata = live.get("status", {}), live["metadata"]
        scheduled = status.get("currentNumberScheduled", 0)
        if live["kind"] == "DaemonSet" and scheduled < (status.get("desiredNumberScheduled") or 1):
            fields = f"involvedObject.uid={metadata['uid']}"
            events = await kube.find("Event", metadata["namespace"], fields=fields)
            last = max(events, key=lambda event: event.get("lastTimestamp") or "", default=None)
            if last and last["reason"] == "FailedCreate":
                # Without the pod's random name, so that the status does not change at each try.
                return str(last["message"]).split("forbidden: ", 1)[-1]
    return None


def _spanservers(objects: list[Object]) -> list[Object]:
    return [
        live
        for live in objects
        if live["kind"] == "Pod" and live["metadata"]["labels"].get(COMPONENT_LABEL) == SPANSERVER
    ]
