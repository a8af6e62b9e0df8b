"""Keeps the work on one huge value off the event loop, on which leases are renewed."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

TURN_BYTES = 64 << 10
"""About as much as can be encoded or decoded in one turn of the loop."""

# Each busy thread delays the loop's every return to the interpreter, so there is only one.
_THREAD = ThreadPoolExecutor(1, "aside")


async def aside(size_bytes: int, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Does `work` here if it is small, and otherwise in a thread."""
    if size_bytes <= TURN_BYTES:
        return work(*args, **kwargs)
    return await asyncio.wrap_future(_THREAD.submit(work, *args, **kwargs))
