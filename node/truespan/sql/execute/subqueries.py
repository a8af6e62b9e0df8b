"""Subqueries in expressions. `run` says how they come to be asked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from truespan.errors import OutOfRange
from truespan.schema.layout import Values
from truespan.schema.types import BOOL, Kind, Value
from truespan.sql import algebra
from truespan.sql.algebra import Call, Form, Parameter, Special, Yield
from truespan.sql.execute.joins import LOOKUP_BYTES, WHOLE_TABLE_BYTES
from truespan.sql.execute.key_spans import Probe
from truespan.sql.execute.matching import Hashed, HashTable
from truespan.sql.execute.memory import Reservation, size_of
from truespan.sql.execute.operators import Operator, Pages
from truespan.sql.execute.run import ANSWERS, LASTING_ANSWERS, Questions, Run, Unanswered
from truespan.sql.execute.wording import worded

_EQUAL_YET_DIFFERENT = (Kind.FLOAT32, Kind.FLOAT64, Kind.INTERVAL, Kind.ARRAY, Kind.STRUCT)
_ROWS_NEEDED = {Yield.EXISTS: 1, Yield.SCALAR: 2, Yield.ARRAY: None}


class Subquery(Operator):
    """It runs once for each set of arguments in a batch of rows, and with none, once in all."""

    def __init__(self, subquery: algebra.Subquery, plan: Operator, number: int) -> None:
        super().__init__(plan.variables, [plan])
        self.name = f"{subquery.yields.name.title()} Subquery"
        self._yields = subquery.yields
        self._plan = plan
        self._number = number
        self._names = [each.name for each in subquery.parameters]
        self._answers = ANSWERS if self._names else LASTING_ANSWERS
        is_loose = any(each.type.kind in _EQUAL_YET_DIFFERENT for each in subquery.parameters)
        self._key = repr if is_loose else tuple
        # Neither argument is NULL, nor has a type that SQL can name.
        arguments = Parameter(BOOL, self._answers), Special(BOOL, Form.ARRAY, subquery.arguments)
        self.call = Call(subquery.type, f"$SUBQUERY{number}", arguments, self)
        """What stands for it in an expression."""

    def __call__(self, answers: Mapping[Hashable, Value], arguments: list[Value]) -> Value:
        if (key := (self, self._key(arguments))) not in answers:
            raise Unanswered(self, key, arguments)
        if isinstance(answer := answers[key], OutOfRange):
            raise OutOfRange(*answer.args)
        return answer

    def details(self) -> dict[str, str]:
        return {"name": f"$subquery{self._number}", "correlated": "yes" if self._names else ""}

    async def answer(self, run: Run, questions: Questions, memory: Reservation) -> None:
        if not self._names:
            memory = run.reserve("the result of a subquery")  # Freed when the execution ends.
        outer = [dict(zip(self._names, each, strict=True)) for each in questions.values()]
        for place, key in enumerate(questions):
            try:
                answer = await self._value(Run(run.query, outer[place], outer[place + 1 :]), memory)
            except OutOfRange as error:
                answer = OutOfRange(*error.args)
            run.bindings[self._answers][key] = answer
            if run.pacer.is_due():
                await run.pacer.pause()

    def _pages(self, run: Run, wanted: int | None) -> Pages:
        return self._plan.pages(run, wanted)

    async def _value(self, run: Run, memory: Reservation) -> Value:
        values: list[Value] = []
        async with self.open(run, _ROWS_NEEDED[self._yields]) as pages:
            async for page in pages:
                if self._yields is Yield.EXISTS:
                    return True
                if self._yields is Yield.SCALAR and len(values) + len(page) > 1:
                    raise OutOfRange("A scalar subquery produced more than one element")
                new = [value for (value,) in page]
                memory.add(size_of(new))
                values += new
        if self._yields is Yield.SCALAR:
            return values[0] if values else None
        return values if self._yields is Yield.ARRAY else False


def is_subquery_call(expression: algebra.Expression) -> bool:
    return isinstance(expression, Call) and isinstance(expression.apply, Subquery)


@dataclass(slots=True)
class _ReadAhead:
    memory: Reservation
    keys: set[Values] | None = field(default_factory=set)
    """Those that it was read for. None is all."""
    table: HashTable | None = None
    """None if it was too large."""


class ReadAhead(Operator):
    """Inside a correlated subquery: the rows of a table whose columns equal outer values.

    It reads for the runs to come as well, by looking up all their values at once or, if no key
    serves, by hashing the whole table. Where that would hold too much, each run reads for itself.
    """

    name = "Read Ahead"

    def __init__(
        self, alone: Operator, together: Hashed, outer: Sequence[Parameter], probe: Probe | None
    ) -> None:
        assert alone.variables == together.input.variables
        super().__init__(alone.variables, [together.input, alone])
        self._alone = alone
        self._together = together
        self._names = [each.name for each in outer]
        self._probe = probe

    def details(self) -> dict[str, str]:
        return {"keys": worded(self._together.keys), "method": "lookup" if self._probe else "hash"}

    async def _pages(self, run: Run, wanted: int | None) -> Pages:
        key = tuple([run.bindings[name] for name in self._names])
        if not self._together.can_match(key):
            return
        if (ahead := run.query.kept.get(self)) is None:
            ahead = run.query.kept[self] = _ReadAhead(run.reserve("a subquery's rows"))
        sought = self._probe.sought([key]) if self._probe else {key}
        if ahead.keys is not None and not sought <= ahead.keys:
            await self._read(run, key, ahead)
        if ahead.table is not None:
            async for page in run.pacer.paged(ahead.table.get(key, ())):
                yield page
            return
        async with self._alone.open(run, wanted) as pages:
            async for page in pages:
                yield page

    async def _read(self, run: Run, key: Values, ahead: _ReadAhead) -> None:
        ahead.memory.release()
        ahead.keys, ahead.table = set(), None
        if not run.upcoming:
            return
        max_bytes, keys = WHOLE_TABLE_BYTES, None
        if self._probe is not None:
            upcoming = (tuple([outer[name] for name in self._names]) for outer in run.upcoming)
            keys = self._probe.sought([key, *filter(self._together.can_match, upcoming)])
            run.bindings[self._probe.name] = keys
            if len(keys) > 1:
                max_bytes = LOOKUP_BYTES
        ahead.keys = keys
        ahead.table = await self._together.table(run, ahead.memory, max_bytes)
