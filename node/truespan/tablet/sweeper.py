"""A leader's slow walk over its rows, which collects old versions and measures what is left.

RocksDB's Python binding has no compaction filter, and replicas must agree on what is gone, so the
leader finds the garbage and logs its collection. It walks only when there is reason to.
"""

import asyncio
import contextlib
from collections.abc import Iterator

from truespan.errors import Unavailable
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.tasks import Pace, Tasks
from truespan.storage.mvcc import DELETED, LATEST, describe
from truespan.storage.spans import Span
from truespan.tablet.commands import Collect
from truespan.tablet.context import Context
from truespan.tablet.state import TabletState
from truespan.tablet.system_keys import ROOT_GROUP, SYSTEM_RETENTION
from truespan.tablet.tenure import Tenure
from truespan.tablet.transfers import Transfers
from truespan.truetime.interval import Interval

Sample = tuple[bytes, int]
"""A key, and the bytes from it up to the next sample's."""

_FIRST_SWEEP_AFTER_NS = 2 * SECOND_NS
_PAUSE_S = 0.005
_KEYS_PER_ENTRY = 500
_MAX_SAMPLES = 64
_SMALLEST_GROWTH_BYTES = 4 << 10


class Sweeper:
    def __init__(
        self, context: Context, tenure: Tenure, state: TabletState, transfers: Transfers
    ) -> None:
        self.samples: list[Sample] | None = None
        """From the last whole sweep."""
        self._context = context
        self._tenure = tenure
        self._state = state
        self._transfers = transfers
        self._tasks = Tasks()
        self._sweeping = False
        self._swept_ns = 0
        self._swept_written_bytes = self._swept_borders = 0
        self._garbage_since_ns: dict[int, int] = {}
        """By database, the oldest version left that hides another or is a deletion."""

    def stop(self) -> None:
        self._tasks.cancel()

    def consider(self, now: Interval) -> None:
        self._swept_ns = self._swept_ns or now.earliest
        rested_ns = now.earliest - self._swept_ns
        if not self._sweeping and rested_ns >= _FIRST_SWEEP_AFTER_NS and self._is_due(rested_ns):
            self._sweeping = True
            self._tasks.spawn(self._sweep())

    def _is_due(self, rested_ns: int) -> bool:
        state = self._state
        if self.samples is None or state.border_changes != self._swept_borders:
            return True
        written_bytes = state.written_bytes - self._swept_written_bytes
        if written_bytes > max(_SMALLEST_GROWTH_BYTES, sum(size for _, size in self.samples) / 4):
            return True
        for database, _, retention_ns in self._territories():
            since_ns = self._garbage_since_ns.get(database, LATEST)
            since_ns = min(since_ns, self._swept_ns) if written_bytes else since_ns
            if (
                self._swept_ns + rested_ns - retention_ns > since_ns
                and rested_ns > retention_ns / 4
            ):
                return True
        return False

    def _territories(self) -> Iterator[tuple[int, tuple[Span, ...], int]]:
        for charter in list(self._state.charters.values()):
            yield charter.database, charter.owned, charter.retention_ns
        if self._state.group == ROOT_GROUP:
            yield from SYSTEM_RETENTION

    async def _sweep(self) -> None:
        async with self._context.chores:
            with contextlib.suppress(Unavailable):
                state, now_ns = self._state, self._tenure.check().earliest
                written_bytes, borders = state.written_bytes, state.border_changes
                samples: list[Sample] = []
                self._garbage_since_ns = {}
                for database, spans, retention_ns in self._territories():
                    for span in spans:
                        samples += await self._walk(database, span, now_ns - retention_ns)
                self.samples, self._swept_ns = samples, now_ns
                self._swept_written_bytes, self._swept_borders = written_bytes, borders
        self._sweeping = False

    async def _walk(self, database: int, span: Span, horizon_ns: int) -> list[Sample]:
        # What is prepared may yet commit below the horizon, beneath a deletion.
        prepared = self._state.prepared.values()
        horizon_ns = min([horizon_ns, *(each.timestamp_ns - 1 for each in prepared)])
        pace, sizes, garbage = Pace(), _Sizes(), []
        row, newer_ns, is_doomed = None, LATEST, False
        for name, value in self._state.versions.history(span):
            key, timestamp_ns = describe(name)
            if key != row:
                row, newer_ns, is_doomed = key, LATEST, False
            useless_from_ns = timestamp_ns if value == DELETED else newer_ns
            newer_ns = timestamp_ns
            if useless_from_ns > horizon_ns or self._transfers.is_watched(key):
                sizes.add(key, len(name) + len(value))
                self._note_garbage(database, useless_from_ns)
            elif not is_doomed:
                is_doomed = True
                garbage.append(key)
            if len(garbage) >= _KEYS_PER_ENTRY:
                await self._collect(database, horizon_ns, garbage)
                garbage = []
            if pace.is_due():
                await asyncio.sleep(_PAUSE_S)
        await self._collect(database, horizon_ns, garbage)
        return sizes.samples

    def _note_garbage(self, database: int, since_ns: int) -> None:
        if since_ns < self._garbage_since_ns.get(database, LATEST):
            self._garbage_since_ns[database] = since_ns

    async def _collect(self, database: int, horizon_ns: int, keys: list[bytes]) -> None:
        if unwatched := [key for key in keys if not self._transfers.is_watched(key)]:
            self._tenure.check()
            await self._tenure.replicate(Collect(database, horizon_ns, unwatched))


class _Sizes:
    """Buckets of about equal size, merged in pairs whenever there are too many."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []
        self._bucket_bytes = 1

    def add(self, key: bytes, size_bytes: int) -> None:
        samples = self.samples
        if samples and samples[-1][1] < self._bucket_bytes:
            samples[-1] = (samples[-1][0], samples[-1][1] + size_bytes)
            return
        if len(samples) == _MAX_SAMPLES:
            pairs = zip(samples[::2], samples[1::2], strict=True)
            samples[:] = [(first[0], first[1] + second[1]) for first, second in pairs]
            self._bucket_bytes = sum(size for _, size in samples) // len(samples)
        samples.append((key, size_bytes))
