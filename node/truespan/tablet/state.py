"""The state that every replica of a group computes from its log.

Under the state's prefix:

    a        the position of the last entry applied, written in the same batch as its effects
    m        the membership as of that entry
    h        the horizon: outcomes of transactions that began before it are forgotten
    o key    a transaction's outcome
    p key    a prepared transaction, in pieces if it is long
    c key    a decision to commit that some participant may not have yet
    d id     a database's charter
    e id     the earliest timestamp at which a database can still be read
    x        the index of the last entry that erased a range
    v ...    the versions of the rows

A witness keeps only the first two.
"""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import TypeVar

import msgspec
from msgspec.msgpack import encode

from truespan.paxos.membership import Membership
from truespan.paxos.messages import Entry, Position
from truespan.runtime.disk import Batch, Disk, Pair
from truespan.storage import pieces
from truespan.storage.mvcc import DELETED, VersionStore
from truespan.storage.spans import prefix_end, subtract, with_prefix
from truespan.tablet.commands import (
    Abort,
    Change,
    Collect,
    Command,
    Commit,
    Finish,
    Forget,
    Import,
    Prepare,
    decode_command,
)
from truespan.tablet.protocol import TRANSACTION_KEY_BYTES, Outcome, Transaction, Verdict
from truespan.tablet.writes import Charter, Delete, Patch, Put, merge_cells, stamp_cells

T = TypeVar("T")

_STEPS_BETWEEN_PAUSES = 2_000


class Decision(msgspec.Struct, array_like=True, frozen=True):
    timestamp_ns: int
    participants: tuple[int, ...]


