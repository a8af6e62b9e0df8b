"""The hash table behind GROUP BY, at a gateway or a tablet."""

from collections.abc import AsyncGenerator, Hashable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, cast

from truespan.schema.layout import Values
from truespan.schema.ordering import grouping_key, row_grouping_key
from truespan.schema.types import Type, Value
from truespan.sql.algebra import AggregateCall
from truespan.sql.execute.memory import Reservation, size_of
from truespan.sql.execute.pacing import PAGE_ROWS, Pacer
from truespan.sql.execute.sorting import by_key, order_encoder
from truespan.sql.functions.accumulators import Accumulator, Mergeable, State
from truespan.sql.functions.aggregates import COLLECTING

_GROUP_BYTES = 200
_ACCUMULATOR_BYTES = 200
_ENTRY_BYTES = 80


def is_plain(call: AggregateCall) -> bool:
    """Whether its state is small, and can be merged from the states of parts of its input."""
    return not (call.distinct or call.having or call.name in COLLECTING)


class BoundCall(NamedTuple):
    """With the values that its settings and its LIMIT have in one run."""

    call: AggregateCall
    settings: Sequence[Value] = ()
    limit: int | None = None


class _Modified:
    """A call that is not plain. It takes, for each row, all of the call's inputs."""

    def __init__(self, bound: BoundCall, memory: Reservation) -> None:
        self._bound = bound
        self._memory = memory
        self._extreme: Value = None
        self._clear()

    def _clear(self) -> None:
        self._inner = self._bound.call.start(*self._bound.settings)
        self._seen: set[Hashable] = set()
        self._unsorted: list[tuple[bytes, Value]] = []
        self._room = self._bound.limit

    def add(self, rows: list[Values]) -> None:
        call = self._bound.call
        if call.having:
            rows = self._extremes(rows, wants_greatest=call.having[1])
        if not call.keeps_nulls:
            rows = [row for row in rows if row[0] is not None]
        if call.distinct:
            rows = list(self._unseen(rows))
        if not call.order_by and self._room is not None:
            rows = rows[: self._room]
            self._room -= len(rows)
        if call.distinct or call.name in COLLECTING:
            self._memory.add(sum(map(size_of, rows)) + _ENTRY_BYTES * len(rows))
        if call.order_by:
            encode, first = order_encoder(call.order_by), -len(call.order_by)
            self._unsorted += [(encode(row[first:]), row[0]) for row in rows]
        elif rows:
            self._inner.add([row[0] for row in rows])

    async def result(self, pacer: Pacer) -> Value:
        ordered = islice(await pacer.sort(self._unsorted, by_key), self._room)
        async for entries in pacer.paged(ordered):
            self._inner.add([value for _, value in entries])
        return self._inner.result()

    def _extremes(self, rows: list[Values], wants_greatest: bool) -> list[Values]:
        """The rows that equal MAX or MIN so far, which skip NULL and are NaN if any value is."""
        before = extreme = self._extreme
        for row in rows:
            if (value := row[1]) is not None and (
                extreme is None
                or value != value
                or (value > extreme if wants_greatest else value < extreme)
            ):
                extreme = value
        if extreme is not before:
            self._extreme = extreme
            self._clear()
        return [row for row in rows if row[1] is not None and row[1] == extreme]

    def _unseen(self, rows: list[Values]) -> Iterator[Values]:
        key_of = grouping_key(self._bound.call.argument.type)
        for row in rows:
            if (key := key_of(row[0]) if key_of else row[0]) not in self._seen:
                self._seen.add(key)
                yield row


class _Group(NamedTuple):
    key: Values
    accumulators: list[Accumulator | _Modified]


class Groups:
    """In order of first appearance. With no keys there is always one."""

    def __init__(
        self,
        key_types: Sequence[Type],
        calls: Sequence[BoundCall],
        memory: Reservation,
        pacer: Pacer,
    ) -> None:
        self._width = start = len(key_types)
        self._lookup_key = row_grouping_key(key_types)
        self._calls = calls
        self._memory = memory
        self._pacer = pacer
        self._places = [slice(start, start := start + len(each.call.inputs)) for each in calls]
        self._groups: dict[Hashable, _Group] = {}
        if not key_types:
            self._group(())

    async def add(self, rows: list[Values]) -> None:
        """Each row is the keys, and then the inputs of each call."""
        batches: dict[Hashable, list[Values]] = {}
        if width := self._width:
            lookup_key = self._lookup_key
            for row in rows:
                key = lookup_key(row[:width]) if lookup_key else row[:width]
                batches.setdefault(key, []).append(row)
        elif rows:
            batches[()] = rows
        for batch in batches.values():
            for each, place in zip(self._group(batch[0]).accumulators, self._places, strict=True):
                if isinstance(each, _Modified):
                    each.add([row[place] for row in batch])
                elif values := [v for row in batch if (v := row[place.start]) is not None]:
                    each.add(values)
                if self._pacer.is_due():
                    await self._pacer.pause()

    def states(self) -> list[tuple[Values, list[State]]]:
        """For another table to `merge`. Every call must be plain."""
        return [
            (key, [_plain(each).state() for each in all_]) for key, all_ in self._groups.values()
        ]

    async def merge(self, groups: Sequence[tuple[Values, list[State]]]) -> None:
        for key, states in groups:
            for each, state in zip(self._group(key).accumulators, states, strict=True):
                _plain(each).merge(state)
            if self._pacer.is_due():
                await self._pacer.pause()

    async def results(self, keep_last: bool = False) -> AsyncGenerator[list[Values], None]:
        """Gives up its groups. `keep_last` is for when only that one may get more rows."""
        if keep_last and len(self._groups) < 2:
            return
        finished = self._groups
        self._groups = dict([finished.popitem()] if keep_last else [])
        page: list[Values] = []
        for key, accumulators in finished.values():
            results = [
                await each.result(self._pacer) if isinstance(each, _Modified) else each.result()
                for each in accumulators
            ]
            page.append((*key, *results))
            if len(page) == PAGE_ROWS:
                yield page
                page = []
            if self._pacer.is_due():
                await self._pacer.pause()
        if page:
            yield page
        self._memory.release()

    def _group(self, row: Values) -> _Group:
        key = row[: self._width]
        lookup_key = self._lookup_key(key) if self._lookup_key else key
        if (group := self._groups.get(lookup_key)) is None:
            # The row's inputs stand for what MIN, MAX and ANY_VALUE will keep.
            self._memory.add(_GROUP_BYTES + _ACCUMULATOR_BYTES * len(self._calls) + size_of(row))
            group = self._groups[lookup_key] = _Group(key, list(map(self._start, self._calls)))
        return group

    def _start(self, bound: BoundCall) -> Accumulator | _Modified:
        if is_plain(bound.call):
            return bound.call.start(*bound.settings)
        self._memory.add(2 * _ACCUMULATOR_BYTES)
        return _Modified(bound, self._memory)


def _plain(accumulator: Accumulator | _Modified) -> Mergeable:
    return cast(Mergeable, accumulator)
