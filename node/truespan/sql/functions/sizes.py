"""Bounds on what one call may make, and on how long it may take."""

import functools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from truespan.errors import OutOfRange
from truespan.schema import limits
from truespan.schema.types import Value

T = TypeVar("T")

MAX_RESULT_BYTES = limits.MAX_CELL_BYTES
MAX_GENERATED_BYTES = 1 << 20
"""Spanner's tighter bound on the functions that make much from little, such as REPEAT."""
MAX_GENERATED_ELEMENTS = 16_000
MAX_LOOP_S = 1.0
"""Of processor time. Nothing can interrupt a function, and the server's leases wait on it."""


def check_size(function: str, size: int, limit: int = MAX_RESULT_BYTES) -> None:
    if size > limit:
        raise OutOfRange(f"The result of {function} exceeds {limit} bytes")


def in_time(function: str, steps: Iterable[T]) -> Iterator[T]:
    """For a loop whose cost can grow faster than the size of its input."""
    deadline = time.thread_time() + MAX_LOOP_S
    for step in steps:
        yield step
        if time.thread_time() > deadline:
            raise OutOfRange(f"{function} takes too long over one value")


def remembered(prepare: Callable[..., T]) -> Callable[..., T]:
    """Caches what is made of a pattern, unless it is long: a column can supply the patterns."""
    cached = functools.lru_cache(maxsize=128)(prepare)
    return lambda pattern, *rest: (cached if len(pattern) < 10_000 else prepare)(pattern, *rest)


def rough_size(value: Value) -> int:
    if isinstance(value, list | tuple):
        return 1 + sum(map(rough_size, value))
    return 1 + len(value) if isinstance(value, str | bytes) else 8
