"""The operators that hold no more than a page, and samples."""

from collections.abc import Callable, Sequence
from contextlib import aclosing
from itertools import compress
from random import Random

from truespan.errors import OutOfRange
from truespan.schema.formulas import NOW
from truespan.schema.layout import Values
from truespan.schema.types import Value
from truespan.sql import algebra
from truespan.sql.algebra import Constant, Expression, Variable
from truespan.sql.execute.expressions import Bindings, Evaluate, compile_expression
from truespan.sql.execute.memory import size_of
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.pacing import PAGE_ROWS
from truespan.sql.execute.rows import compile_test, compile_values
from truespan.sql.execute.run import Run
from truespan.sql.execute.wording import worded


class Rows(Operator):
    name = "Values"

    def __init__(self, variables: Sequence[Variable], rows: Sequence[Sequence[Expression]]) -> None:
        computed = [each for row in rows for each in row if not isinstance(each, Constant)]
        super().__init__(variables, (), computed)
        self._rows = [compile_values(row, ()) for row in rows]

    def details(self) -> dict[str, str]:
        return {"rows": str(len(self._rows))}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        done = 0
        while done < len(self._rows):
            page = await run.evaluate_some(_make_row, self._rows[done : done + PAGE_ROWS])
            done += len(page)
            yield page


def _make_row(make: Evaluate, bindings: Bindings) -> Value:
    return make((), bindings)


class VirtualScan(Operator):
    name = "Virtual Scan"

    def __init__(self, table: algebra.VirtualScan) -> None:
        super().__init__(table.variables)
        self._table = table

    def details(self) -> dict[str, str]:
        return {"table": self._table.name}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        async for page in run.pacer.paged(self._table.rows()):
            yield page


class Filter(Operator):
    name = "Filter"

    def __init__(self, input_: Operator, conjuncts: Sequence[Expression]) -> None:
        super().__init__(input_.variables, [input_], conjuncts)
        self.sources = input_.sources
        self._input = input_
        self._test = compile_test(conjuncts, input_.variables)

    def details(self) -> dict[str, str]:
        return {"condition": worded(self._expressions, " AND ")}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        async with self._input.open(run, wanted) as pages:
            async for page in pages:
                if rows := list(compress(page, await run.evaluate(self._test, page))):
                    yield rows


class Compute(Operator):
    name = "Compute"

    def __init__(self, input_: Operator, outputs: Sequence[tuple[Variable, Expression]]) -> None:
        super().__init__([each for each, _ in outputs], [input_], [each for _, each in outputs])
        self.sources = input_.sources
        self._input = input_
        self._make = compile_values(self._expressions, input_.variables)

    def details(self) -> dict[str, str]:
        return {"values": worded(self._expressions)}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        async with self._input.open(run, wanted) as pages:
            async for page in pages:
                while page:
                    yield (rows := await run.evaluate_some(self._make, page))
                    page = page[len(rows) :]


class Count:
    """The value of a LIMIT or an OFFSET."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self._evaluate = compile_expression(expression)

    async def of(self, run: Run) -> int:
        count: int | None = await run.value(self._evaluate)
        if count is None or count < 0:
            raise OutOfRange("LIMIT and OFFSET must not be negative or NULL")
        return count


class Limit(Operator):
    name = "Limit"

    def __init__(self, input_: Operator, count: Count, offset: Count) -> None:
        super().__init__(input_.variables, [input_], [count.expression, offset.expression])
        self._input = input_
        self._count = count
        self._offset = offset

    def details(self) -> dict[str, str]:
        return {"count and offset": worded(self._expressions)}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        count, skip = await self._count.of(run), await self._offset.of(run)
        if not count:
            return
        async with self._input.open(run, skip + min(count, wanted or count)) as pages:
            async for page in pages:
                if rows := page[skip : skip + count]:
                    yield rows
                skip, count = max(0, skip - len(page)), count - len(rows)
                if not count:
                    return


class Sample(Operator):
    """The statement's time is the seed, so that a resumed stream draws the same rows."""

    name = "Sample"

    def __init__(
        self, input_: Operator, method: algebra.SampleMethod, size: Expression, number: int
    ) -> None:
        super().__init__(input_.variables, [input_], [size])
        self._input = input_
        self._method = method
        self._size = compile_expression(size)
        self._number = number

    def details(self) -> dict[str, str]:
        return {"method": self._method.name, "size": worded(self._expressions)}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        size = await run.value(self._size)
        draw = Random(f"{run.bindings[NOW]} {self._number}").random
        is_share = self._method is algebra.SampleMethod.BERNOULLI
        if size is None or not (size >= 0 and (size <= 100 or not is_share)):
            allowed = "be from 0 to 100 percent" if is_share else "not be negative"
            raise OutOfRange(f"The size of a {self._method.name} sample must {allowed}: {size}")
        sample = self._each_by_chance if is_share else self._reservoir
        async with aclosing(sample(run, size, draw)) as pages:
            async for page in pages:
                yield page

    async def _each_by_chance(self, run: Run, percent: float, draw: Callable[[], float]) -> Pages:
        async with self._input.open(run) as pages:
            async for page in pages:
                if rows := [row for row in page if draw() * 100 < percent]:
                    yield rows

    async def _reservoir(self, run: Run, size: int, draw: Callable[[], float]) -> Pages:
        chosen: list[Values] = []
        seen = 0
        with run.reserve("a RESERVOIR sample") as memory:
            async with self._input.open(run) as pages:
                async for page in pages:
                    for row in page:
                        seen += 1
                        if seen <= size:
                            memory.add(size_of(row))
                            chosen.append(row)
                        elif (place := int(draw() * seen)) < size:
                            memory.add(size_of(row) - size_of(chosen[place]))
                            chosen[place] = row
            async for page in run.pacer.paged(chosen):
                yield page