class TabletState:
    def __init__(self, disk: Disk, group: int, prefix: bytes, is_witness: bool = False) -> None:
        self.group = group
        self.prefix = prefix
        self.versions = VersionStore(disk, prefix + b"v")
        self._disk = disk
        self.applied = self._load(b"a", Position) or Position()
        self.membership = self._load(b"m", Membership) or Membership()
        self.horizon_ns = self._load(b"h", int) or 0
        self.prepared: dict[bytes, Prepare] = {}
        self._is_long: dict[bytes, bool] = {}
        self._load_prepared()
        self.decisions = dict(self._load_all(b"c", Decision))
        self.charters = {each.database: each for _, each in self._load_all(b"d", Charter)}
        self.earliest_ns = {int.from_bytes(id): ns for id, ns in self._load_all(b"e", int)}
        self.purged_at = self._load(b"x", int) or 0
        self.written_bytes = self.collected_bytes = self.border_changes = 0
        """Since this replica was opened."""
        self._is_witness = is_witness
        self._outcomes_end: bytes | None = None
        """Above every outcome's key, once known. Keys sort by time, so most need no lookup."""

    def outcome(self, transaction: Transaction) -> Outcome | None:
        if decision := self.decisions.get(transaction.key):
            return Outcome(Verdict.COMMITTED, decision.timestamp_ns)
        if transaction.began_ns < self.horizon_ns:
            return Outcome(Verdict.FORGOTTEN)
        if self._outcomes_end is None:
            outcomes = self.prefix + b"o"
            if not next(self._disk.scan(outcomes + transaction.key, prefix_end(outcomes)), None):
                self._outcomes_end = transaction.key
        if self._outcomes_end is not None and transaction.key >= self._outcomes_end:
            return None
        return self._load(b"o" + transaction.key, Outcome)

    def has_outcomes_before(self, began_ns: int) -> bool:
        start = self.prefix + b"o"
        return next(self._disk.scan(start, start + began_ns.to_bytes(8)), None) is not None

    def export(self, for_witness: bool = False) -> Iterator[Pair]:
        """The whole state as it is now, with keys relative to the prefix."""
        if for_witness:
            return iter([(b"a", encode(self.applied)), (b"m", encode(self.membership))])
        pairs = self._disk.scan(*with_prefix(self.prefix))
        return ((key[len(self.prefix) :], value) for key, value in pairs)

    def apply(self, index: int, entry: Entry) -> Iterator[None]:
        """Applies the entry, pausing now and then if it is large, so that leases are still renewed.

        It needs no sync: after a crash, whatever was lost is applied again from the log. Versions
        written before a pause stay hidden until the end, and writing them again changes nothing.
        """
        assert index == self.applied.index + 1
        batch = self._disk.batch()
        if entry.command and not self._is_witness:
            command = decode_command(entry.command)
            changes, timestamp_ns, origin = self._changes_of(command)
            batch = yield from self._write_versions(batch, changes, timestamp_ns, origin)
            for change in changes[-1:]:
                if isinstance(change, Charter):
                    self._recharter(batch, change, index)
            self._run(batch, command)
        if entry.membership is not None:
            self.membership = entry.membership
            batch.put(self.prefix + b"m", encode(entry.membership))
        self.applied = Position(entry.ballot, index)
        batch.put(self.prefix + b"a", encode(self.applied))
        self._disk.write(batch)

    def _changes_of(self, command: Command) -> tuple[list[Change], int, int]:
        """With their timestamp, and the group that chose it."""
        if isinstance(command, Commit):
            return command.changes, command.timestamp_ns, self.group
        if isinstance(command, Finish) and command.timestamp_ns is not None:
            prepared = self.prepared[command.key]
            return prepared.changes, command.timestamp_ns, prepared.coordinator
        return [], 0, 0

    def _write_versions(
        self, batch: Batch, changes: list[Change], timestamp_ns: int, origin: int
    ) -> Generator[None, None, Batch]:
        """Returns the batch that holds the last of them, not yet written."""
        steps = self._versions(changes, timestamp_ns)
        while some := list(islice(steps, _STEPS_BETWEEN_PAUSES)):
            self.written_bytes += self.versions.put(batch, filter(None, some), timestamp_ns, origin)
            if len(some) < _STEPS_BETWEEN_PAUSES:
                break
            self._disk.write(batch)
            yield
            batch = self._disk.batch()
        return batch

    def _versions(self, changes: list[Change], timestamp_ns: int) -> Iterator[Pair | None]:
        """None stands for a step of work that writes nothing."""
        for change in changes:
            if isinstance(change, Put) and not (change.stamped or change.key_stamp):
                yield change.key, change.cells
                continue
            if isinstance(change, Delete):
                for key in self.versions.keys((change.start, change.end)):
                    yield None if key is None else (key, DELETED)
            if not isinstance(change, Put | Patch):
                continue
            key, cells = change.key, change.cells
            if stamp := change.key_stamp:
                key = stamp.applied(key, timestamp_ns)
                if not any(start <= key < end for start, end in stamp.within):
                    continue
            if change.stamped:
                cells = stamp_cells(cells, change.stamped, timestamp_ns)
            if isinstance(change, Patch) and (base := self.versions.get(key)):
                cells = merge_cells(base, cells)
            yield key, cells

    def _run(self, batch: Batch, command: Command) -> None:
        match command:
            case Commit(key, timestamp_ns, _, participants):
                self._record(batch, key, Outcome(Verdict.COMMITTED, timestamp_ns))
                if participants:
                    self.decisions[key] = Decision(timestamp_ns, participants)
                    batch.put(self.prefix + b"c" + key, encode(self.decisions[key]))
            case Abort(key, outcome):
                self._record(batch, key, outcome)
            case Prepare():
                key, encoded = command.transaction.key, encode(command)
                self.prepared[key], self._is_long[key] = command, pieces.is_long(encoded)
                pieces.put(batch, self.prefix + b"p" + key, encoded)
            case Finish(key, timestamp_ns):
                del self.prepared[key]
                pieces.delete(batch, self.prefix + b"p" + key, self._is_long.pop(key))
                self._record(batch, key, Outcome.of_decision(timestamp_ns))
            case Forget(decisions, began_before_ns):
                self._forget(batch, decisions, began_before_ns)
            case Import(database, move, horizon_ns, versions):
                if (charter := self.charters.get(database)) and charter.move == move:
                    self._bar_reads_before(batch, database, horizon_ns)
                    self.versions.restore(batch, versions)
                    self.written_bytes += sum([len(name) + len(value) for name, value in versions])
            case Collect(database, horizon_ns, keys):
                self._bar_reads_before(batch, database, horizon_ns)
                # A range that left and began to come back since the proposal is still incomplete.
                charter = self.charters.get(database)
                start, end = (charter and charter.arriving) or (b"", b"")
                for key in keys:
                    if not start <= key < end:
                        self.collected_bytes += self.versions.collect(batch, key, horizon_ns)

    def _recharter(self, batch: Batch, new: Charter, index: int) -> None:
        if old := self.charters.get(new.database):
            held = [*old.owned, *([old.arriving] if old.arriving else [])]
            kept = [*new.owned, *([new.arriving] if new.arriving and new.move == old.move else [])]
            gone = set(held).difference(kept)  # Most spans are kept just as they are.
            for span in subtract(gone, kept) if gone else ():
                self.versions.purge(batch, span)
                self.purged_at = index
            batch.put(self.prefix + b"x", encode(self.purged_at))
        self.border_changes += old is None or old.owned != new.owned
        self.charters[new.database] = new
        batch.put(self.prefix + b"d" + new.database.to_bytes(4), encode(new))

    def _bar_reads_before(self, batch: Batch, database: int, horizon_ns: int) -> None:
        if horizon_ns > self.earliest_ns.get(database, 0):
            self.earliest_ns[database] = horizon_ns
            batch.put(self.prefix + b"e" + database.to_bytes(4), encode(horizon_ns))

    def _forget(self, batch: Batch, decisions: list[bytes], began_before_ns: int) -> None:
        for key in decisions:
            self.decisions.pop(key, None)
            batch.delete(self.prefix + b"c" + key)
        if began_before_ns > self.horizon_ns:
            self.horizon_ns = began_before_ns
            batch.put(self.prefix + b"h", encode(began_before_ns))
            outcomes = self.prefix + b"o"
            batch.delete_range(outcomes, outcomes + began_before_ns.to_bytes(8))

    def _record(self, batch: Batch, key: bytes, outcome: Outcome) -> None:
        batch.put(self.prefix + b"o" + key, encode(outcome))
        if self._outcomes_end is not None and key >= self._outcomes_end:
            self._outcomes_end = key + b"\x00"

    def _load(self, name: bytes, kind: type[T]) -> T | None:
        value = self._disk.get(self.prefix + name)
        return None if value is None else msgspec.msgpack.decode(value, type=kind)

    def _load_prepared(self) -> None:
        prefix = self.prefix + b"p"
        pairs = self._disk.scan(*with_prefix(prefix))
        for name, encoded in pieces.joined(pairs, len(prefix) + TRANSACTION_KEY_BYTES):
            key = name[len(prefix) :]
            self.prepared[key] = msgspec.msgpack.decode(encoded, type=Prepare)
            self._is_long[key] = pieces.is_long(encoded)

    def _load_all(self, name: bytes, kind: type[T]) -> Iterator[tuple[bytes, T]]:
        prefix = self.prefix + name
        for key, value in self._disk.scan(*with_prefix(prefix)):
            yield key[len(prefix) :], msgspec.msgpack.decode(value, type=kind)
