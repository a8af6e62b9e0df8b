"""One reconcile of one universe: observe, plan, run the steps, report."""

import time

from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator import metrics
from truespan_operator.config import Config
from truespan_operator.kube import Kube
from truespan_operator.observe import Observed, UniverseKey, observe, read_universe, read_zones
from truespan_operator.planning.intent import Plan
from truespan_operator.planning.plan import make_plan
from truespan_operator.publish import condition_news, publish_status, record, timestamp
from truespan_operator.status import stray_zone_status, universe_status, zone_status
from truespan_operator.steps import STEPS
from truespan_operator.steps.certificates import access_to
from truespan_operator.steps.time_primary import time_news

# `kubectl apply` and Helm create Zones one at a time, and a universe is best founded with them all.
SETTLE_S = 2.0
# The database's health raises no Kubernetes event, so it is polled.
POLL_READY_S = 5.0
POLL_UNREADY_S = 2.0


class Reconciler:
    def __init__(self, kube: Kube, config: Config) -> None:
        self._kube = kube
        self._config = config
        self._zones_since: dict[UniverseKey, tuple[set[str], float]] = {}

    async def reconcile(self, key: UniverseKey) -> float | None:
        universe = await read_universe(self._kube, key)
        zones = await read_zones(self._kube, key)
        if universe is None:
            await self._forget(key, zones)
            return None
        with (await access_to(self._kube, universe)).in_use():
            return await self._converge(key, universe, zones)

    async def _converge(
        self, key: UniverseKey, universe: SpannerUniverse, zones: list[Zone]
    ) -> float:
        zones_settled = self._have_settled(key, zones)
        observed = await observe(self._kube, universe, zones)
        plan = make_plan(observed, self._config, zones_settled)
        for step in () if universe.spec.paused else STEPS:
            await step(self._kube, observed, plan)
        is_ready = await self._report(observed, plan)
        metrics.UNIVERSE_READY.labels(*key).set(is_ready)
        return POLL_READY_S if is_ready and not plan.holds else POLL_UNREADY_S

    def _have_settled(self, key: UniverseKey, zones: list[Zone]) -> bool:
        uids, now = {zone.metadata.uid for zone in zones}, time.monotonic()
        if key not in self._zones_since or self._zones_since[key][0] != uids:
            self._zones_since[key] = (uids, now)
        return now - self._zones_since[key][1] >= SETTLE_S

    async def _report(self, observed: Observed, plan: Plan) -> bool:
        now = timestamp()
        for zone in observed.zones:
            await publish_status(self._kube, zone, zone_status(zone, observed, plan, now))
        status = universe_status(observed, plan, now)
        await publish_status(self._kube, observed.universe, status)
        before = observed.universe.status
        for news in condition_news(before, status) + time_news(before, status):
            await record(self._kube, observed.universe, news)
        return any(c.type == "Ready" and c.status == "True" for c in status.conditions)

    async def _forget(self, key: UniverseKey, zones: list[Zone]) -> None:
        self._zones_since.pop(key, None)
        metrics.UNIVERSE_READY.remove(*key)
        for zone in zones:
            await publish_status(self._kube, zone, stray_zone_status(zone, timestamp()))
