"""One worker for each universe, so that its reconciles never overlap."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Self

from truespan_operator import metrics
from truespan_operator.kube import KubeError
from truespan_operator.observe import UniverseKey

log = logging.getLogger(__name__)

# Returns the seconds until it should run again, or None when only an event can bring more work.
Reconcile = Callable[[UniverseKey], Awaitable[float | None]]

# Events come in bursts; this gathers each burst into one reconcile.
PAUSE_S = 0.25
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 30.0
# Every request has a timeout, so a reconcile that takes this long will never end.
STUCK_S = 600.0


class Workers:
    def __init__(self, reconcile: Reconcile, stuck_s: float = STUCK_S) -> None:
        self._reconcile = reconcile
        self._stuck_s = stuck_s
        self._alarms: dict[UniverseKey, asyncio.Event] = {}
        self._busy_since: dict[UniverseKey, float] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def wake(self, key: UniverseKey) -> None:
        if key not in self._alarms:
            self._alarms[key] = asyncio.Event()
            task = asyncio.create_task(self._work(key))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._alarms[key].set()

    def is_live(self) -> bool:
        now = time.monotonic()
        return all(now - since < self._stuck_s for since in self._busy_since.values())

    async def _work(self, key: UniverseKey) -> None:
        alarm = self._alarms[key]
        retry_s = FIRST_RETRY_S
        while True:
            await asyncio.sleep(PAUSE_S)
            alarm.clear()
            try:
                wait_s = await self._reconcile_once(key)
                retry_s = FIRST_RETRY_S
            except Exception as error:
                metrics.RECONCILE_ERRORS.inc()
                is_bug = not isinstance(error, KubeError)
                log.warning("%s: trying again in %g s: %s", key, retry_s, error, exc_info=is_bug)
                wait_s, retry_s = retry_s, min(2 * retry_s, LAST_RETRY_S)
            if wait_s is None and not alarm.is_set():
                del self._alarms[key]
                return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(alarm.wait(), wait_s)

    async def _reconcile_once(self, key: UniverseKey) -> float | None:
        self._busy_since[key] = time.monotonic()
        try:
            return await self._reconcile(key)
        finally:
            metrics.RECONCILE_SECONDS.observe(time.monotonic() - self._busy_since.pop(key))
