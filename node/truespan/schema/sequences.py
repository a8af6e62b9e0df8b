"""Drawing from bit-reversed sequences.

Expressions cannot wait. One that needs what is not at hand raises `NotReady`, and whatever it was
part of is begun again once that has been fetched. Values drawn meanwhile are skipped, as they are
when a transaction aborts.
"""

import functools
from collections.abc import Awaitable, Callable
from typing import TypeVar

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.placement.database import Database
from truespan.schema.layout import layout_of
from truespan.schema.model import COUNTERS, Schema, Sequence
from truespan.transaction.counters import Counter
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

T = TypeVar("T")

_LEAST_RESERVED = 1_000
_MOST_SKIPPED = 10_000


class NotReady(Exception):
    def __init__(self, fetch: Callable[[], Awaitable[None]]) -> None:
        self.fetch = fetch


class Draws:
    """One statement's, or one commit's, use of sequences."""

    def __init__(self, reader: Reader, schema: Schema) -> None:
        self._reader = reader
        self._schema = schema
        self._counters: dict[int, Counter] = {}
        self._states: dict[int, int | None] = {}
        self._drawn = self._skipped = 0

    async def attempt(self, work: Callable[[], Awaitable[T]]) -> T:
        """`work` must leave no trace unless it returns."""
        while True:
            try:
                return await work()
            except NotReady as lack:
                await lack.fetch()

    def next(self, name: str) -> int:
        return self.draw(_found(self._schema.find_sequence(name), name))

    def state(self, name: str) -> int | None:
        """A counter above all that have been used, or None if none has."""
        return self._state(_found(self._schema.find_sequence(name), name))

    def identity_state(self, name: str) -> int | None:
        return self._state(_found(find_identity(self._schema, name), name))

    def draw(self, sequence: Sequence) -> int:
        transaction, counter = self._reader, self._counter(sequence)
        if not isinstance(transaction, ReadWriteTransaction):
            raise InvalidArgument(
                "GET_NEXT_SEQUENCE_VALUE can only be used in a read-write transaction."
            )
        first_skipped, last_skipped = sequence.skip_range or (1, 0)
        while (number := transaction.counters.take(counter)) is not None:
            self._drawn += 1
            if not first_skipped <= (value := bit_reversed(number)) <= last_skipped:
                self._skipped = 0
                return value
            self._skipped += 1
            if self._skipped > _MOST_SKIPPED:
                raise FailedPrecondition("The sequence skips nearly all of its values")
        # Several times what has been used, so that large work is begun again only a few times.
        count = max(_LEAST_RESERVED, 8 * self._drawn)
        refill = transaction.counters.refill
        raise NotReady(functools.partial(refill, transaction.database, counter, count))

    def _state(self, sequence: Sequence) -> int | None:
        if sequence.id not in self._states:
            raise NotReady(functools.partial(self._read_state, sequence))
        return self._states[sequence.id]

    async def _read_state(self, sequence: Sequence) -> None:
        reader, counter = self._reader, self._counter(sequence)
        # A lock on the counter would be in the way of the transaction's own reservations.
        unlocked = reader.outside() if isinstance(reader, ReadWriteTransaction) else reader
        self._states[sequence.id] = await counter.read(unlocked.scan([counter.span]))

    def _counter(self, sequence: Sequence) -> Counter:
        if sequence.id not in self._counters:
            self._counters[sequence.id] = counter_of(self._reader.database, self._schema, sequence)
        return self._counters[sequence.id]


def find_identity(schema: Schema, name: str) -> Sequence | None:
    """That of the column named as `table.column`."""
    table_name, _, column_name = name.rpartition(".")
    table = schema.find_table(table_name)
    column = table.find_column(column_name) if table else None
    return column.identity if column else None


def _found(sequence: Sequence | None, name: str) -> Sequence:
    if sequence is None:
        raise InvalidArgument(f"Sequence not found: {name}")
    return sequence


def counter_of(database: Database, schema: Schema, sequence: Sequence) -> Counter:
    key = layout_of(database, schema, COUNTERS).encode_key([sequence.id])
    return Counter(key, COUNTERS.column("Next").id, sequence.start_with_counter or 1)


def bit_reversed(number: int) -> int:
    """All but the sign, so that it stays positive."""
    return int(f"{number:063b}"[::-1], 2)
