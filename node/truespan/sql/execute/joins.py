"""Joins. Each gives its rows in the order of its left input, and then of its right."""

from collections.abc import Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field

from truespan.schema.layout import Values
from truespan.schema.types import Value
from truespan.sql.algebra import Expression, Variable
from truespan.sql.execute.expressions import compile_expression
from truespan.sql.execute.key_spans import Probe
from truespan.sql.execute.matching import Hashed, HashTable, Kind, Pairing, key_function
from truespan.sql.execute.memory import Reservation
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.pacing import PAGE_ROWS
from truespan.sql.execute.rows import compile_test
from truespan.sql.execute.run import Run
from truespan.sql.execute.wording import worded

LOOKUP_BYTES = 8 << 20
"""About the most that a batch of lookups holds."""
WHOLE_TABLE_BYTES = 64 << 20
"""The most that is held to save reading the same rows again for each of many others."""


class _Join(Operator):
    def __init__(
        self,
        kind: Kind,
        left: Operator,
        left_keys: Sequence[Expression],
        right: Hashed,
        conditions: Sequence[Expression],
        matches_null: bool = False,
    ) -> None:
        both = left.variables + right.input.variables
        super().__init__(
            left.variables if kind in (Kind.SEMI, Kind.ANTI) else both,
            [left, right.input],
            [*left_keys, *right.keys, *conditions],
        )
        self.sources = () if kind is Kind.FULL else left.sources
        self._kind = kind
        self._left = left
        self._right = right
        self._left_keys = left_keys
        self._conditions = conditions
        self._key = key_function(left_keys, left, matches_null)
        self._test = compile_test(conditions, both) if conditions else None

    def details(self) -> dict[str, str]:
        return {
            "type": self._kind.value,
            "keys": worded(self._left_keys),
            "condition": worded(self._conditions, " AND "),
        }

    def _pairing(self, run: Run, rows: list[Values], matched: set[int] | None = None) -> Pairing:
        return Pairing(run, self._kind, self._test, len(self._right.input.variables), rows, matched)


class HashJoin(_Join):
    """Holds the whole of its right input. With no keys, every row of that is a candidate."""

    def __init__(
        self,
        kind: Kind,
        left: Operator,
        left_keys: Sequence[Expression],
        right: Hashed,
        conditions: Sequence[Expression],
    ) -> None:
        super().__init__(kind, left, left_keys, right, conditions)
        self.name = "Hash Join" if left_keys else "Nested Loop Join"

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        is_full, table = self._kind is Kind.FULL, None
        matched: set[int] = set()
        right_rows: list[Values] = []
        with run.reserve("a join") as memory:
            if is_full:
                table = await self._right.table(run, memory, every_row=right_rows)
            async with aclosing(self._left.evaluated(run, self._key, wanted)) as slices:
                async for rows, keys in slices:
                    if table is None:
                        table = await self._right.table(run, memory) or {}
                    if not table and self._kind in (Kind.INNER, Kind.SEMI):
                        return
                    pairing = self._pairing(run, rows, matched if is_full else None)
                    async for page in pairing.pages([table.get(key, ()) for key in keys]):
                        yield page
                    if page := pairing.unmatched():
                        yield page
            padding = (None,) * len(self._left.variables)
            async for rows in run.pacer.paged(right_rows):
                if page := [padding + row for row in rows if id(row) not in matched]:
                    yield page


@dataclass(slots=True)
class _Held:
    """What a lookup join has read, which the next batch may be able to use."""

    memory: Reservation
    batch_rows: int = field(default_factory=lambda: PAGE_ROWS)
    sought: set[Values] = field(default_factory=set)
    table: HashTable | None = field(default_factory=dict)
    """None if the rows are to be streamed."""


