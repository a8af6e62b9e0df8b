"""GROUP BY and aggregates."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from truespan.sql.algebra import AggregateCall, Expression, Variable
from truespan.sql.execute.fragments import Grouping, Program, is_portable
from truespan.sql.execute.grouping import BoundCall, Groups, is_plain
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run
from truespan.sql.execute.scans import Scan
from truespan.sql.execute.streams import Count
from truespan.sql.execute.wording import worded
from truespan.tablet.protocol import Output


class Aggregate(Operator):
    """Straight over a scan, it has the tablets aggregate each page, and merges what they send."""

    def __init__(
        self,
        input_: Operator,
        keys: Sequence[tuple[Variable, Expression]],
        calls: Sequence[tuple[Variable, AggregateCall]],
    ) -> None:
        self._keys = [key for _, key in keys]
        self._calls = [call for _, call in calls]
        read = [*self._keys, *(each for call in self._calls for each in call.inputs)]
        super().__init__([variable for variable, _ in (*keys, *calls)], [input_], read)
        self._input = input_
        self._read = compile_values(read, input_.variables)
        self._settings = [compile_values(call.settings, ()) for call in self._calls]
        self._limits = [Count(call.limit) if call.limit else None for call in self._calls]
        self._partial: Program | None = None
        self._streams = False
        if isinstance(input_, Scan):
            self._streams = input_.is_clustered_by(self._keys)
            if all(map(is_plain, self._calls)) and all(map(is_portable, read)):
                self._partial = input_.program(Grouping(self._keys, self._calls))
        self.name = "Stream Aggregate" if self._streams or not keys else "Hash Aggregate"

    def details(self) -> dict[str, str]:
        calls = (f"{call.name}({worded([call.argument])})" for call in self._calls)
        return {
            "keys": worded(self._keys),
            "aggregates": ", ".join(calls),
            "partial": "at the tablets" if self._partial else "",
        }

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        calls = [
            BoundCall(call, await run.value(settings), await limit.of(run) if limit else None)
            for call, settings, limit in zip(self._calls, self._settings, self._limits, strict=True)
        ]
        with run.reserve("GROUP BY" if self._keys else "an aggregate") as memory:
            groups = Groups([key.type for key in self._keys], calls, memory, run.pacer)
            async with aclosing(self._fill(run, groups)) as steps:
                async for _ in steps:
                    if self._streams:
                        async for page in groups.results(keep_last=True):
                            yield page
            async for page in groups.results():
                yield page

    async def _fill(self, run: Run, groups: Groups) -> AsyncGenerator[None, None]:
        """Stops after each page."""
        if self._partial is None:
            async with aclosing(self._input.evaluated(run, self._read)) as slices:
                async for _, rows in slices:
                    await groups.add(rows)
                    yield
            return
        assert isinstance(self._input, Scan)
        async with self._input.open_with(run, self._partial) as pages:
            async for page in pages:
                if isinstance(page, Output):
                    await groups.merge(self._partial.groups_in(page))
                else:
                    while page:
                        await groups.add(rows := await run.evaluate_some(self._read, page))
                        page = page[len(rows) :]
                yield
