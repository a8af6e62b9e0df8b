"""Reconciles a universe's SpannerDatabases. The database itself remembers what was applied."""

import asyncio
import logging
from typing import TypeVar

from truespan.api.lifecycle_protocol import Drop, Dropped, Migrate, Migrated, Plain
from truespan.client.connection import Connection, database_path
from truespan.errors import NotFound, TruespanError, Unavailable
from truespan.schema.values import format_timestamp, parse_timestamp
from truespan.spec.backup import SpannerRestore
from truespan.spec.database import DatabaseStatus, SpannerDatabase
from truespan.spec.universe import SpannerUniverse
from truespan_operator.data.common import (
    POLL_BUSY_S,
    POLL_SETTLED_S,
    is_ready,
    read_all,
    report,
    waiting_for,
)
from truespan_operator.kube import Kube
from truespan_operator.manifests import names
from truespan_operator.observe import UniverseKey, read_universe
from truespan_operator.publish import News, record
from truespan_operator.status import Verdict
from truespan_operator.steps.certificates import access_to

log = logging.getLogger(__name__)

T = TypeVar("T")

_MAX_MESSAGE = 2_000


class Databases:
    def __init__(self, kube: Kube, cluster_domain: str) -> None:
        self._kube = kube
        self._cluster_domain = cluster_domain
        self._doomed: dict[UniverseKey, set[Drop]] = {}

    def note_deletion(self, key: UniverseKey, deleted: SpannerDatabase) -> None:
        """Only the deletion's own event shows the last spec, so nothing else may cause a drop."""
        created = deleted.status and deleted.status.create_time
        if created and deleted.spec.reclaim_policy == "Delete":
            drop = Drop(_path(deleted), parse_timestamp(created))
            self._doomed.setdefault(key, set()).add(drop)

    async def reconcile(self, key: UniverseKey) -> float | None:
        # Before the list, or that might still show the very resource whose deletion this is.
        drops = list(self._doomed.get(key, ()))
        resources = await read_all(self._kube, SpannerDatabase, key)
        if not resources and not drops:
            return None
        universe = await read_universe(self._kube, key)
        restores = await read_all(self._kube, SpannerRestore, key)
        is_busy = False
        for resource in resources:
            status = resource.status or DatabaseStatus()
            verdict = rivalry(resource, resources, restores)
            if verdict is None and (waiting := waiting_for(universe, key.name)):
                if _is_settled(resource):
                    continue  # An outage does not undo a schema.
                verdict = waiting
            if verdict is None:
                assert universe
                try:
                    status, verdict = await self._migrate(universe, resource, status)
                except Unavailable as error:
                    is_busy = True
                    if _is_settled(resource):
                        continue
                    verdict = Verdict(False, "Waiting", str(error))
            await report(self._kube, resource, status, verdict)
        declared = set(map(_path, resources))
        for drop in drops:
            if universe is None or drop.database in declared:
                log.info("%s: keeping %s: declared again, or with no universe", key, drop.database)
            elif waiting_for(universe, key.name) or not await self._drop(universe, drop):
                continue
            self._doomed[key].remove(drop)
        if not self._doomed.get(key):
            self._doomed.pop(key, None)
        return POLL_BUSY_S if is_busy or key in self._doomed else POLL_SETTLED_S

    async def _migrate(
        self, universe: SpannerUniverse, resource: SpannerDatabase, status: DatabaseStatus
    ) -> tuple[DatabaseStatus, Verdict]:
        # An empty database in the place of a lost one would pass for it, and block its restore.
        request = Migrate(_path(resource), tuple(resource.spec.ddl), not status.create_time)
        try:
            outcome = await self._ask(universe, request, Migrated)
        except Unavailable:
            raise
        except TruespanError as error:
            if isinstance(error, NotFound) and not request.create:
                advice = "restore it, or create this resource again for an empty one"
                return status, Verdict(False, "Missing", f"the database is gone: {advice}")
            return status, Verdict(False, "Refused", str(error))
        created = format_timestamp(outcome.created_ns)
        status = DatabaseStatus(applied_statements=outcome.applied, create_time=created)
        if outcome.problem:
            reason = "Edited" if outcome.is_edited else "Refused"
            return status, Verdict(False, reason, outcome.problem[:_MAX_MESSAGE])
        return status, Verdict(True, "Applied", "every statement has been applied")

    async def _drop(self, universe: SpannerUniverse, drop: Drop) -> bool:
        try:
            if (await self._ask(universe, drop, Dropped)).was_there:
                await record(self._kube, universe, News("Dropped", f"dropped {drop.database}"))
        except TruespanError as error:
            log.warning("%s is still to be dropped: %s", drop.database, error)
            return False
        return True

    async def _ask(self, universe: SpannerUniverse, request: Plain, reply: type[T]) -> T:
        def ask() -> T:
            endpoint = names.absolute_endpoint(universe, self._cluster_domain)
            with Connection([endpoint], patience_s=0) as connection:
                return connection.ask(type(request).__name__, request, reply)

        with (await access_to(self._kube, universe)).in_use():
            return await asyncio.to_thread(ask)


def rivalry(
    resource: SpannerDatabase, resources: list[SpannerDatabase], restores: list[SpannerRestore]
) -> Verdict | None:
    """Why its database is not this resource's to touch. `resources` has the oldest first."""
    claimants = [each for each in resources if _path(each) == _path(resource)]
    holder = min(claimants, key=lambda each: not _has_database(each))
    if holder is not resource:
        return Verdict(False, "NameTaken", f"SpannerDatabase {holder.metadata.name} declares it")
    for restore in restores:
        is_awaited = _path(restore) == _path(resource) and not is_ready(restore)
        if is_awaited and not _has_database(resource):
            return Verdict(False, "Waiting", f"SpannerRestore {restore.metadata.name} will make it")
    return None


def _has_database(resource: SpannerDatabase) -> bool:
    return bool(resource.status and resource.status.create_time)


def _is_settled(resource: SpannerDatabase) -> bool:
    """Whether its status is the database's own answer to the present spec."""
    found = resource.status.conditions if resource.status else []
    return any(
        each.observed_generation == resource.metadata.generation and each.reason != "Waiting"
        for each in found
    )


def _path(resource: SpannerDatabase | SpannerRestore) -> str:
    return database_path(resource.spec.database)
