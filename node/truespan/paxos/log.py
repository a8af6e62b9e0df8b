"""A replica's log. Entries stay in memory until they are applied, and are read back after that."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from truespan.paxos.membership import Membership
from truespan.paxos.messages import Entry, Output, Position

Archive = Callable[[int], Iterator[Entry]]
"""Reads the stored entries from an index on."""

_ENTRY_OVERHEAD_BYTES = 32


def size_bytes(entries: Sequence[Entry]) -> int:
    return sum([len(entry.command) + _ENTRY_OVERHEAD_BYTES for entry in entries])


class Log:
    """`base.index <= applied.index <= chosen <= last.index`. Entries through `base` are gone."""

    def __init__(
        self, archive: Archive, base: Position, applied: Position, membership: Membership
    ) -> None:
        self._archive = archive
        self.restart_at(applied, membership)
        self.base = base
        self.append(list(archive(applied.index + 1)))
        self._unsaved_from = self.last.index + 1

    def restart_at(self, applied: Position, membership: Membership) -> None:
        """Forgets every entry, in favour of a snapshot."""
        self.base = self.applied = self.last = applied
        self.chosen = applied.index
        self._unapplied: list[Entry] = []
        self._memberships = [(applied.index, membership)]
        self._unsaved_from = applied.index + 1
        self._overwritten = False

    @property
    def membership(self) -> Membership:
        return self._memberships[-1][1]

    @property
    def membership_index(self) -> int:
        """At or after the entry that set the membership."""
        return self._memberships[-1][0]

    @property
    def membership_is_chosen(self) -> bool:
        return self._memberships[-1][0] <= self.chosen

    def position(self, index: int) -> Position:
        assert self.base.index <= index <= self.last.index
        if index > self.applied.index:
            return Position(self._unapplied[index - self.applied.index - 1].ballot, index)
        if index == self.applied.index:
            return self.applied
        if index == self.base.index:
            return self.base
        return Position(next(self._archive(index)).ballot, index)

    def contains(self, position: Position) -> bool:
        """Whether this log has a leader's entry. What is chosen is in every later leader's log."""
        if position.index <= self.chosen:
            return True
        return position.index <= self.last.index and self.position(position.index) == position

    def read(self, first: int, max_bytes: float = float("inf")) -> tuple[Entry, ...]:
        """The entries from `first` on, as far as the one that reaches `max_bytes`."""
        assert first > self.base.index
        archived = self.applied.index - first + 1
        source: Iterator[Entry] = islice(self._unapplied, max(0, -archived), None)
        if archived > 0:
            source = chain(islice(self._archive(first), archived), source)
        entries = []
        for entry in source:
            entries.append(entry)
            max_bytes -= len(entry.command) + _ENTRY_OVERHEAD_BYTES
            if max_bytes <= 0:
                break
        return tuple(entries)

    def append(self, entries: Sequence[Entry]) -> None:
        for index, entry in enumerate(entries, self.last.index + 1):
            if entry.membership is not None:
                self._memberships.append((index, entry.membership))
        if entries:
            self._unapplied += entries
            self.last = Position(entries[-1].ballot, self.last.index + len(entries))

    def merge(self, first: int, entries: Sequence[Entry]) -> None:
        """Takes entries that follow on from this log. Only a conflict removes any of its own."""
        for index, entry in enumerate(entries, first):
            if not self.contains(Position(entry.ballot, index)):
                if index <= self.last.index:
                    self._drop_from(index)
                self.append(entries[index - first :])
                return

    def choose(self, index: int) -> None:
        assert index <= self.last.index
        self.chosen = max(self.chosen, index)

    def drain_into(self, output: Output) -> None:
        output.first_index, output.overwrites = self._unsaved_from, self._overwritten
        output.entries = self._unapplied[self._unsaved_from - self.applied.index - 1 :]
        self._unsaved_from, self._overwritten = self.last.index + 1, False
        if count := self.chosen - self.applied.index:
            output.first_chosen_index = self.applied.index + 1
            output.chosen = self._unapplied[:count]
            del self._unapplied[:count]
            self.applied = Position(output.chosen[-1].ballot, self.chosen)
            while len(self._memberships) > 1 and self._memberships[1][0] <= self.chosen:
                del self._memberships[0]

    def _drop_from(self, index: int) -> None:
        assert index > self.chosen
        self.last = self.position(index - 1)
        del self._unapplied[index - self.applied.index - 1 :]
        self._memberships = [pair for pair in self._memberships if pair[0] < index]
        self._unsaved_from = min(self._unsaved_from, index)
        self._overwritten = True
