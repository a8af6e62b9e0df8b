"""The net effect of a transaction's writes, as a layer over the stored rows."""

import heapq
from collections.abc import Iterable, Iterator

from sortedcontainers import SortedDict, SortedList

from truespan.storage.spans import Span, is_point
from truespan.tablet.writes import (
    PENDING_TIMESTAMP,
    Delete,
    Patch,
    Put,
    Row,
    Write,
    combine,
    merge_cells,
    stamp_cells,
)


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
                    write = Put(
                        write.key, write.cells, stamped=write.stamped, key_stamp=write.key_stamp
                    )
            self.rows[write.key] = write

    def cells_at(self, key: bytes, stored: bytes | None) -> bytes | None:
        """One row as the transaction sees it."""
        if write := self.rows.get(key):
            return _as_read(write, stored)[1]
        return None if self.hides(key) else stored

    def over(self, spans: Iterable[Span], stored: Iterable[Row]) -> Iterator[Row]:
        """The rows of sorted spans as the transaction sees them now, given all that are stored."""
        writes = [self.rows[key] for span in spans for key in self.keys_in(span)]
        kept = {key: cells for key, cells in stored if not self.hides(key)}
        bases = [kept.pop(write.key, None) for write in writes]
        return heapq.merge(kept.items(), map(_as_read, writes, bases))

    def hides(self, key: bytes) -> bool:
        """Whether the stored row at `key`, if any, has been deleted."""
        if not self._deleted:
            return False
        start = next(self._deleted.irange(maximum=key, reverse=True), None)
        return start is not None and key < self._deleted[start]

    def deleted(self) -> list[Span]:
        return list(self._deleted.items()) if self._deleted else []

    def keys_in(self, span: Span) -> Iterator[bytes]:
        if is_point(span):
            return iter(span[:1] if span[0] in self.rows else ())
        return self._keys().irange(*span, inclusive=(True, False))

    def _keys(self) -> "SortedList[bytes]":
        if self._ordered is None:
            self._ordered = SortedList(self.rows)
        return self._ordered

    def _delete(self, start: bytes, end: bytes) -> None:
        if start >= end:
            return
        if covered := list(self.keys_in((start, end))):
            for key in covered:
                del self.rows[key]
            if (ordered := self._ordered) is not None:
                del ordered[ordered.bisect_left(start) : ordered.bisect_left(end)]
        if self._deleted is None:
            self._deleted = SortedDict()
        deleted = self._deleted
        while (other := next(deleted.irange(maximum=end, reverse=True), None)) is not None:
            if deleted[other] < start:
                break
            start, end = min(start, other), max(end, deleted.pop(other))
        deleted[start] = end


def _as_read(write: Put | Patch, stored: bytes | None) -> Row:
    cells = write.cells
    if write.stamped:
        cells = stamp_cells(cells, write.stamped, PENDING_TIMESTAMP)
    if stored is not None and isinstance(write, Patch):
        cells = merge_cells(stored, cells)
    return write.key, cells