class LookupJoin(_Join):
    """Reads, for a batch of left rows at a time, only the right rows that have their keys."""

    def __init__(
        self,
        kind: Kind,
        left: Operator,
        left_keys: Sequence[Expression],
        right: Hashed,
        conditions: Sequence[Expression],
        probe: Probe,
    ) -> None:
        super().__init__(kind, left, left_keys, right, conditions, probe.matches_null)
        self.name = "Back Join" if probe.matches_null else "Lookup Join"
        self._probe = probe

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        with run.reserve("a join") as memory:
            held = _Held(memory)
            async with aclosing(self._left.evaluated(run, self._key, wanted)) as slices:
                async for rows, keys in slices:
                    while rows:
                        count = await self._look_up(run, keys, held)
                        pairing = self._pairing(run, rows[:count])
                        if (table := held.table) is None:
                            pages = self._for_one_row(run, pairing, keys[0])
                        else:
                            pages = pairing.pages([table.get(key, ()) for key in keys[:count]])
                        async with aclosing(pages):
                            async for page in pages:
                                yield page
                        if page := pairing.unmatched():
                            yield page
                        rows, keys = rows[count:], keys[count:]

    async def _look_up(self, run: Run, keys: list[Values], held: _Held) -> int:
        """Holds the matches of the first so many keys, or leaves the first one's to be streamed."""
        # Then rows that seek alike still differ in what they match, and each would read it all.
        is_partial = len(self._probe.places) < len(self._left_keys)
        while True:
            batch = keys[: held.batch_rows]
            sought = self._probe.sought(filter(self._right.can_match, batch))
            if sought <= held.sought:
                return 1 if held.table is None else len(batch)
            held.memory.release()
            held.sought, held.table = set(), None
            run.bindings[self._probe.name] = sought
            if len(batch) == 1 and (len(keys) == 1 or not is_partial):
                held.batch_rows = max(2, held.batch_rows)
                return 1
            max_bytes = WHOLE_TABLE_BYTES if is_partial and len(sought) == 1 else LOOKUP_BYTES
            held.table = await self._right.table(run, held.memory, max_bytes)
            if held.table is None:
                held.batch_rows = max(1, len(batch) // 8)
            elif held.memory.size_bytes < LOOKUP_BYTES // 2:
                held.batch_rows = min(2 * held.batch_rows, PAGE_ROWS)
            if held.table is not None or len(sought) == 1:
                held.sought = sought
                return 1 if held.table is None else len(batch)

    async def _for_one_row(self, run: Run, pairing: Pairing, key: Values) -> Pages:
        """Its matches may be too many to hold."""
        if not self._right.can_match(key):
            return
        wanted = 1 if self._kind in (Kind.SEMI, Kind.ANTI) else None
        async with aclosing(self._right.input.evaluated(run, self._right.key, wanted)) as slices:
            async for rows, keys in slices:
                candidates = [row for row, each in zip(rows, keys, strict=True) if each == key]
                async for page in pairing.pages([candidates]):
                    yield page
                if pairing.is_finished:
                    return


class Unnest(Operator):
    name = "Unnest"

    def __init__(
        self,
        kind: Kind,
        input_: Operator,
        array: Expression,
        added: Sequence[Variable],
        conditions: Sequence[Expression],
    ) -> None:
        """`added` is the element, and perhaps its offset."""
        super().__init__([*input_.variables, *added], [input_], [array, *conditions])
        self.sources = input_.sources
        self._kind = kind
        self._input = input_
        self._width = len(added)
        self._array = compile_expression(array, input_.variables)
        self._test = compile_test(conditions, self.variables) if conditions else None

    def details(self) -> dict[str, str]:
        return {
            "type": self._kind.value,
            "array": worded(self._expressions[:1]),
            "condition": worded(self._expressions[1:], " AND "),
        }

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        async with aclosing(self._input.evaluated(run, self._array, wanted)) as slices:
            async for rows, arrays in slices:
                pairing = Pairing(run, self._kind, self._test, self._width, rows)
                async for page in pairing.pages([self._elements(each or ()) for each in arrays]):
                    yield page
                if page := pairing.unmatched():
                    yield page

    def _elements(self, array: Sequence[Value]) -> Iterable[Values]:
        return zip(array) if self._width == 1 else zip(array, range(len(array)), strict=True)
