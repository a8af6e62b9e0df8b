"""What every operator has in common."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from time import perf_counter_ns
from typing import TypeVar

from truespan.schema.layout import Values
from truespan.schema.types import Value
from truespan.sql.algebra import Call, Expression, Variable, is_volatile, parts_of
from truespan.sql.execute.expressions import Evaluate
from truespan.sql.execute.run import Run
from truespan.sql.explain import OperatorStats, PlanNode

T = TypeVar("T")

Pages = AsyncGenerator[list[Values], None]
"""No page is empty, and whoever is given one leaves it as it is."""


@dataclass(frozen=True, slots=True)
class Changed:
    """What DML did."""

    count: int
    rows: list[Values]
    """Those of THEN RETURN."""


class Operator(ABC):
    """It keeps nothing from one run to the next."""

    name: str
    sources: tuple["Operator", ...] = ()
    """Scans whose keys can be cut anywhere: the results for the parts, one after another, are the
    result for the whole. The operator gives all that comes of one page before it asks for more."""

    def __init__(
        self,
        variables: Sequence[Variable],
        inputs: Sequence["Operator"] = (),
        expressions: Sequence[Expression] = (),
    ) -> None:
        self.variables = list(variables)
        self._inputs = inputs
        self._expressions = expressions

    @abstractmethod
    def _pages(self, run: Run, wanted: int | None) -> Pages: ...

    def details(self) -> dict[str, str]:
        return {}

    def pages(self, run: Run, wanted: int | None = None) -> Pages:
        """`wanted` is about how many rows will be used. It only sizes the first reads."""
        return self._profiled(run, self._pages(run, wanted), len)

    def open(self, run: Run, wanted: int | None = None) -> aclosing[Pages]:
        return aclosing(self.pages(run, wanted))

    async def evaluated(
        self, run: Run, function: Evaluate, wanted: int | None = None
    ) -> AsyncGenerator[tuple[list[Values], list[Value]], None]:
        """The operator's rows, a turn's worth at a time, and the function's value for each."""
        async with self.open(run, wanted) as pages:
            async for page in pages:
                while page:
                    values = await run.evaluate_some(function, page)
                    yield page[: len(values)], values
                    page = page[len(values) :]

    def children(self) -> list["Operator"]:
        """Its inputs, and then the subqueries in its expressions."""
        calls = (part for part in parts_of(*self._expressions) if isinstance(part, Call))
        applied: Iterator[object] = (call.apply for call in calls)
        subqueries = (each for each in applied if isinstance(each, Operator))
        return [*self._inputs, *dict.fromkeys(subqueries)]

    def size(self) -> int:
        """How many columns and parts of expressions it has itself."""
        return len(self.variables) + sum(1 for _ in parts_of(*self._expressions))

    def is_volatile(self) -> bool:
        return is_volatile(*self._expressions)

    def walk(self) -> Iterator["Operator"]:
        waiting: list[Operator] = [self]
        while waiting:
            yield (operator := waiting.pop())
            waiting += operator.children()

    def explain(self, profile: Mapping[object, OperatorStats] | None = None) -> PlanNode:
        details = {name: value for name, value in self.details().items() if value}
        children = tuple([child.explain(profile) for child in self.children()])
        stats = None if profile is None else profile.get(self, OperatorStats())
        return PlanNode(self.name, details, children, stats)

    def _profiled(
        self, run: Run, pages: AsyncGenerator[T, None], count: Callable[[T], int]
    ) -> AsyncGenerator[T, None]:
        if run.query.profile is None:
            return pages
        return _measured(pages, count, run.query.profile.setdefault(self, OperatorStats()))


async def _measured(
    pages: AsyncGenerator[T, None], count: Callable[[T], int], stats: OperatorStats
) -> AsyncGenerator[T, None]:
    stats.executions += 1
    async with aclosing(pages):
        began_ns = perf_counter_ns()
        async for page in pages:
            stats.elapsed_ns += perf_counter_ns() - began_ns
            stats.rows += count(page)
            yield page
            began_ns = perf_counter_ns()
        stats.elapsed_ns += perf_counter_ns() - began_ns
