"""An ordered key-value store whose writes become durable in order."""

from collections.abc import Iterator
from typing import Protocol

Pair = tuple[bytes, bytes]


class Batch(Protocol):
    def put(self, key: bytes, value: bytes) -> None: ...

    def delete(self, key: bytes) -> None: ...

    def delete_range(self, start: bytes, end: bytes, /) -> None: ...


class Cursor(Protocol):
    """Valid until the next write or await. Each move returns the pair it lands on, if any."""

    def seek(self, key: bytes) -> Pair | None:
        """Moves to the first key at or after `key`."""

    def next(self) -> Pair | None: ...


class Disk(Protocol):
    def get(self, key: bytes) -> bytes | None: ...

    def cursor(self) -> Cursor: ...

    def scan(self, start: bytes, end: bytes) -> Iterator[Pair]:
        """The pairs of `[start, end)` as they are at this call, whatever is written later."""

    def batch(self) -> Batch: ...

    def write(self, batch: Batch) -> None:
        """Atomic and visible at once. A crash keeps some prefix of the unsynced batches."""

    async def sync(self) -> None:
        """Makes every batch written before this call durable."""

    def space_bytes(self) -> tuple[int, int]:
        """What is free, and the whole."""

    async def compact(self, start: bytes, end: bytes) -> None:
        """Rewrites `[start, end)`, so that what was deleted there is gone from the files."""
