"""Moves a range of directories to another group, history and all, while it is read and written.

1. The catalog records the move, and the target's charter lets its versions in.
2. The source watches the range. Every version is copied, and then whatever has changed since.
3. One short transaction locks the range, copies the last changes, and gives the range to the target
   in the location map and in both charters. The source's new charter erases its copy.

Until that commit the source has everything, so a move can be dropped at any point. The next change
to the target's charter then erases what it had been sent.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from truespan.placement.database import Database, Move
from truespan.placement.proxy import LocationProxy
from truespan.runtime.clock import SECOND_NS, Clock
from truespan.runtime.tasks import Pace
from truespan.tablet.commands import Import
from truespan.tablet.protocol import Ticket
from truespan.tablet.transfers import (
    CHANGES,
    CHANGES_PER_REPLY,
    EXPORT,
    IMPORT,
    WATCH,
    Change,
    ChangesRequest,
    ExportRequest,
    ImportRequest,
    WatchRequest,
)

_FEW_CHANGES = 50
_PAGES_BETWEEN_CATCH_UPS = 4
_CATCH_UP_ROUNDS = 200


class Catalog(Protocol):
    changes_seen: int
    """Goes up when this server hears that some database has changed."""

    async def list_databases(self, prefix: str) -> list[Database]: ...

    async def update(self, database: Database, change: Callable[[Database], Database]) -> Database:
        """Commits a change to where the database's keys are, with the charters that follow."""

    async def finish_move(
        self, database: Database, move: Move, copy_the_rest: Callable[[], Awaitable[None]]
    ) -> None:
        """Calls `copy_the_rest` with the range locked, and then commits the switch."""


class Copier:
    def __init__(
        self,
        leaders: LocationProxy,
        clock: Clock,
        database: int,
        move: Move,
        bytes_per_s: Callable[[], int],
    ) -> None:
        """`bytes_per_s` is asked before each page, and raises if the move is no longer wanted."""
        self.copied_bytes = 0
        self._leaders = leaders
        self._clock = clock
        self._database = database
        self._move = move
        self._bytes_per_s = bytes_per_s
        self._ticket = Ticket(0, 0)
        self._seen = self._horizon_ns = 0

    async def copy_most(self) -> None:
        move = self._move
        watch = WatchRequest(move.source, move.id, move.span)
        self._ticket = await self._leaders.call(WATCH, watch)
        await self._copy([(move.span, 0)], paced=True)
        for _ in range(_CATCH_UP_ROUNDS):
            if await self._copy_changes() <= _FEW_CHANGES:
                return

    async def copy_the_rest(self) -> None:
        self._bytes_per_s()
        while await self._copy_changes():
            pass

    async def _copy_changes(self) -> int:
        request = ChangesRequest(self._move.source, self._move.id, self._ticket, self._seen)
        changes = await self._leaders.call(CHANGES, request)
        since_by_span = dict(sorted(changes, reverse=True))  # The earliest for each.
        await self._copy(list(since_by_span.items()), paced=False)
        self._seen += len(changes)
        return len(changes)

    async def _copy(self, changes: Sequence[Change], paced: bool) -> None:
        move, left, after = self._move, list(changes), b""
        backlog = Pace(_PAGES_BETWEEN_CATCH_UPS)
        while left:
            bytes_per_s, started_ns = self._bytes_per_s(), self._clock.raw_ns()
            request = ExportRequest(move.source, move.id, self._ticket, self._database, left, after)
            page = await self._leaders.call(EXPORT, request)
            if page.versions or page.horizon_ns > self._horizon_ns:
                self._leaders.check_room(move.target)
                command = Import(self._database, move.id, page.horizon_ns, page.versions)
                await self._leaders.call(IMPORT, ImportRequest(move.target, command))
            left, after, self._horizon_ns = left[page.changes_done :], page.after, page.horizon_ns
            size_bytes = sum([len(name) + len(value) for name, value in page.versions])
            self.copied_bytes += size_bytes
            spent_s = (self._clock.raw_ns() - started_ns) / SECOND_NS
            await asyncio.sleep(size_bytes / bytes_per_s - spent_s if paced else 0)
            if paced and left and backlog.is_due():
                while await self._copy_changes() >= CHANGES_PER_REPLY:
                    pass
