"""Background tasks that are neither collected early nor allowed to fail in silence."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

FATAL = "truespan_fatal"
"""Set in the event loop's exception context when the process must stop rather than limp on."""


def report_fatal(message: str, error: BaseException) -> None:
    context = {"message": message, "exception": error, FATAL: True}
    asyncio.get_running_loop().call_exception_handler(context)


class Pace:
    """Counts the steps of long work, which must let the event loop turn or leases would lapse."""

    def __init__(self, steps_between_pauses: int = 1_000) -> None:
        self._interval = self._left = steps_between_pauses

    def is_due(self, steps: int = 1) -> bool:
        self._left -= steps
        if self._left > 0:
            return False
        self._left = self._interval
        return True


class Tasks:
    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], None] = {}  # A dict, for its order.

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Runs `work` in the background. If it raises, the process stops."""
        task = asyncio.get_running_loop().create_task(work)
        self._running[task] = None
        task.add_done_callback(self._finished)
        return task

    def cancel(self) -> None:
        for task in list(self._running):
            task.cancel()

    def _finished(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if not task.cancelled() and (error := task.exception()) is not None:
            report_fatal("a background task failed", error)
