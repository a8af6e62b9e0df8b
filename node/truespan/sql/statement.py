"""A prepared statement, and one run of it."""

import struct
from collections.abc import Awaitable, Mapping
from contextlib import aclosing, closing
from dataclasses import dataclass
from time import perf_counter_ns
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.formulas import NOW, SEQUENCES
from truespan.schema.layout import Values
from truespan.schema.model import Schema
from truespan.schema.sequences import Draws, NotReady
from truespan.schema.types import Type, Value
from truespan.sql import algebra
from truespan.sql.execute.dml import Modifier
from truespan.sql.execute.expressions import Bindings
from truespan.sql.execute.memory import Budget, MemoryPool, Reservation, size_of
from truespan.sql.execute.operators import Changed, Operator, Pages
from truespan.sql.execute.pacing import Pacer
from truespan.sql.execute.run import Query, Run
from truespan.sql.execute.scans import Scan
from truespan.sql.execute.streams import Compute, Limit, VirtualScan
from truespan.sql.explain import OperatorStats, PlanNode, QueryStats
from truespan.sql.formulas import check_sequences
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_statement
from truespan.sql.plan.demand import Setting
from truespan.sql.plan.partitioning import Partitioning
from truespan.sql.plan.planner import plan
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.statements import resolve_statement
from truespan.storage.spans import Span, intersect
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

_POSITION = struct.Struct(">Qq")
"""The rows to pass over and the statement's time. The key follows."""
_LAST_KEY = b"\xff"


class ResultColumn(NamedTuple):
    name: str
    """Empty for an expression with no alias."""
    type: Type


@dataclass(frozen=True, slots=True)
class Options:
    profile: bool = False
    """Count each operator's rows and time."""
    partition: Span | None = None
    """Of a statement prepared as partitioned: the keys to keep to."""
    resume: bytes = b""
    """A position from an earlier run with the same parameters, partition and data."""


_PLAINLY = Options()


class Statement:
    """It keeps nothing from one run to the next, so any number of runs can share it."""

    def __init__(
        self,
        database: Database,
        schema: Schema,
        sql: str,
        parameter_types: Mapping[str, Type | None],
        partitioned: bool,
        memory: MemoryPool,
    ) -> None:
        source = Source(sql)
        expressions = ExpressionResolver(source, parameter_types)
        body, hints = resolve_statement(parse_statement(source), schema, expressions)
        check_sequences(schema, expressions)
        self.sql = sql
        self.is_dml = isinstance(body, algebra.Modify)
        self.parameter_types: Mapping[str, Type] = expressions.parameter_types
        """Declared or inferred. A parameter that has no type and is not used is left out."""
        self._used_parameters = list(expressions.used_parameters.values())
        self._memory = memory
        self._schema = schema
        self._uses_sequences = bool(expressions.sequences)

        relation = body.input if isinstance(body, algebra.Modify) else body
        self._modifier = Modifier(body, schema) if isinstance(body, algebra.Modify) else None
        outputs = self._modifier.columns if self._modifier else algebra.variables_of(relation)
        self.columns = [ResultColumn(each.name, each.type) for each in outputs]

        setting = Setting(database, schema, hints, partitioned, self.is_dml)
        self._root = plan(relation, setting)
        operators = list(self._root.walk())
        self.size = sum(each.size() for each in operators)
        self._is_for_update = any(
            isinstance(each, Scan) and each.extent.is_for_update for each in operators
        )
        self._reads_schema = any(isinstance(each, VirtualScan) for each in operators)
        self._is_repeatable = _is_repeatable(self._root)
        self._partitioning = Partitioning(body, self._root, database) if partitioned else None

    def explain(self) -> PlanNode:
        return self._root.explain()

    async def partition_spans(self, reader: Reader, parameters: Mapping[str, Value]) -> list[Span]:
        """Sorted keys to divide. Wherever they are cut, the parts' results add up to the whole."""
        assert self._partitioning is not None
        run = self.start(reader, parameters)._begin()
        with closing(run.query.budget):
            return await self._partitioning.spans(run)

    def start(
        self, reader: Reader, parameters: Mapping[str, Value], options: Options = _PLAINLY
    ) -> "Execution":
        """Nothing is read until the execution's pages are, or its `change` is awaited."""
        is_read_write = isinstance(reader, ReadWriteTransaction)
        if self._reads_schema and is_read_write:
            raise InvalidArgument("Unsupported concurrency mode in query using INFORMATION_SCHEMA.")
        if self._is_for_update and not is_read_write:
            raise InvalidArgument("FOR UPDATE is not supported in this transaction type.")
        bindings: Bindings = {NOW: reader.now_ns()}
        for name in self._used_parameters:
            if name not in parameters:
                raise InvalidArgument(f"No parameter found for binding: {name}")
            bindings[name] = parameters[name]
        return Execution(self, reader, bindings, options)


