"""ORDER BY. Rows are sorted by their keys' bytes, in which mixed directions are no special case."""

from collections.abc import Callable, Sequence
from contextlib import aclosing
from itertools import islice
from operator import itemgetter

from truespan.schema.codecs import key_codec
from truespan.schema.layout import Values
from truespan.schema.types import INTERVAL, Type, Value
from truespan.sql.algebra import Expression
from truespan.sql.execute.memory import row_sizer
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run
from truespan.sql.execute.streams import Count
from truespan.sql.execute.wording import worded
from truespan.storage import keys

SortKeys = Sequence[tuple[Expression, bool]]
"""Each with whether it descends."""

by_key = itemgetter(0)

_ENTRY_BYTES = 140


def order_encoder(order: SortKeys) -> Callable[[Sequence[Value]], bytes]:
    encoders = [_encoder(expression.type, descending) for expression, descending in order]
    return lambda values: b"".join(
        [encode(value) for encode, value in zip(encoders, values, strict=True)]
    )


def _encoder(type_: Type, descending: bool) -> Callable[[Value], bytes]:
    if type_ == INTERVAL:
        return keys.part_encoder(lambda value: keys.encode_int(value.length_ns), descending)
    return key_codec(type_, descending).encode


class Sort(Operator):
    def __init__(self, input_: Operator, order: SortKeys, top: Sequence[Count] = ()) -> None:
        """With `top`, only as many rows as those add up to will be used."""
        super().__init__(input_.variables, [input_], [expression for expression, _ in order])
        self.name = "Top Sort" if top else "Sort"
        self._input = input_
        self._order = order
        self._top = top
        values, encode = compile_values(self._expressions, input_.variables), order_encoder(order)
        size_of = row_sizer(each.type for each in self.variables)
        self._entry = lambda row, bindings: (
            key := encode(values(row, bindings)),
            row,
            _ENTRY_BYTES + len(key) + size_of(row),
        )

    def details(self) -> dict[str, str]:
        order = (worded([key]) + " DESC" * descending for key, descending in self._order)
        return {"order": ", ".join(order)}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        top = sum([await count.of(run) for count in self._top]) if self._top else None
        entries: list[tuple[bytes, Values, int]] = []
        worst = None
        with run.reserve("a sort") as memory:
            async with aclosing(self._input.evaluated(run, self._entry)) as slices:
                async for _, new in slices:
                    if worst is not None:
                        new = [entry for entry in new if entry[0] < worst]
                    memory.add(sum(size for _, _, size in new))
                    entries += new
                    if top and len(entries) >= 2 * top:
                        best = islice(await run.pacer.sort(entries, by_key), top)
                        entries = await run.pacer.collect(best)
                        worst = entries[-1][0]
                        memory.release()
                        memory.add(sum(size for _, _, size in entries))
            ordered = await run.pacer.sort(entries, by_key)
            async for page in run.pacer.paged(row for _, row, _ in ordered):
                yield page
