"""DISTINCT and the set operations. Rows are equal as they are in GROUP BY."""

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import aclosing

from truespan.schema.ordering import row_grouping_key
from truespan.sql.algebra import SetOperator, Variable
from truespan.sql.execute.expressions import Evaluate
from truespan.sql.execute.memory import row_sizer
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run

_ENTRY_BYTES = 80


def _row_key(variables: Sequence[Variable]) -> Evaluate:
    if key := row_grouping_key([each.type for each in variables]):
        return lambda row, bindings: key(row)
    return compile_values(variables, variables)


class Distinct(Operator):
    """It gives each row as soon as it is first seen, so a LIMIT above it stops the scan."""

    name = "Distinct"

    def __init__(self, input_: Operator) -> None:
        super().__init__(input_.variables, [input_])
        self._input = input_
        self._key = _row_key(self.variables)
        self._size_of = row_sizer(each.type for each in self.variables)

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        seen: set[Hashable] = set()
        with run.reserve("DISTINCT") as memory:
            async with aclosing(self._input.evaluated(run, self._key, wanted)) as slices:
                async for rows, keys in slices:
                    new = []
                    for row, key in zip(rows, keys, strict=True):
                        if key not in seen:
                            seen.add(key)
                            new.append(row)
                    if new:
                        memory.add(sum(map(self._size_of, new)) + _ENTRY_BYTES * len(new))
                        yield new


class UnionAll(Operator):
    name = "Union All"

    def __init__(self, variables: Sequence[Variable], inputs: Sequence[Operator]) -> None:
        super().__init__(variables, inputs)
        if all(each.sources for each in inputs):
            self.sources = tuple(source for each in inputs for source in each.sources)

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        for input_ in self._inputs:
            async with input_.open(run, wanted) as pages:
                async for page in pages:
                    yield page


class Comparison(Operator):
    """INTERSECT ALL or EXCEPT ALL. With a first input that has no repeats, their DISTINCT forms."""

    def __init__(
        self, variables: Sequence[Variable], operator: SetOperator, inputs: Sequence[Operator]
    ) -> None:
        super().__init__(variables, inputs)
        self.name = operator.name.title()
        self._intersects = operator is SetOperator.INTERSECT
        self._key = _row_key(variables)
        self._size_of = row_sizer(each.type for each in variables)

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        first, *others = self._inputs
        tallies: list[Counter[Hashable]] = []
        with run.reserve(self.name.upper()) as memory:
            for other in others:
                if self._intersects or not tallies:
                    tallies.append(Counter())
                tally = tallies[-1]
                async with aclosing(other.evaluated(run, self._key)) as slices:
                    async for rows, keys in slices:
                        new = {
                            key: row for row, key in zip(rows, keys, strict=True) if not tally[key]
                        }
                        memory.add(sum(map(self._size_of, new.values())) + _ENTRY_BYTES * len(new))
                        tally.update(keys)
            async with aclosing(first.evaluated(run, self._key, wanted)) as slices:
                async for rows, keys in slices:
                    pairs = zip(rows, keys, strict=True)
                    if kept := [
                        row for row, key in pairs if _take(tallies, key) is self._intersects
                    ]:
                        yield kept


def _take(tallies: list[Counter[Hashable]], key: Hashable) -> bool:
    """Removes one of `key` from each tally, if each has one."""
    if not all(tally[key] for tally in tallies):
        return False
    for tally in tallies:
        tally[key] -= 1
    return True
