"""The step that hands the placement policy to the database, which then acts on it by itself."""

import asyncio
import logging
import random

from truespan.client.universe import UniverseClient
from truespan.errors import TruespanError, Unavailable
from truespan.server.addresses import join_address
from truespan_operator import pods
from truespan_operator.kube import Kube
from truespan_operator.manifests.names import CLIENT_PORT
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan

log = logging.getLogger(__name__)


async def hand_over_policy(_: Kube, observed: Observed, plan: Plan) -> None:
    report = observed.report
    if plan.policy is None or report is None or report.policy is None or report.has(plan.policy):
        return
    live = {server.name for server in report.servers if server.live}
    able = [p for p in observed.spanservers() if pods.is_ready(p) and p["metadata"]["name"] in live]
    if not able:
        return
    # At random, so that one server in trouble does not hold it up for good.
    endpoint = join_address(random.choice(able)["status"]["podIP"], CLIENT_PORT)
    name = observed.universe.metadata.name
    try:
        version = await asyncio.to_thread(UniverseClient(endpoint).set_policy, plan.policy)
        log.info("%s: roster %d has the policy; leaving: %s", name, version, plan.policy.leaving)
    except Unavailable as error:
        log.warning("%s: %s", name, error)
    except TruespanError as error:
        plan.holds.insert(0, Hold("Refused", f"the database refused the placements: {error}"))
