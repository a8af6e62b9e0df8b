"""The workers of these resources, and the watches that wake them."""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

import kopf

from truespan.spec.common import GROUP, VERSION
from truespan.spec.database import SpannerDatabase
from truespan_operator.data.copies import Copies
from truespan_operator.data.databases import Databases
from truespan_operator.kube import Kube
from truespan_operator.manifests.jobs import CLIENT_LABEL
from truespan_operator.observe import UniverseKey
from truespan_operator.process.workers import Workers


@dataclass(frozen=True)
class DataWorkers:
    databases: Databases
    workers: tuple[Workers, ...]

    def is_live(self) -> bool:
        return all(each.is_live() for each in self.workers)

    def watch(self, registry: kopf.OperatorRegistry, settings: kopf.OperatorSettings) -> None:
        async def resource_changed(event: kopf.RawEvent, body: kopf.Body, **_: Any) -> None:
            key = UniverseKey(body.meta["namespace"], body.spec["universe"])
            if event["type"] == "DELETED" and body["kind"] == "SpannerDatabase":
                deleted = SpannerDatabase.model_validate(event["object"], extra="ignore")
                self.databases.note_deletion(key, deleted)
            self._wake(key)

        for plural in ("spannerdatabases", "spannerbackups", "spannerrestores"):
            kopf.on.event(GROUP, VERSION, plural, id=plural, registry=registry)(resource_changed)

        @kopf.on.event(GROUP, VERSION, "spanneruniverses", registry=registry)
        async def holder_changed(body: kopf.Body, **_: Any) -> None:
            self._wake(UniverseKey(body.meta["namespace"], body.meta["name"]))

        @kopf.on.event(
            "batch", "v1", "jobs", labels={CLIENT_LABEL: kopf.PRESENT}, registry=registry
        )
        async def job_changed(body: kopf.Body, **_: Any) -> None:
            self._wake(UniverseKey(body.meta["namespace"], body.meta.labels[CLIENT_LABEL]))

        settings.watching.label_selectors["batch", "v1", "jobs"] = CLIENT_LABEL

    def _wake(self, key: UniverseKey) -> None:
        for each in self.workers:
            each.wake(key)


@contextlib.asynccontextmanager
async def data_workers(kube: Kube, cluster_domain: str) -> AsyncIterator[DataWorkers]:
    databases, copies = Databases(kube, cluster_domain), Copies(kube, cluster_domain)
    async with Workers(databases.reconcile) as first, Workers(copies.reconcile) as second:
        yield DataWorkers(databases, (first, second))
