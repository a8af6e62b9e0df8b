"""Reads everything that a reconcile decides from."""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple

import aiohttp

from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator.database import Report, ask_servers
from truespan_operator.kube import Kube, Object
from truespan_operator.manifests.names import COMPONENT_LABEL, SPANSERVER, UNIVERSE_LABEL
from truespan_operator.pods import is_leaving

_KINDS = (
    "ConfigMap",
    "NetworkPolicy",
    "Service",
    "DaemonSet",
    "StatefulSet",
    "Pod",
    "PersistentVolumeClaim",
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

    def all(self, kind: str) -> list[Object]:
        return [live for live in self.objects if live["kind"] == kind]

    def named(self, kind: str, name: str) -> Object | None:
        return next((live for live in self.all(kind) if live["metadata"]["name"] == name), None)

    def spanservers(self) -> list[Object]:
        return _spanservers(self.objects)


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


async def observe(
    kube: Kube, http: aiohttp.ClientSession, universe: SpannerUniverse, zones: list[Zone]
) -> Observed:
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
