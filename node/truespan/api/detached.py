"""Work that goes on to its end when the call that asked for it is cancelled."""

import asyncio
from collections.abc import Awaitable
from typing import Generic, TypeVar

from truespan.runtime.tasks import Tasks

T = TypeVar("T")


class Detached(Generic[T]):
    def __init__(self, tasks: Tasks, work: Awaitable[T]) -> None:
        async def capture() -> T | Exception:
            try:
                return await work
            except Exception as error:  # It is the caller's error, and no reason to stop a server.
                return error

        self._task = tasks.spawn(capture())

    async def result(self) -> T:
        """Any number of callers may wait for it."""
        result = await asyncio.shield(self._task)
        if isinstance(result, Exception):
            raise result
        return result
