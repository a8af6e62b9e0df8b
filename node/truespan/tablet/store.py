"""One replica's durable form: its promises, its log, and which generation of state is current."""

from collections.abc import Iterable, Iterator

import msgspec
from msgspec.msgpack import decode, encode

from truespan.paxos.messages import Entry, Output, Position, Promises
from truespan.runtime.disk import Disk, Pair
from truespan.storage.layout import replica_key, state_prefix
from truespan.storage.log import LogStore
from truespan.storage.spans import with_prefix
from truespan.tablet.state import TabletState

_decode_entry = msgspec.msgpack.Decoder(Entry).decode


class _Layout(msgspec.Struct, array_like=True, frozen=True):
    generation: int = 0
    log_base: Position = Position()


class ReplicaStore:
    def __init__(self, disk: Disk, group: int) -> None:
        self._disk = disk
        self._group = group
        self._log = LogStore(disk, group)
        self._promises_key = replica_key(group, b"promises")
        self._layout_key = replica_key(group, b"layout")
        stored = disk.get(self._layout_key)
        self._layout = _Layout() if stored is None else decode(stored, type=_Layout)
        self.state = TabletState(disk, group, state_prefix(group, self._layout.generation))

    @property
    def log_base(self) -> Position:
        return self._layout.log_base

    def promises(self) -> Promises:
        stored = self._disk.get(self._promises_key)
        return Promises() if stored is None else decode(stored, type=Promises)

    def entries_from(self, index: int) -> Iterator[Entry]:
        return map(_decode_entry, self._log.read_from(index))

    def save(self, output: Output) -> bool:
        """Returns whether it wrote anything."""
        if output.promises is None and not output.entries:
            return False
        batch = self._disk.batch()
        if output.promises is not None:
            batch.put(self._promises_key, encode(output.promises))
        if output.overwrites:
            self._log.drop_from(batch, output.first_index)
        for index, entry in enumerate(output.entries, output.first_index):
            self._log.put(batch, index, encode(entry))
        self._disk.write(batch)
        return True

    def truncate_log(self, base: Position) -> None:
        """Batches survive a crash in order, so the state that replaces these entries does too."""
        batch = self._disk.batch()
        self._log.drop_through(batch, base.index)
        self._layout = _Layout(self._layout.generation, base)
        batch.put(self._layout_key, encode(self._layout))
        self._disk.write(batch)

    def clear_staged(self) -> None:
        staged = with_prefix(self._staging_prefix)
        if next(self._disk.scan(*staged), None):
            batch = self._disk.batch()
            batch.delete_range(*staged)
            self._disk.write(batch)

    def stage(self, pairs: Iterable[Pair]) -> None:
        batch, prefix = self._disk.batch(), self._staging_prefix
        for key, value in pairs:
            batch.put(prefix + key, value)
        self._disk.write(batch)

    def staged_state(self) -> TabletState:
        return TabletState(self._disk, self._group, self._staging_prefix)

    def switch_to(self, staged: TabletState) -> None:
        batch = self._disk.batch()
        batch.delete_range(*with_prefix(self.state.prefix))
        self._log.drop_from(batch, 0)
        self._layout = _Layout(self._layout.generation + 1, staged.applied)
        batch.put(self._layout_key, encode(self._layout))
        self._disk.write(batch)
        self.state = staged

    @property
    def _staging_prefix(self) -> bytes:
        return state_prefix(self._group, self._layout.generation + 1)
