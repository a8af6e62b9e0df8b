"""Every version of every row, newest first.

A version's key is the row's key with each 0x00 doubled as 0x00 0xff, then 0x00 0x01, then the
complements of its timestamp (8 bytes) and origin (4 bytes). An empty value is a deletion.

The origin is the group that chose the timestamp. Blind writers share a row's lock, so two groups
can choose the same timestamp for it; the origin then orders them the same way on every tablet.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence

from truespan.runtime.disk import Batch, Disk, Pair
from truespan.storage.spans import Span

LATEST = (1 << 64) - 1
DELETED = b""

_VERSION = struct.Struct(">QI")
_MAX_ORIGIN = (1 << 32) - 1
_END_OF_KEY = b"\x00\x01"
_PAST_ALL_VERSIONS = b"\xff" * (_VERSION.size + 1)
_STEPS_BEFORE_SEEK = 4
_KEYS_AT_A_TIME = 256
_DELETES_BEFORE_RANGE = 32


class VersionStore:
    def __init__(self, disk: Disk, prefix: bytes) -> None:
        self._disk = disk
        self._prefix = prefix

    def put(self, batch: Batch, rows: Iterable[Pair], timestamp_ns: int, origin: int) -> int:
        """Returns the size of the rows."""
        tail = _END_OF_KEY + _VERSION.pack(LATEST - timestamp_ns, _MAX_ORIGIN - origin)
        put, prefix, size_bytes = batch.put, self._prefix, 0
        for key, value in rows:
            put(prefix + key.replace(b"\x00", b"\x00\xff") + tail, value)
            size_bytes += len(key) + len(value)
        return size_bytes

    def get(self, key: bytes, timestamp_ns: int = LATEST) -> bytes | None:
        stem = self._stem(key)
        pair = self._disk.cursor().seek(stem + (LATEST - timestamp_ns).to_bytes(8))
        return pair[1] or None if pair and pair[0].startswith(stem) else None

    def scan(
        self, spans: Sequence[Span], timestamp_ns: int, max_keys: int, max_bytes: int
    ) -> tuple[list[Pair], bytes | None]:
        """The rows of sorted, disjoint spans as of a timestamp, and the key to go on from, if any.

        Deleted rows count toward `max_keys`, so that a call's work is bounded.
        """
        rows: list[Pair] = []
        cursor = self._disk.cursor()
        step, newest_visible = cursor.next, (LATEST - timestamp_ns).to_bytes(8)
        key_at, stem_end, key_end = len(self._prefix), -_VERSION.size, -_VERSION.size - 2
        for start, end in spans:
            stop, is_one_row = self._stem(end), end == start + b"\x00"
            pair, stem, skips = cursor.seek(self._stem(start) + newest_visible), b"", 0
            while pair is not None:
                name, value = pair
                if name >= stop:
                    break
                if (own := name[:stem_end]) == stem:  # An older version of the last row.
                    # A step is ten times cheaper than a seek, and most rows have few versions.
                    skips += 1
                    pair = (
                        step()
                        if skips < _STEPS_BEFORE_SEEK
                        else cursor.seek(stem + _PAST_ALL_VERSIONS)
                    )
                    continue
                key = name[key_at:key_end].replace(b"\x00\xff", b"\x00")
                if max_keys <= 0 or max_bytes <= 0:
                    return rows, key
                max_keys, stem, skips = max_keys - 1, own, 0
                if name[stem_end:] < newest_visible:
                    pair = cursor.seek(stem + newest_visible)
                    if pair is None or not pair[0].startswith(stem):
                        continue
                    value = pair[1]
                if value:
                    rows.append((key, value))
                    max_bytes -= len(key) + len(value)
                pair = None if is_one_row else step()
        return rows, None

    def keys(self, span: Span) -> Iterator[bytes | None]:
        """The span's present rows, read a few at a time, so that the caller can pause or write.

        A None comes for each step that found nothing, to keep count of the work by.
        """
        start: bytes | None = span[0]
        while start is not None:
            rows, start = self.scan([(start, span[1])], LATEST, _KEYS_AT_A_TIME, 1 << 20)
            yield from (key for key, _ in rows)
            yield from [None] * (1 if start is None else _KEYS_AT_A_TIME - len(rows))

    def history(self, span: Span, after: bytes = b"") -> Iterator[Pair]:
        """Every version in the span as it is now, each under a name that `describe` can read."""
        start = max(self._stem(span[0]), self._prefix + after + b"\x00")
        pairs = self._disk.scan(start, self._stem(span[1]))
        return ((name[len(self._prefix) :], value) for name, value in pairs)

    def restore(self, batch: Batch, versions: Sequence[Pair]) -> None:
        """Takes in another store's `history`."""
        for name, value in versions:
            batch.put(self._prefix + name, value)

    def purge(self, batch: Batch, span: Span) -> None:
        batch.delete_range(self._stem(span[0]), self._stem(span[1]))

    def collect(self, batch: Batch, key: bytes, horizon_ns: int) -> int:
        """Drops what no read at or after the horizon can see, and returns about how many bytes."""
        stem, cursor, size_bytes = self._stem(key), self._disk.cursor(), 0
        pair = cursor.seek(stem + (LATEST - horizon_ns).to_bytes(8))
        if pair is not None and pair[1] != DELETED and pair[0].startswith(stem):
            pair = cursor.next()
        for _ in range(_DELETES_BEFORE_RANGE):
            if pair is None or not pair[0].startswith(stem):
                return size_bytes
            batch.delete(pair[0])
            size_bytes += len(pair[0]) + len(pair[1])
            last, pair = pair[0], cursor.next()
        batch.delete_range(last, stem + _PAST_ALL_VERSIONS)
        return size_bytes

    def _stem(self, key: bytes) -> bytes:
        return self._prefix + key.replace(b"\x00", b"\x00\xff") + _END_OF_KEY


def describe(name: bytes) -> tuple[bytes, int]:
    """The row's key and the timestamp of a version from `history`."""
    return _key_of(name[: -_VERSION.size]), LATEST - _VERSION.unpack(name[-_VERSION.size :])[0]


def _key_of(escaped: bytes) -> bytes:
    return escaped[: -len(_END_OF_KEY)].replace(b"\x00\xff", b"\x00")
