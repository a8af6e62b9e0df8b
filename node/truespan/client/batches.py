"""Many rows as commits of a fair size, and work that runs several at once."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from truespan.api.lifecycle_protocol import TableShape
from truespan.client.streams import Row

T = TypeVar("T")

BATCH_BYTES = 1 << 20


def batches(
    table: TableShape, sized_rows: Iterable[tuple[T, int]], most_values: int
) -> Iterator[tuple[list[T], int]]:
    """Each with its size. Only a batch of one row is ever over `BATCH_BYTES`."""
    most_rows = most_values // (len(table.columns) + table.extra_mutations)
    batch: list[T] = []
    total = 0
    for row, size in sized_rows:
        if batch and (len(batch) >= most_rows or total + size > BATCH_BYTES):
            yield batch, total
            batch, total = [], 0
        batch.append(row)
        total += size
    if batch:
        yield batch, total


def writable(
    table: TableShape, columns: Sequence[str], rows: list[Row]
) -> tuple[Sequence[str], list[Row]]:
    """Without generated key columns, which are read but which the server works out again."""
    if not table.generated:
        return columns, rows
    kept = [name not in table.generated for name in columns]
    return [*itertools.compress(columns, kept)], [[*itertools.compress(r, kept)] for r in rows]


def in_order(tasks: Iterable[Callable[[], T]], at_once: int) -> Iterator[T]:
    """Their results. If it is left early it waits for none: closing their connection ends them."""
    pool = ThreadPoolExecutor(at_once)
    running: deque[Future[T]] = deque()
    try:
        for task in tasks:
            if len(running) == at_once:
                yield running.popleft().result()
            running.append(pool.submit(task))
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False)
