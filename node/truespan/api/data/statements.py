"""A Read, a query or DML, checked against a schema and bound to its parameters."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from truespan.api.aside import aside
from truespan.api.encoding.mutations import decode_key_set
from truespan.api.encoding.plans import encode_plan, encode_stats
from truespan.api.encoding.results import Result, RowsAtHand
from truespan.api.encoding.values import decode_type, decoder
from truespan.api.messages import Message, spanner_pb
from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.schema.reads import KeyedRead, Reading
from truespan.schema.types import Type, Value
from truespan.sql import statement as sql
from truespan.sql.engine import Engine
from truespan.sql.execute.operators import Changed
from truespan.storage import spans
from truespan.storage.spans import Span
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

SCHEMA_ERRORS = (InvalidArgument, NotFound, FailedPrecondition)
"""What a request may earn only because this server's copy of the schema is out of date."""

_MODES = spanner_pb.ExecuteSqlRequest
_WITH_PLAN = (_MODES.PROFILE, _MODES.WITH_PLAN_AND_STATS)

_decode_schema = functools.lru_cache(maxsize=128)(Schema.decode)


def schema_of(database: Database) -> Schema:
    return _decode_schema(database.schema)


class Read(NamedTuple):
    read: KeyedRead
    wanted: list[Span]
    limit: int
    exclusive: bool

    async def partition_spans(self, _reader: Reader) -> list[Span]:
        return self.wanted

    def result(self, reader: Reader, position: bytes, partition: Span | None = None) -> Result:
        wanted = spans.intersect(self.wanted, partition) if partition else self.wanted
        reading = Reading(self.read, reader, wanted, self.limit, position, self.exclusive)
        return Result([(each.name, each.type) for each in self.read.columns], reading)


class Change(NamedTuple):
    """What DML did. A repeat of the request is answered from it."""

    execution: sql.Execution
    changed: Changed

    def without_rows(self) -> "Change":
        return Change(self.execution, Changed(self.changed.count, []))


class Sql:
    def __init__(
        self,
        prepared: sql.Statement,
        parameters: Mapping[str, Value],
        declared: Mapping[str, Type | None],
        mode: int,
    ) -> None:
        self.is_dml = prepared.is_dml
        self.only_plans = mode == _MODES.PLAN
        self._prepared = prepared
        self._parameters = parameters
        self._undeclared = [e for e in prepared.parameter_types.items() if not declared.get(e[0])]
        self._mode = mode

    async def partition_spans(self, reader: Reader) -> list[Span]:
        return await self._prepared.partition_spans(reader, self._parameters)

    def result(self, reader: Reader, position: bytes, partition: Span | None = None) -> Result:
        """Of a query, or of any statement that is only planned."""
        if self.only_plans:
            return self.plan()
        execution = self._start(reader, position, partition)
        fill_stats = functools.partial(self._fill_stats, execution, None)
        return Result(self._prepared.columns, execution, self._undeclared, fill_stats)

    def plan(self) -> Result:
        def fill_stats(stats: Message) -> None:
            encode_plan(stats.query_plan, self._prepared.explain())
            if self.is_dml:
                stats.row_count_exact = 0  # Drivers tell DML from a query by this.

        return Result(self._prepared.columns, RowsAtHand(), self._undeclared, fill_stats)

    async def change(
        self, transaction: ReadWriteTransaction, partition: Span | None = None
    ) -> Change:
        execution = self._start(transaction, b"", partition)
        return Change(execution, await execution.change())

    def result_of(self, change: Change, position: bytes = b"") -> Result:
        fill_stats = functools.partial(self._fill_stats, change.execution, change.changed.count)
        returned = RowsAtHand(change.changed.rows, position)
        return Result(
            self._prepared.columns, returned, self._undeclared, fill_stats, has_written=True
        )

    def _start(self, reader: Reader, position: bytes, partition: Span | None) -> sql.Execution:
        options = sql.Options(self._mode == _MODES.PROFILE, partition, position)
        return self._prepared.start(reader, self._parameters, options)

    def _fill_stats(self, execution: sql.Execution, count: int | None, stats: Message) -> None:
        if count is not None:
            stats.row_count_exact = count
        if self._mode != _MODES.NORMAL:
            encode_stats(stats.query_stats, self._prepared.sql, execution.stats)
        if self._mode in _WITH_PLAN:
            encode_plan(stats.query_plan, execution.explain())


Statement = Read | Sql


class Statements:
    def __init__(self) -> None:
        self._engine = Engine()

    async def prepare(
        self, database: Database, request: Message, partitioned: bool = False
    ) -> Statement:
        if isinstance(request, spanner_pb.ReadRequest | spanner_pb.PartitionReadRequest):
            return await _prepare_read(database, request)
        return await self.prepare_sql(database, request, partitioned)

    async def prepare_sql(
        self, database: Database, request: Message, partitioned: bool = False
    ) -> Sql:
        declared: dict[str, Type | None] = dict.fromkeys(request.params.fields)
        for name, message in request.param_types.items():
            if message.code:  # Some clients send an empty type for a value that has none.
                declared[name] = decode_type(message)
        prepared = await self._engine.prepare_async(
            database, schema_of(database), request.sql, declared, partitioned
        )
        given = request.params
        parameters = await aside(given.ByteSize(), _bind, prepared.parameter_types, given.fields)
        return Sql(prepared, parameters, declared, getattr(request, "query_mode", _MODES.NORMAL))


def _bind(types: Mapping[str, Type], given: Mapping[str, Message]) -> dict[str, Value]:
    parameters = {}
    for name, type_ in types.items():
        try:
            if name in given:
                parameters[name] = decoder(type_)(given[name])
        except ValueError as error:
            raise InvalidArgument(
                f"Invalid value for bind parameter {name}: Expected {type_}; {error}"
            ) from None
    return parameters


@functools.lru_cache(maxsize=1_024)
def _keyed_read(
    database_id: int, schema: Schema, table: str, columns: tuple[str, ...], index: str
) -> KeyedRead:
    return KeyedRead(Database.with_prefixes_of(database_id), schema, table, columns, index)


async def _prepare_read(database: Database, request: Message) -> Read:
    columns = tuple(request.columns)
    read = _keyed_read(database.id, schema_of(database), request.table, columns, request.index)
    wanted = await read.spans(await decode_key_set(read.layout.table, request.key_set))
    if isinstance(request, spanner_pb.PartitionReadRequest):
        return Read(read, wanted, 0, exclusive=False)
    return Read(read, wanted, request.limit, request.lock_hint == request.LOCK_HINT_EXCLUSIVE)
