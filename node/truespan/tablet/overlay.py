"""The net effect of a transaction's writes, as a layer over the stored rows."""

from collections.abc import Iterator

from sortedcontainers import SortedDict, SortedList

from truespan.storage.spans import Span
from truespan.tablet.writes import Delete, Patch, Put, Write, combine


class Overlay:
    def __init__(self) -> None:
        self.rows: dict[bytes, Put | Patch] = {}
        """A `Patch` here applies to a stored row that the transaction has not deleted."""
        # Both are made on first use: most commits never need keys in order.
        self._ordered: SortedList[bytes] | None = None
        self._deleted: SortedDict[bytes, bytes] | None = None  # Disjoint spans, by their starts.

    def add(self, write: Write) -> None:
        if isinstance(write, Delete):
            self._delete(write.start, write.end)
        elif isinstance(write, Put | Patch):
            earlier = self.rows.get(write.key)
            if earlier is None and self._ordered is not None:
                self._ordered.add(write.key)
            if isinstance(write, Patch):
                if earlier is not None:
                    write = combine(earlier, write)
                elif self.hides(write.key):
                    write = Put(write.key, write.cells, stamped=write.stamped)
            self.rows[write.key] = write

    def hides(self, key: bytes) -> bool:
        """Whether the stored row at `key`, if any, has been deleted."""
        if not self._deleted:
            return False
        start = next(self._deleted.irange(maximum=key, reverse=True), None)
        return start is not None and key < self._deleted[start]

    def deleted(self) -> list[Span]:
        return list(self._deleted.items()) if self._deleted else []

    def keys_in(self, span: Span) -> Iterator[bytes]:
        return self._keys().irange(*span, inclusive=(True, False))

    def _keys(self) -> "SortedList[bytes]":
        if self._ordered is None:
            self._ordered = SortedList(self.rows)
        return self._ordered

    def _delete(self, start: bytes, end: bytes) -> None:
        if start >= end:
            return
        for key in list(self.keys_in((start, end))):
            del self.rows[key]
            self._keys().remove(key)
        if self._deleted is None:
            self._deleted = SortedDict()
        deleted = self._deleted
        while (other := next(deleted.irange(maximum=end, reverse=True), None)) is not None:
            if deleted[other] < start:
                break
            start, end = min(start, other), max(end, deleted.pop(other))
        deleted[start] = end
