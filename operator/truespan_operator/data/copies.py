"""Reconciles a universe's SpannerBackups and SpannerRestores."""

from truespan.spec.backup import CopyStatus, SpannerBackup, SpannerRestore
from truespan.spec.universe import SpannerUniverse
from truespan_operator.data.common import (
    POLL_BUSY_S,
    POLL_SETTLED_S,
    is_ready,
    read_all,
    report,
    waiting_for,
)
from truespan_operator.data.runs import Run, is_owned, runs_of, scheduled_verdict
from truespan_operator.kube import Kube, KubeError, Object
from truespan_operator.manifests import jobs
from truespan_operator.manifests.digest import is_current
from truespan_operator.manifests.jobs import Copy
from truespan_operator.observe import UniverseKey, read_universe
from truespan_operator.status import Verdict


class Copies:
    def __init__(self, kube: Kube, cluster_domain: str) -> None:
        self._kube = kube
        self._cluster_domain = cluster_domain

    async def reconcile(self, key: UniverseKey) -> float | None:
        copies: list[Copy] = [
            *await read_all(self._kube, SpannerBackup, key),
            *await read_all(self._kube, SpannerRestore, key),
        ]
        # What has been done once is never done again, even if its Job is cleaned away.
        if not (copies := [each for each in copies if _is_scheduled(each) or not is_ready(each)]):
            return None
        universe = await read_universe(self._kube, key)
        is_busy = False
        for copy in copies:
            runs = await self._runs(copy)
            try:
                verdict = await self._advance(copy, universe, runs)
            except KubeError as error:
                if not error.is_refusal:
                    raise
                verdict = Verdict(False, "Refused", str(error))
            last = next(filter(None, (run.copied() for run in reversed(runs))), None)
            status = CopyStatus(backup=last or (copy.status.backup if copy.status else None))
            await report(self._kube, copy, status, verdict)
            is_busy |= any(run.ending is None for run in runs)
        return POLL_BUSY_S if is_busy else POLL_SETTLED_S

    async def _runs(self, copy: Copy) -> list[Run]:
        where = (copy.metadata.namespace, f"{jobs.OWNER_LABEL}={copy.metadata.uid}")
        # The pods second, so that a Job that has ended comes with their last words.
        return runs_of(await self._kube.find("Job", *where), await self._kube.find("Pod", *where))

    async def _advance(
        self, copy: Copy, universe: SpannerUniverse | None, runs: list[Run]
    ) -> Verdict:
        waiting = waiting_for(universe, copy.spec.universe)
        image = universe and universe.status and universe.status.image
        if isinstance(copy, SpannerBackup) and copy.spec.schedule and universe and image:
            wanted = jobs.cron_job(copy, universe, image, self._cluster_domain)
            return await self._schedule(copy, wanted, runs, universe.spec.paused)
        if runs and not _is_scheduled(copy):
            return runs[-1].verdict()
        if waiting or not (universe and image):
            return waiting or Verdict(False, "Waiting", "the universe has no image yet")
        wanted = jobs.job(copy, universe, image, self._cluster_domain)
        if taken := _taken(copy, await self._live(wanted)):
            return taken
        await self._kube.apply(wanted)
        return Run(wanted, []).verdict()

    async def _schedule(
        self, backup: SpannerBackup, wanted: Object, runs: list[Run], is_paused: bool
    ) -> Verdict:
        live = await self._live(wanted)
        if taken := _taken(backup, live):
            return taken
        if live is None or not is_current(live, wanted):
            if is_paused:
                return Verdict(
                    False, "Waiting", f"SpannerUniverse {backup.spec.universe} is paused"
                )
            await self._kube.apply(wanted)
        for run in runs:
            if run.is_stale(wanted["spec"]["jobTemplate"]) and not is_paused:
                await self._kube.delete(run.job)
        return scheduled_verdict(runs, wanted["spec"]["suspend"])

    async def _live(self, wanted: Object) -> Object | None:
        metadata = wanted["metadata"]
        return await self._kube.get(wanted["kind"], metadata["namespace"], metadata["name"])


def _is_scheduled(copy: Copy) -> bool:
    return isinstance(copy, SpannerBackup) and copy.spec.schedule is not None


def _taken(copy: Copy, live: Object | None) -> Verdict | None:
    if live is None or is_owned(live, copy.metadata.uid):
        return None
    name = f"{live['kind']} {live['metadata']['name']}"
    return Verdict(False, "NameTaken", f"the existing {name} is not this resource's")
