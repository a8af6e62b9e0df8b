"""The step that looks after the primary time server, and the Events that tell its story."""

import asyncio
import logging
from datetime import UTC, datetime

from truespan.client.universe import UniverseClient
from truespan.errors import TruespanError
from truespan.server.addresses import join_address
from truespan.spec.universe import UniverseStatus
from truespan_operator import pods
from truespan_operator.kube import Kube
from truespan_operator.manifests.names import CLIENT_PORT
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Plan
from truespan_operator.planning.succession import next_succession
from truespan_operator.publish import News, record

log = logging.getLogger(__name__)


async def steer_time_primary(kube: Kube, observed: Observed, _: Plan) -> None:
    succession = next_succession(observed, datetime.now(UTC))
    pod = succession and observed.named("Pod", succession.successor)
    if succession is None or not pod or not pods.is_running(pod):
        return
    primary, successor, switch_because = succession
    client = UniverseClient(join_address(pod["status"]["podIP"], CLIENT_PORT))
    ask = client.switch_time_primary if switch_because else client.name_time_successor
    try:
        await asyncio.to_thread(ask, successor)
    except TruespanError as error:
        log.warning("%s: %s", observed.universe.metadata.name, error)
        return
    if switch_because:
        message = f"moved the time primary from {primary} to {successor}: {switch_because}"
        await record(kube, observed.universe, News("TimeSwitchover", message))


def time_news(before: UniverseStatus | None, status: UniverseStatus) -> list[News]:
    before, news = before or UniverseStatus(), []
    primary, successor = status.time_primary, status.time_successor
    if primary and (status.time_epoch or 0) > (before.time_epoch or 0):
        message = f"{primary} is the time primary, in epoch {status.time_epoch}"
        if before.time_primary not in (None, primary):
            message += f", in place of {before.time_primary}"
        news.append(News("TimePrimaryElected", message))
    if successor and (primary, successor) != (before.time_primary, before.time_successor):
        news.append(News("TimeSuccessorNamed", f"{successor} takes over if {primary} is lost"))
    return news