def _is_repeatable(root: Operator) -> bool:
    """Whether another run has the same rows in the same order, if perhaps not the same values."""
    while isinstance(root, Compute | Limit):
        root = root.children()[0]
    return not any(each.is_volatile() for each in root.walk())


class Execution:
    """A position is a key to scan from and a number of rows to pass over from there.

    Where the plan has one source, the key is that at which the source's latest page began, so
    resuming reads at most a page again. Otherwise it is empty, and the whole query is run again.
    """

    def __init__(
        self, statement: Statement, reader: Reader, parameters: Bindings, options: Options
    ) -> None:
        self.stats = QueryStats()
        """Complete once the pages have ended."""
        self._statement = statement
        self._reader = reader
        self._draws = Draws(reader, statement._schema)
        self._parameters = parameters | {SEQUENCES: self._draws}
        self._partition = options.partition
        self._profile: dict[object, OperatorStats] | None = {} if options.profile else None
        passed = 0
        if options.resume:  # A read-write transaction's clock has moved on since.
            passed, self._parameters[NOW] = _POSITION.unpack_from(options.resume)
        self._key = options.resume[_POSITION.size :]
        self._rows_before_key: int = -passed
        """Of this run's. It starts below zero if the run is to pass over some."""

    def pages(self) -> Pages:
        """A query's rows. At one timestamp they always come in the same order."""
        if self._statement.is_dml:
            raise InvalidArgument(
                "DML statements can only be performed in a read-write transaction."
            )
        if not self._statement._uses_sequences:
            return self._pages(self._begin())
        return self._drawing_pages() if self._statement._is_repeatable else self._held_pages()

    async def change(self) -> Changed:
        """Runs DML. If it fails, it has written nothing."""
        statement, transaction = self._statement, self._reader
        if (modifier := statement._modifier) is None:
            raise InvalidArgument(f"Not a DML statement: {statement.sql:.100}")
        assert isinstance(transaction, ReadWriteTransaction)

        def attempt() -> Awaitable[Changed]:
            run = self._begin()
            return modifier.run(self._pages(run), transaction, run.bindings)

        return await self._draws.attempt(attempt)

    def position_after(self, rows: int) -> bytes | None:
        """Where to resume after this run's first `rows`: all but some of its latest page."""
        if not self._statement._is_repeatable:
            return None
        now_ns = self._parameters[NOW]
        return _POSITION.pack(rows - self._rows_before_key, now_ns) + self._key

    def explain(self) -> PlanNode:
        """With each operator's stats, if the run is profiled."""
        return self._statement._root.explain(self._profile)

    def _begin(self) -> Run:
        memory, within = self._statement._memory, self._partition
        if self._key:
            within = self._key, within[1] if within else _LAST_KEY
        query = Query(
            self._reader,
            dict(self._parameters),
            Budget(memory),
            Pacer(memory.queue),
            self.stats,
            self._profile,
            self._statement._root.sources,
            within,
        )
        return Run(query)

    async def _drawing_pages(self) -> Pages:
        """Each time that a sequence runs out, it is resumed after the rows that it has given."""
        given = 0
        while True:
            passed = given
            start = self._key, self._rows_before_key
            try:
                async with aclosing(self._pages(self._begin())) as pages:
                    async for page in pages:
                        rows, passed = page[passed:], max(0, passed - len(page))
                        if rows:
                            given += len(rows)
                            yield rows
                return
            except NotReady as lack:
                await lack.fetch()
                (self._key, self._rows_before_key), self.stats.rows_returned = start, 0

    async def _held_pages(self) -> Pages:
        """It cannot be resumed when a sequence runs out, so it gives nothing until it has ended."""

        async def attempt() -> list[list[Values]]:
            memory.release()
            self._key, self._rows_before_key, self.stats.rows_returned = b"", 0, 0
            held = []
            async with aclosing(self._pages(self._begin())) as pages:
                async for page in pages:
                    memory.add(size_of(page))
                    held.append(page)
            return held

        with Reservation(Budget(self._statement._memory), "its result") as memory:
            for page in await self._draws.attempt(attempt):
                yield page

    async def _pages(self, run: Run) -> Pages:
        query, began_ns = run.query, perf_counter_ns()
        partitioning = self._statement._partitioning
        if partitioning and query.within and not intersect(partitioning.whole, query.within):
            return
        made = min(0, self._rows_before_key)
        try:
            async with self._statement._root.open(run) as pages:
                mark, mark_made = self._key, made
                async for page in pages:
                    if len(query.sources) == 1 and query.mark != mark:
                        mark, mark_made = query.mark, made
                    rows, made = page[-made:] if made < 0 else page, made + len(page)
                    if rows:
                        self._key, self._rows_before_key = mark, mark_made
                        self.stats.rows_returned += len(rows)
                        yield rows
        finally:
            query.budget.close()
            self.stats.peak_memory_bytes = query.budget.peak_bytes
            self.stats.elapsed_ns = perf_counter_ns() - began_ns
