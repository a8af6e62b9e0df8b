"""What the layers above read through, in either kind of transaction."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Protocol

from truespan.placement.database import Database
from truespan.runtime.tasks import Pace
from truespan.storage.spans import Span, from_key, normalize
from truespan.tablet.protocol import Page
from truespan.tablet.reads import PAGE_ROWS
from truespan.tablet.writes import Row

_SPANS_PER_REQUEST = 2_000
_PAGES_BETWEEN_PAUSES = 2


class Reader(Protocol):
    @property
    def database(self) -> Database: ...

    def now_ns(self) -> int:
        """The present, as a statement should see it."""

    def scan(self, spans: Sequence[Span], limit: int | None = None) -> AsyncIterator[list[Row]]:
        """Pages of rows in key order, none empty. `limit` only sizes the first pages."""


async def fetched_pages(
    database: Database,
    spans: Sequence[Span],
    limit: int | None,
    fetch: Callable[[int, list[Span], int], Awaitable[Page]],
) -> AsyncIterator[tuple[list[Span], Page]]:
    """Each page of stored rows, with the spans that it accounts for."""
    max_rows = max(1, min(limit or PAGE_ROWS, PAGE_ROWS))
    pace = Pace(_PAGES_BETWEEN_PAUSES)
    for group, run in database.location.runs(normalize(spans)):
        for first in range(0, len(run), _SPANS_PER_REQUEST):
            rest = run[first : first + _SPANS_PER_REQUEST]
            while rest:
                page = await fetch(group, rest, max_rows)
                if (stop := page.resume_key) is None:
                    covered, rest = rest, []
                else:
                    covered = [(start, min(end, stop)) for start, end in rest if start < stop]
                    rest = from_key(rest, stop)
                    max_rows = min(4 * max_rows, PAGE_ROWS)
                yield covered, page
                if rest or pace.is_due():
                    await asyncio.sleep(0)  # A read from this server's own replica never waits.
