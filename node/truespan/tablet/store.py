"""One replica's durable form: its promises, its log, and which generation of state is current."""

from collections.abc import Iterable, Iterator

import msgspec
from msgspec.msgpack import decode, encode
from msgspec.structs import replace

from truespan.paxos.messages import Entry, Output, Position, Promises
from truespan.runtime.disk import Batch, Disk, Pair
from truespan.storage.layout import group_prefix, replica_key, state_prefix
from truespan.storage.log import LogStore
from truespan.storage.spans import with_prefix
from truespan.tablet.state import TabletState

_decode_entry = msgspec.msgpack.Decoder(Entry).decode


class _Layout(msgspec.Struct, array_like=True, frozen=True):
    generation: int = 0
    log_base: Position = Position()
    reclaimed_through: int = 0
    """Whatever the entries this far erased is gone from the files."""


class ReplicaStore:
    def __init__(self, disk: Disk, group: int, is_witness: bool) -> None:
        self._is_witness = is_witness
        self._disk = disk
        self._group = group
        self._log = LogStore(disk, group)
        self._promises_key = replica_key(group, b"promises")
        self._layout_key = replica_key(group, b"layout")
        stored = disk.get(self._layout_key)
        self._layout = _Layout() if stored is None else decode(stored, type=_Layout)
        self.state = self._state_at(self._layout.generation)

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
        self._save_layout(batch, replace(self._layout, log_base=base))

    @property
    def holds_erased_data(self) -> bool:
        return self.state.purged_at > self._layout.reclaimed_through

    def note_reclaimed(self, index: int) -> None:
        self._save_layout(self._disk.batch(), replace(self._layout, reclaimed_through=index))

    def erase(self, forgotten_through: int) -> None:
        """Leaves only the promises, in case it is ever a member again."""
        promises, batch = self.promises(), self._disk.batch()
        batch.delete_range(*with_prefix(group_prefix(self._group)))
        forgotten_through = max(forgotten_through, promises.forgotten_through)
        batch.put(
            self._promises_key, encode(replace(promises, forgotten_through=forgotten_through))
        )
        self._disk.write(batch)

    @property
    def is_erased(self) -> bool:
        has_log = self.log_base.index or next(self.entries_from(0), None)
        return not has_log and self.promises().forgotten_through > 0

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
        return self._state_at(self._layout.generation + 1)

    def switch_to(self, staged: TabletState) -> None:
        batch = self._disk.batch()
        batch.delete_range(*with_prefix(self.state.prefix))
        self._log.drop_from(batch, 0)
        generation = self._layout.generation + 1
        self._save_layout(
            batch, replace(self._layout, generation=generation, log_base=staged.applied)
        )
        self.state = staged

    def _save_layout(self, batch: Batch, layout: _Layout) -> None:
        batch.put(self._layout_key, encode(layout))
        self._disk.write(batch)
        self._layout = layout

    def _state_at(self, generation: int) -> TabletState:
        prefix = state_prefix(self._group, generation)
        return TabletState(self._disk, self._group, prefix, self._is_witness)

    @property
    def _staging_prefix(self) -> bytes:
        return state_prefix(self._group, self._layout.generation + 1)
