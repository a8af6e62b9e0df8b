"""A prepared statement, and one run of it."""

import struct
import time
from collections.abc import Mapping
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.layout import layout_of
from truespan.schema.model import Schema
from truespan.schema.types import Type, Value
from truespan.sql import algebra
from truespan.sql.execute.dml import Modifier
from truespan.sql.execute.memory import MemoryPool
from truespan.sql.execute.operators import Changed, Pages, Run, compile_relation
from truespan.sql.explain import PlanNode, QueryStats
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_statement
from truespan.sql.plan.planner import plan
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.statements import resolve_statement
from truespan.storage.spans import Span
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

_POSITION = struct.Struct(">Q")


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
        self.plan = plan(resolve_statement(parse_statement(source), schema, expressions).body)
        relation = self.plan.input if isinstance(self.plan, algebra.Modify) else self.plan
        self.sql = sql
        self.is_dml = isinstance(self.plan, algebra.Modify)
        self._modifier = (
            Modifier(self.plan, schema) if isinstance(self.plan, algebra.Modify) else None
        )
        outputs = self._modifier.columns if self._modifier else algebra.variables_of(relation)
        self.columns = [ResultColumn(each.name, each.type) for each in outputs]
        self.parameter_types: Mapping[str, Type] = expressions.parameter_types
        """Declared or inferred. A parameter that has no type and is not used is left out."""
        self._used_parameters = list(expressions.used_parameters.values())
        self._relation = relation
        self._operator = compile_relation(relation, partial(layout_of, database, schema))
        if partitioned:
            while isinstance(relation, algebra.Filter | algebra.Project):
                relation = relation.input
            if not isinstance(relation, algebra.Scan):
                raise InvalidArgument("Query is not root partitionable")
            self._whole = layout_of(database, schema, relation.table).span(())

    def explain(self) -> PlanNode:
        def node(relation: algebra.Relation) -> PlanNode:
            below = getattr(relation, "input", None)
            return PlanNode(type(relation).__name__, {}, (node(below),) if below else ())

        return node(self._relation)

    def partition_spans(self, parameters: Mapping[str, Value]) -> list[Span]:
        """Sorted keys to divide. Wherever they are cut, the parts' results add up to the whole."""
        return [self._whole]

    def start(
        self, reader: Reader, parameters: Mapping[str, Value], options: Options = _PLAINLY
    ) -> "Execution":
        """Nothing is read until the execution's pages are, or its `change` is awaited."""
        run = Run(reader, {algebra.NOW: reader.now_ns()}, options.partition)
        for name in self._used_parameters:
            if name not in parameters:
                raise InvalidArgument(f"No parameter found for binding: {name}")
            run.bindings[name] = parameters[name]
        return Execution(self, run, options)

    def rows(self, reader: Reader, parameters: Mapping[str, Value]) -> Pages:
        return self.start(reader, parameters).pages()

    async def change(
        self, transaction: ReadWriteTransaction, parameters: Mapping[str, Value]
    ) -> Changed:
        return await self.start(transaction, parameters).change()

    async def execute(
        self, transaction: ReadWriteTransaction, parameters: Mapping[str, Value]
    ) -> int:
        """The row count of DML."""
        return (await self.change(transaction, parameters)).count


class Execution:
    def __init__(self, statement: Statement, run: Run, options: Options) -> None:
        self.stats = QueryStats()
        """Complete once the pages have ended."""
        self._statement = statement
        self._run = run
        self._skipped = _POSITION.unpack(options.resume)[0] if options.resume else 0

    def pages(self) -> Pages:
        """A query's rows. At one timestamp they always come in the same order."""
        if self._statement.is_dml:
            raise InvalidArgument(
                "DML statements can only be performed in a read-write transaction."
            )
        return self._pages()

    async def change(self) -> Changed:
        """Runs DML. If it fails, it has written nothing."""
        statement, transaction = self._statement, self._run.reader
        if not statement._modifier:
            raise InvalidArgument(f"Not a DML statement: {statement.sql:.100}")
        assert isinstance(transaction, ReadWriteTransaction)
        return await statement._modifier.run(self._pages(), transaction, self._run.bindings)

    def position_after(self, rows: int) -> bytes:
        """Where to resume after this run's first `rows`: all but some of its latest page."""
        return _POSITION.pack(self._skipped + rows)

    def explain(self) -> PlanNode:
        """With each operator's stats, if the run is profiled."""
        return self._statement.explain()

    async def _pages(self) -> Pages:
        skip, began_ns = self._skipped, time.perf_counter_ns()
        async with aclosing(self._statement._operator(self._run, None)) as pages:
            async for page in pages:
                if rows := page[skip:]:
                    self.stats.rows_returned += len(rows)
                    yield rows
                skip = max(0, skip - len(page))
        self.stats.elapsed_ns = time.perf_counter_ns() - began_ns
