"""Reads at a leader, with locks and without."""

import asyncio
import contextlib

from truespan.errors import FailedPrecondition
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.storage.mvcc import LATEST
from truespan.storage.spans import Span
from truespan.tablet.holds import Hold, Holds
from truespan.tablet.locks import Mode
from truespan.tablet.protocol import (
    PUSH,
    Guard,
    Leaders,
    LockingRead,
    Page,
    PushRequest,
    SnapshotRead,
    StaleCatalog,
)
from truespan.tablet.state import TabletState
from truespan.tablet.tenure import Tenure
from truespan.tablet.writes import Row, charter_span

PAGE_ROWS = 2_000
_PAGE_BYTES = 1 << 20

# A gateway's `latest` is often a little past the leader's. Reserving a timestamp that far ahead
# adds as much to the next commit's wait; any further, and it is the read that waits.
_RESERVE_AHEAD_NS = 2 * MILLISECOND_NS
_PUSH_AFTER_S = 0.05


def guard_spans(guard: Guard | None) -> list[Span]:
    return [] if guard is None else [charter_span(guard.database)]


def check_guard(state: TabletState, guard: Guard | None) -> None:
    if guard and (charter := state.charters.get(guard.database)) and charter.epoch > guard.epoch:
        raise StaleCatalog("Transaction was aborted: the database's schema or placement changed")


def scan(
    state: TabletState, request: LockingRead | SnapshotRead, timestamp_ns: int
) -> tuple[list[Row], bytes | None]:
    check_guard(state, request.guard)
    if request.guard and timestamp_ns < state.earliest_ns.get(request.guard.database, 0):
        raise FailedPrecondition(
            "The read timestamp is older than the database's version retention period"
        )
    max_rows = min(request.max_rows, PAGE_ROWS)
    return state.versions.scan(request.spans, timestamp_ns, max_rows, _PAGE_BYTES)


class Reads:
    def __init__(self, leaders: Leaders, tenure: Tenure, state: TabletState, holds: Holds) -> None:
        self._leaders = leaders
        self._tenure = tenure
        self._state = state
        self._holds = holds

    async def locking(self, request: LockingRead) -> Page:
        self._tenure.check()
        hold = self._holds.join(request.transaction, request.ticket)
        mode = Mode.EXCLUSIVE if request.exclusive else Mode.READ
        claims = [(mode, *span) for span in request.spans]
        claims += [(Mode.READ, *span) for span in guard_spans(request.guard)]
        await self._holds.locks.acquire(hold, claims)
        self._tenure.check()
        return Page(*scan(self._state, request, LATEST), hold.ticket)

    async def snapshot(self, request: SnapshotRead) -> Page:
        """Serves at its safe time, reckoned for these spans alone so that others cause no wait."""
        timestamp_ns = request.timestamp_ns
        while (early_ns := timestamp_ns - self._tenure.check().latest - _RESERVE_AHEAD_NS) > 0:
            await asyncio.sleep(min(early_ns / SECOND_NS, 1))
        self._tenure.reserve(timestamp_ns)
        spans = request.spans + guard_spans(request.guard)
        # Writers keep their locks through commit wait, so this also hides versions until then.
        for writer in self._holds.unsettled_writers(spans, timestamp_ns):
            await self._until_settled(writer, timestamp_ns)
            self._tenure.check()
        applied = None if request.max_rows else self._state.applied
        return Page(*scan(self._state, request, timestamp_ns), applied=applied)

    async def _until_settled(self, writer: Hold, timestamp_ns: int) -> None:
        """A prepared transaction may be waiting for a lock elsewhere, for as long as an hour.

        Rather than wait with it, the read has its coordinator put the commit after the read.
        """
        while writer.released is None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PUSH_AFTER_S):
                    await writer.until_released()
            if writer.released is None and writer.coordinator is not None:
                request = PushRequest(writer.coordinator, writer.transaction, timestamp_ns)
                if await self._leaders.call(PUSH, request):
                    return
