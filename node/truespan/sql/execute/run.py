"""The state of one execution, and evaluating expressions within it.

Expressions are plain functions, but a subquery has to wait for reads. So one that has no answer yet
raises `Unanswered`; the run gathers such questions from a batch of rows, has them answered, and
evaluates those rows again. A subquery in a branch that is not taken is never asked.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Protocol, TypeVar

from truespan.schema.layout import Values
from truespan.schema.types import Value
from truespan.sql.execute.expressions import Bindings, Evaluate
from truespan.sql.execute.memory import Budget, Reservation
from truespan.sql.execute.pacing import TURN_S, Pacer
from truespan.sql.execute.rows import Picker
from truespan.sql.explain import OperatorStats, QueryStats
from truespan.storage.spans import Span
from truespan.transaction.reader import Reader

T = TypeVar("T")

ANSWERS = "$answers"
"""The parameter that holds those of correlated subqueries, for one batch of rows."""
LASTING_ANSWERS = "$lasting answers"
"""The parameter that holds those of the other subqueries, for the whole execution."""

_ROWS_ASKING_TOGETHER = 200

Questions = dict[Hashable, Sequence[Value]]
"""The arguments of a subquery, by the key that the answer is to be kept under."""


class Answerer(Protocol):
    async def answer(self, run: "Run", questions: Questions, memory: Reservation) -> None: ...


class Unanswered(Exception):
    def __init__(self, subquery: Answerer, key: Hashable, arguments: Sequence[Value]) -> None:
        self.subquery = subquery
        self.key = key
        self.arguments = arguments


@dataclass(slots=True)
class Query:
    """What a statement's run shares with the runs of its subqueries."""

    reader: Reader
    parameters: Bindings
    budget: Budget
    pacer: Pacer
    stats: QueryStats
    profile: dict[object, OperatorStats] | None = None
    sources: Sequence[object] = ()
    """The scans that `within` restricts and that set `mark`."""
    within: Span | None = None
    mark: bytes = b""
    """The key that the source's latest page starts from."""
    kept: dict[object, Any] = field(default_factory=dict)
    """What an operator carries from one of its runs to the next."""

    def __post_init__(self) -> None:
        self.parameters[LASTING_ANSWERS] = {}


class Run:
    def __init__(
        self,
        query: Query,
        outer: Mapping[str, Value] | None = None,
        upcoming: Sequence[Mapping[str, Value]] = (),
    ) -> None:
        """A subquery's run has its `outer` values, and those of the runs that will follow it."""
        self.query = query
        self.pacer = query.pacer
        self.upcoming = upcoming
        self.bindings: Bindings = {**query.parameters, **(outer or {}), ANSWERS: {}}  # type: ignore[dict-item]

    def reserve(self, purpose: str) -> Reservation:
        return Reservation(self.query.budget, purpose)

    async def value(self, function: Evaluate) -> Value:
        """Of an expression that reads no row."""
        if self.pacer.is_due():
            await self.pacer.pause()
        try:
            return function((), self.bindings)
        except Unanswered:
            pass
        return (await self.evaluate_some(function, [()]))[0]

    async def evaluate(
        self, function: Callable[[T, Bindings], Value], rows: list[T]
    ) -> list[Value]:
        """For a function whose values are small."""
        values = await self.evaluate_some(function, rows)
        while len(values) < len(rows):
            values += await self.evaluate_some(function, rows[len(values) :])
        return values

    async def evaluate_some(
        self, function: Callable[[T, Bindings], Value], rows: list[T]
    ) -> list[Value]:
        """The values for the first row and for as many more as fit in a turn of the loop."""
        if self.pacer.is_due():
            await self.pacer.pause()
        if isinstance(function, Picker):
            page: list[Values] = rows  # type: ignore[assignment]
            return function.page(page)
        values, bindings, ends_s = [], self.bindings, perf_counter() + TURN_S
        try:
            for row in rows:
                values.append(function(row, bindings))
                if perf_counter() > ends_s:
                    break
            return values
        except Unanswered:
            if values:
                return values
        with self.reserve("the results of a subquery") as memory:
            try:
                return await self._with_answers(function, rows[:_ROWS_ASKING_TOGETHER], memory)
            finally:
                bindings[ANSWERS].clear()

    async def _with_answers(
        self, function: Callable[[T, Bindings], Value], rows: list[T], memory: Reservation
    ) -> list[Value]:
        values: list[Value] = [None] * len(rows)
        waiting = list(range(len(rows)))
        while waiting:
            asked: dict[Answerer, Questions] = {}
            trying, waiting = waiting, []
            for place in trying:
                try:
                    values[place] = function(rows[place], self.bindings)
                except Unanswered as question:
                    asked.setdefault(question.subquery, {})[question.key] = question.arguments
                    waiting.append(place)
                if self.pacer.is_due():
                    await self.pacer.pause()
            for subquery, questions in asked.items():
                await subquery.answer(self, questions, memory)
        return values
