"""One group's log entries, by index."""

from collections.abc import Iterator

from truespan.runtime.disk import Batch, Disk
from truespan.storage import pieces
from truespan.storage.layout import log_prefix
from truespan.storage.spans import prefix_end


class LogStore:
    def __init__(self, disk: Disk, group: int) -> None:
        self._disk = disk
        self._prefix = log_prefix(group)
        self._end = prefix_end(self._prefix)

    def put(self, batch: Batch, index: int, entry: bytes) -> None:
        pieces.put(batch, self._key(index), entry)

    def read_from(self, index: int) -> Iterator[bytes]:
        first = self._key(index)
        return (entry for _, entry in pieces.joined(self._disk.scan(first, self._end), len(first)))

    def drop_from(self, batch: Batch, index: int) -> None:
        batch.delete_range(self._key(index), self._end)

    def drop_through(self, batch: Batch, index: int) -> None:
        batch.delete_range(self._prefix, self._key(index + 1))

    def _key(self, index: int) -> bytes:
        return self._prefix + index.to_bytes(8)
