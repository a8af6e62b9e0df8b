"""Lock-free reads at any replica that has the data."""

import asyncio

from msgspec.structs import replace

from truespan.paxos.messages import Position
from truespan.tablet.context import Context
from truespan.tablet.protocol import (
    SNAPSHOT_READ,
    Evaluator,
    Fragment,
    NotLeader,
    Page,
    SnapshotRead,
)
from truespan.tablet.reads import scan
from truespan.tablet.replica import Replica

# Then the read goes to the leader instead.
_CATCH_UP_PAUSES_S = (0, 0, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064)


async def read_at_replica(context: Context, replica: Replica, request: SnapshotRead) -> Page:
    if not request.any_replica or context.is_witness:
        page = await replica.leading().reads.snapshot(request)
        if request.max_rows:
            context.metrics.leader_reads.inc()
        return page
    if not _is_safe(replica, request):
        if replica.manager is not None:
            return await read_at_replica(context, replica, replace(request, any_replica=False))
        # The leader does all that it would for the read but the reading, in one round trip.
        question = replace(request, max_rows=0, any_replica=False, fragment=None)
        applied = (await context.leaders.call(SNAPSHOT_READ, question)).applied
        assert applied is not None
        await _catch_up(replica, applied)
    metrics = context.metrics
    (metrics.follower_reads if replica.manager is None else metrics.leader_reads).inc()
    return Page(*scan(replica.store.state, request, request.timestamp_ns))


async def evaluated(page: Page, fragment: Fragment, evaluate: Evaluator) -> Page:
    if not page.rows or (output := await evaluate(fragment, page.rows)) is None:
        return page
    unread = page.rows[output.rows_read :]
    return Page([], unread[0][0] if unread else page.resume_key, output=output)


def _is_safe(replica: Replica, request: SnapshotRead) -> bool:
    if request.timestamp_ns > replica.safe_time.now_ns():
        return False
    if (guard := request.guard) is None:
        return True
    charter = replica.store.state.charters.get(guard.database)
    return charter is not None and charter.epoch >= guard.since


async def _catch_up(replica: Replica, applied: Position) -> None:
    for pause_s in _CATCH_UP_PAUSES_S:
        if replica.is_retired:
            break
        if replica.store.state.applied.index >= applied.index:
            return
        if replica.paxos.learn(applied):
            replica.wake()
        await asyncio.sleep(pause_s)
    raise NotLeader(replica.paxos.leader_hint)
