"""What all joins share: finding a row's candidates by key, and pairing it with them."""

import enum
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import aclosing
from itertools import compress, islice

from truespan.schema.layout import Values
from truespan.schema.ordering import row_grouping_key
from truespan.schema.types import Type
from truespan.sql.algebra import Expression
from truespan.sql.execute.expressions import Evaluate
from truespan.sql.execute.memory import Reservation, row_sizer
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run

_ENTRY_BYTES = 200

HashTable = dict[Hashable, list[Values] | tuple[Values]]
"""A lone row is in a tuple, which unlike a list costs the garbage collector nothing."""


class Kind(enum.Enum):
    INNER = "Inner"
    LEFT = "Left Outer"
    FULL = "Full Outer"
    SEMI = "Semi"
    ANTI = "Anti"


class Hashed:
    """An input, and the expressions by which its rows are to be found."""

    def __init__(
        self, input_: Operator, keys: Sequence[Expression], matches_null: bool = False
    ) -> None:
        self.input = input_
        self.keys = keys
        self.key = key_function(keys, input_, matches_null)
        self._matches_null = matches_null
        self._has_floats = _has_floats([each.type for each in keys])
        self._size_of = row_sizer(each.type for each in input_.variables)
        self._size_of_key = row_sizer(each.type for each in keys)

    def can_match(self, key: Values) -> bool:
        """NULL and NaN equal nothing."""
        return self._matches_null or not (
            None in key or (self._has_floats and any(each != each for each in key))
        )

    async def table(
        self,
        run: Run,
        memory: Reservation,
        max_bytes: int | None = None,
        every_row: list[Values] | None = None,
    ) -> HashTable | None:
        """None if it would pass `max_bytes`."""
        table: HashTable = {}
        async with aclosing(self.input.evaluated(run, self.key)) as slices:
            async for rows, keys in slices:
                size_bytes = sum(map(self._size_of, rows))
                for row, key in zip(rows, keys, strict=True):
                    if isinstance(found := table.get(key), list):
                        found.append(row)
                    elif found:
                        table[key] = [*found, row]
                    elif self.can_match(key):
                        table[key] = (row,)
                        size_bytes += _ENTRY_BYTES + self._size_of_key(key)
                if max_bytes is not None and memory.size_bytes + size_bytes > max_bytes:
                    memory.release()
                    return None
                memory.add(size_bytes)
                if every_row is not None:
                    every_row += rows
        return table


def key_function(keys: Sequence[Expression], input_: Operator, matches_null: bool) -> Evaluate:
    values = compile_values(keys, input_.variables)
    if matches_null and (grouped := row_grouping_key([each.type for each in keys])):
        return lambda row, bindings: grouped(values(row, bindings))
    return values


def _has_floats(types: Sequence[Type]) -> bool:
    return row_grouping_key(types) is not None


class Pairing:
    """Joins some left rows to their candidates, in the order of the left rows."""

    def __init__(
        self,
        run: Run,
        kind: Kind,
        test: Evaluate | None,
        right_width: int,
        rows: list[Values],
        matched: set[int] | None = None,
    ) -> None:
        """`matched` gets the identity of each right row that is joined."""
        self._run = run
        self._kind = kind
        self._test = test
        self._rows = rows
        self._matched = matched
        self._padding = () if kind is Kind.ANTI else (None,) * right_width
        self._wants_one = kind in (Kind.SEMI, Kind.ANTI)
        self._keeps_unmatched = kind in (Kind.LEFT, Kind.FULL, Kind.ANTI)
        self._settled = 0
        """Each row before this has found a match, or will find none."""

    @property
    def is_finished(self) -> bool:
        return self._wants_one and self._settled == len(self._rows)

    async def pages(self, candidates: Sequence[Iterable[Values]]) -> Pages:
        """Takes those of each row. With just one row, it may be given more of them afterward."""
        run, rows = self._run, self._rows
        if self._kind is Kind.INNER and self._test is None:
            both = zip(rows, candidates, strict=True)
            async for page in run.pacer.paged(row + other for row, some in both for other in some):
                yield page
            return
        async for pairs in run.pacer.paged(self._pairs(candidates)):
            if self._test is not None:
                joined = [rows[place] + other for place, other in pairs]
                pairs = list(compress(pairs, await run.evaluate(self._test, joined)))
            if page := self._accept(pairs):
                yield page

    def unmatched(self, before: int | None = None) -> list[Values]:
        """What is due for the rows that have found no match."""
        rows = self._rows[self._settled : before] if self._keeps_unmatched else []
        return [row + self._padding for row in rows]

    def _pairs(self, candidates: Sequence[Iterable[Values]]) -> Iterator[tuple[int, Values]]:
        most = 1 if self._wants_one and self._test is None else None
        for place, some in enumerate(candidates):
            for other in islice(some, most):
                if self._wants_one and place < self._settled:
                    break
                yield place, other

    def _accept(self, pairs: list[tuple[int, Values]]) -> list[Values]:
        page: list[Values] = []
        for place, other in pairs:
            if place >= self._settled:
                if place > self._settled:
                    page += self.unmatched(before=place)
                if self._kind is Kind.SEMI:
                    page.append(self._rows[place])
                self._settled = place + 1
            if not self._wants_one:
                page.append(self._rows[place] + other)
        if self._matched is not None:
            self._matched.update(id(other) for _, other in pairs)
        return page
