"""Long snapshot reads and queries run a few at a time.

All at once they would stretch the event loop's turns for everyone, and finish no sooner. Those that
would spend half of their time waiting are refused before they have cost much.
"""

import asyncio
import math
from collections.abc import Callable

from truespan.api.recent import Recent
from truespan.api.status import Overloaded
from truespan.transaction.snapshot import Snapshot

LANES = 3
LONG_ROWS = 2_000
SPELL_S = 1.0
"""Then it goes to the back, so that none waits long for one that is endless, or stuck."""


class Lanes:
    def __init__(self) -> None:
        self.free = asyncio.Semaphore(LANES)
        self.long_statements: Recent[int, bool] = Recent(1_000)
        """By hash, those whose last run was long. They wait before their first page."""


class Lane:
    """One call's use of them."""

    def __init__(
        self, lanes: Lanes, snapshot: Snapshot, sql: str, patience_s: Callable[[], float]
    ) -> None:
        self._lanes = lanes
        self._snapshot = snapshot
        self._statement = hash(sql)
        self._is_known_long = bool(sql and lanes.long_statements.get(self._statement))
        self._patience_s = patience_s
        self._has_entered = False
        self._spell: asyncio.TimerHandle | None = None
        snapshot.before_page = self._enter

    def leave(self) -> None:
        if self._spell is not None:
            self._spell.cancel()
            self._spell = None
            self._lanes.free.release()

    def close(self) -> None:
        self.leave()
        self._snapshot.before_page = None
        if self._snapshot.rows_read >= LONG_ROWS:
            self._lanes.long_statements.put(self._statement, True)
        elif self._is_known_long and self._has_entered:
            self._lanes.long_statements.pop(self._statement)

    async def _enter(self) -> None:
        if self._spell or not (self._is_known_long or self._snapshot.rows_read >= LONG_ROWS):
            return
        patience_s = math.inf if self._has_entered else self._patience_s()
        try:
            async with asyncio.timeout(None if math.isinf(patience_s) else patience_s):
                await self._lanes.free.acquire()
        except TimeoutError:
            raise Overloaded("This server has more long reads than it can serve") from None
        self._has_entered = True
        self.leave()  # Another scan of the same query may have entered meanwhile.
        self._spell = asyncio.get_running_loop().call_later(SPELL_S, self.leave)
