"""The real disk: RocksDB."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

from rocksdict import (
    BlockBasedIndexType,
    BlockBasedOptions,
    BottommostLevelCompaction,
    Cache,
    CompactOptions,
    DBCompressionType,
    DBRecoveryMode,
    Options,
    Rdict,
    RdictIter,
    ReadOptions,
    WriteBatch,
)

from truespan.errors import DataLoss
from truespan.runtime.disk import Batch, Pair
from truespan.runtime.worker import Worker

_MIB = 1 << 20
_GATHERED_BYTES = 256 << 10
_SCRUB_KEYS = 2_000
_SCRUB_BYTES = _MIB


class RocksCursor:
    def __init__(self, iterator: RdictIter, explain: Callable[[Exception], Exception]) -> None:
        self._iterator = iterator
        self._explain = explain

    def seek(self, key: bytes) -> Pair | None:
        self._iterator.seek(key)
        return self._current()

    def next(self) -> Pair | None:
        (iterator := self._iterator).next()
        return (iterator.key(), iterator.value()) if iterator.valid() else self._current()

    def _current(self) -> Pair | None:
        iterator = self._iterator
        if iterator.valid():
            return iterator.key(), iterator.value()
        try:
            iterator.status()  # Raises if it stopped at a damaged block rather than at the end.
        except Exception as error:
            raise self._explain(error) from None
        return None


class RocksBatch(list[tuple[bytes, bytes | None, bytes | None]]):
    """Each change is a key, its value if it is put, and the end of a range that is deleted."""

    def put(self, key: bytes, value: bytes) -> None:
        self.append((key, value, None))

    def delete(self, key: bytes) -> None:
        self.append((key, None, None))

    def delete_range(self, start: bytes, end: bytes, /) -> None:
        self.append((start, None, end))


class RocksDisk:
    """Batches are gathered until the next read or sync, since each write costs a system call."""

    def __init__(self, folder: Path, cache_bytes: int = 16 * _MIB) -> None:
        table = BlockBasedOptions()
        table.set_block_cache(Cache(cache_bytes))
        table.set_bloom_filter(10, False)
        # Indexes and filters grow with the data, so they go through the cache too, in pieces.
        table.set_index_type(BlockBasedIndexType.two_level_index_search())
        table.set_partition_filters(True)
        table.set_cache_index_and_filter_blocks(True)
        table.set_pin_top_level_index_and_filter(True)
        options = Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_block_based_table_factory(table)
        options.set_compression_type(DBCompressionType.lz4())
        options.set_write_buffer_size(32 * _MIB)
        options.set_keep_log_file_num(3)
        # A torn last record is a crash. Damage before it would silently drop synced promises.
        options.set_wal_recovery_mode(DBRecoveryMode.tolerate_corrupted_tail_records())
        self._folder = folder
        self._gathered: WriteBatch | None = None
        self._failure: Exception | None = None
        self.is_damaged = False
        self.on_damage: Callable[[DataLoss], None] = lambda damage: None
        try:
            self._db = Rdict(str(folder), options)
        except Exception as error:
            raise self._explain(error) from None
        self._syncer = Worker("fsync")
        self._compactor = Worker("compact")

    def get(self, key: bytes) -> bytes | None:
        if self._gathered is not None:
            self._write_gathered()
        try:
            return cast(bytes | None, self._db.get(key))
        except Exception as error:
            raise self._explain(error) from None

    def cursor(self) -> RocksCursor:
        if self._gathered is not None:
            self._write_gathered()
        return RocksCursor(self._db.iter(), self._explain)

    def scan(self, start: bytes, end: bytes) -> Iterator[Pair]:
        # A RocksDB iterator pins the state at its creation, so it is made before the first `next`.
        return _pairs(self.cursor(), start, end)

    def batch(self) -> Batch:
        return RocksBatch()

    def write(self, batch: Batch) -> None:
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        if (gathered := self._gathered) is None:
            gathered = self._gathered = WriteBatch(raw_mode=True)
        for key, value, end in cast(RocksBatch, batch):
            if value is not None:
                gathered.put(key, value)
            elif end is None:
                gathered.delete(key)
            else:
                gathered.delete_range(key, end)
        if gathered.size_in_bytes() > _GATHERED_BYTES:
            self._write_gathered()

    async def sync(self) -> None:
        self._write_gathered()
        # Unlike a synced write, flush_wal releases the GIL for the fsync.
        await self._in_thread(self._syncer, lambda: self._db.flush_wal(True))

    def space_bytes(self) -> tuple[int, int]:
        usage = shutil.disk_usage(self._folder)
        return usage.free, usage.total

    async def compact(self, start: bytes, end: bytes) -> None:
        self._write_gathered()
        await self._in_thread(self._compactor, lambda: self._compact(start, end))

    def scrub_from(self, key: bytes) -> bytes | None:
        """Reads a little, which checks its checksums. Returns where to go on, if anywhere."""
        options = ReadOptions()
        options.fill_cache(False)  # type: ignore[call-arg]  # Its stub omits the flag.
        cursor, size_bytes = RocksCursor(self._db.iter(options), self._explain), 0
        pair = cursor.seek(key)
        for _ in range(_SCRUB_KEYS):
            if pair is None or size_bytes > _SCRUB_BYTES:
                break
            size_bytes += len(pair[1])
            pair = cursor.next()
        return pair[0] if pair else None

    def _write_gathered(self) -> None:
        """After a failure every read and sync raises: none may go on without these writes."""
        if self._failure is None and self._gathered is not None:
            try:
                self._db.write(self._gathered)
                self._gathered = None
            except Exception as error:
                self._failure = self._explain(error)
        if self._failure is not None:
            raise self._failure.with_traceback(None)

    async def _in_thread(self, thread: Worker, work: Callable[[], object]) -> None:
        try:
            await thread.run(work)
        except Exception as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> Exception:
        """rocksdict raises only `Exception`, with RocksDB's status as its text."""
        if not str(error).startswith("Corruption"):
            return error
        self.is_damaged = True
        self.on_damage(damage := DataLoss(f"A stored file is damaged: {error}"))
        return damage

    def _compact(self, start: bytes, end: bytes) -> None:
        options = CompactOptions()
        options.set_bottommost_level_compaction(BottommostLevelCompaction.force_optimized())
        self._db.flush()  # Which also retires the write-ahead log.
        self._db.compact_range(start, end, options)

    def close(self) -> None:
        if self._failure is None:
            self._write_gathered()
        self._syncer.close()
        self._compactor.close()
        self._db.close()


def _pairs(cursor: RocksCursor, start: bytes, end: bytes) -> Iterator[Pair]:
    pair = cursor.seek(start)
    while pair is not None and pair[0] < end:
        yield pair
        pair = cursor.next()
