"""The way in: text to a prepared statement, through a cache."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping
from functools import partial
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.changes import Changes
from truespan.schema.layout import layout_of
from truespan.schema.model import Schema
from truespan.schema.types import Type, Value
from truespan.sql import algebra
from truespan.sql.execute.dml import modify
from truespan.sql.execute.operators import Pages, Run, compile_relation
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_statement
from truespan.sql.plan.planner import plan
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.statements import StatementResolver
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

CACHED_CHARACTERS = 500_000
"""A plan's size follows that of its text, so this bounds the cache's memory."""

_ENTRY_OVERHEAD_CHARACTERS = 200


class ResultColumn(NamedTuple):
    name: str
    """Empty for an expression with no alias."""
    type: Type


class Statement:
    """It keeps nothing from one run to the next, so any number of runs can share it."""

    def __init__(
        self,
        database: Database,
        schema: Schema,
        sql: str,
        parameter_types: Mapping[str, Type | None],
    ) -> None:
        source = Source(sql)
        expressions = ExpressionResolver(source, parameter_types)
        self.plan = plan(StatementResolver(schema, expressions).resolve(parse_statement(source)))
        relation = self.plan.input if isinstance(self.plan, algebra.Modify) else self.plan
        self.sql = sql
        self.is_dml = isinstance(self.plan, algebra.Modify)
        outputs = [] if self.is_dml else algebra.variables_of(relation)
        self.columns = [ResultColumn(each.name, each.type) for each in outputs]
        self.parameter_types: Mapping[str, Type] = expressions.parameter_types
        """Declared or inferred. A parameter that has no type and is not used is left out."""
        self._used_parameters = list(expressions.used_parameters.values())
        self._schema = schema
        self._operator = compile_relation(relation, partial(layout_of, database, schema))

    def rows(self, reader: Reader, parameters: Mapping[str, Value]) -> Pages:
        """Pages of a query's rows. At one timestamp, they always come in the same order."""
        if self.is_dml:
            raise InvalidArgument(
                "DML statements can only be performed in a read-write transaction."
            )
        return self._run(reader, parameters)

    async def execute(
        self, transaction: ReadWriteTransaction, parameters: Mapping[str, Value]
    ) -> int:
        """Runs DML and returns its row count. If it fails, it has written nothing."""
        if not isinstance(self.plan, algebra.Modify):
            raise InvalidArgument(f"Not a DML statement: {self.sql:.100}")
        changes = Changes(transaction, self._schema)
        return await modify(self.plan, self._run(transaction, parameters), changes)

    def _run(self, reader: Reader, parameters: Mapping[str, Value]) -> Pages:
        run = Run(reader, {algebra.NOW: reader.now_ns()})
        for name in self._used_parameters:
            if name not in parameters:
                raise InvalidArgument(f"No parameter found for binding: {name}")
            run.bindings[name] = parameters[name]
        return self._operator(run, None)


class Engine:
    def __init__(self) -> None:
        self._cache: OrderedDict[Hashable, Statement] = OrderedDict()
        self._cached_characters = 0

    def prepare(
        self,
        database: Database,
        schema: Schema,
        sql: str,
        parameter_types: Mapping[str, Type | None],
    ) -> Statement:
        """`schema` is the database's. A parameter whose type is None, or missing, is inferred."""
        key = (database.id, database.version, sql, frozenset(parameter_types.items()))
        if statement := self._cache.get(key):
            self._cache.move_to_end(key)
            return statement
        statement = Statement(database, schema, sql, parameter_types)
        # One bulk INSERT must not push out everything else.
        if _weight(statement) <= CACHED_CHARACTERS // 10:
            self._cache[key] = statement
            self._cached_characters += _weight(statement)
            while self._cached_characters > CACHED_CHARACTERS:
                self._cached_characters -= _weight(self._cache.popitem(last=False)[1])
        return statement


def _weight(statement: Statement) -> int:
    return len(statement.sql) + _ENTRY_OVERHEAD_CHARACTERS
