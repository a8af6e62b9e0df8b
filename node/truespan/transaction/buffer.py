"""A transaction's writes while they wait at the gateway."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from itertools import islice

from msgspec.structs import replace

from truespan.placement.location import LocationMap
from truespan.runtime.tasks import Pace
from truespan.storage.spans import Span
from truespan.tablet.overlay import Overlay
from truespan.tablet.reads import PAGE_ROWS
from truespan.tablet.writes import Check, Delete, Expect, Patch, Put, Row, RowWrite
from truespan.transaction.commit import Share

_ROW_WRITES = (Put, Patch)


class WriteLog:
    """Adding to `writes` costs next to nothing. All other work is put off, and done in slices."""

    def __init__(self) -> None:
        self.writes: list[RowWrite] = []
        self._overlay = Overlay()
        self._overlaid = 0

    async def catch_up(self) -> None:
        """Lets `over` see every write so far."""
        pace = Pace()
        while self._overlaid < len(self.writes):
            self._overlay.add(self.writes[self._overlaid])
            self._overlaid += 1
            if pace.is_due():
                await asyncio.sleep(0)

    async def over(self, spans: list[Span], stored: list[Row]) -> AsyncIterator[list[Row]]:
        """Pages of what the spans hold once these writes are laid over what is stored there."""
        rows = self._overlay.over(spans, stored)
        while page := list(islice(rows, PAGE_ROWS)):
            yield page
            if len(page) == PAGE_ROWS:
                await asyncio.sleep(0)


class WriteBuffer(WriteLog):
    def __init__(self, location: LocationMap, shares: defaultdict[int, Share]) -> None:
        super().__init__()
        self._location = location
        self._shares = shares
        self._routed = 0
        self._astride: dict[bytes, list[int]] = {}
        """Stamped keys that could fall in groups other than their own, with those groups."""

    async def route(self, earliest_ns: int) -> None:
        """Gives each group its writes. The commit timestamp will be above `earliest_ns`."""
        pace = Pace()
        while self._routed < len(self.writes):
            write = self.writes[self._routed]
            if isinstance(write, _ROW_WRITES) and write.key_stamp is None:
                self._shares[self._location.group_of(write.key)].add(self._routed, write)
            else:
                for group, part in self._parts(write, earliest_ns):
                    self._shares[group].add(self._routed, part)
            self._routed += 1
            if pace.is_due():
                await asyncio.sleep(0)
        if self._astride:
            await self.catch_up()
        # Only the group of the key as it is written sees what later writes do to such a row, so
        # the others are sent the net result.
        while self._astride:
            key, others = self._astride.popitem()
            if net := self._overlay.rows.get(key):
                net = replace(net, expect=Expect.ANYTHING)
                for group in others:
                    self._shares[group].add(self._routed, self._confined(net, group, earliest_ns))
            if pace.is_due():
                await asyncio.sleep(0)

    def _parts(self, write: RowWrite, earliest_ns: int) -> list[tuple[int, RowWrite]]:
        if isinstance(write, Delete | Check):
            parts = self._location.cut((write.start, write.end))
            return [(group, replace(write, start=start, end=end)) for group, (start, end) in parts]
        home = self._location.group_of(write.key)
        assert write.key_stamp
        reach = write.key_stamp.reach(write.key, earliest_ns)
        if others := {group for group, _ in self._location.cut(reach)} - {home}:
            self._astride[write.key] = sorted(others)
        return [(home, self._confined(write, home, earliest_ns))]

    def _confined(self, write: Put | Patch, group: int, earliest_ns: int) -> Put | Patch:
        assert write.key_stamp
        parts = self._location.cut(write.key_stamp.reach(write.key, earliest_ns))
        within = tuple(span for holder, span in parts if holder == group)
        return replace(write, key_stamp=replace(write.key_stamp, within=within))
