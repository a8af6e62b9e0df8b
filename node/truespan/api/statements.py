"""A Read, a query or DML, checked against a schema and bound to its parameters."""

import contextlib
import functools
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from truespan.api.messages import Message, spanner_pb
from truespan.api.mutations import decode_key_set
from truespan.api.results import Pages, Result, no_pages
from truespan.api.values import decode_type, decoder
from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.schema.reads import read_rows
from truespan.schema.types import Type
from truespan.sql.engine import Engine
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader

SCHEMA_ERRORS = (InvalidArgument, NotFound, FailedPrecondition)
"""What a request may earn only because this server's copy of the schema is out of date."""

_decode_schema = functools.lru_cache(maxsize=128)(Schema.decode)


def schema_of(database: Database) -> Schema:
    return _decode_schema(database.schema)


@dataclass(slots=True)
class Statement:
    columns: Sequence[tuple[str, Type]]
    rows: Callable[[Reader], Pages]
    execute: Callable[[ReadWriteTransaction], Awaitable[int]] | None = None
    """Only DML has it."""
    undeclared_parameters: Sequence[tuple[str, Type]] = ()

    def result(self, reader: Reader) -> Result:
        return Result(self.columns, self.rows(reader), self.undeclared_parameters)

    def changed(self, rows: int) -> Result:
        return Result(self.columns, no_pages(), self.undeclared_parameters, rows)


class Statements:
    def __init__(self) -> None:
        self._engine = Engine()

    def prepare(self, database: Database, request: Message) -> Statement:
        if isinstance(request, spanner_pb.ReadRequest):
            return _prepare_read(schema_of(database), request)
        return self._prepare_sql(database, request)

    def _prepare_sql(self, database: Database, request: Message) -> Statement:
        given = request.params.fields
        declared: dict[str, Type | None] = dict.fromkeys(given)
        for name, message in request.param_types.items():
            if message.code:  # Some clients send an empty type for a value that has none.
                declared[name] = decode_type(message)
        prepared = self._engine.prepare(database, schema_of(database), request.sql, declared)
        parameters = {}
        for name, type_ in prepared.parameter_types.items():
            try:
                if name in given:
                    parameters[name] = decoder(type_)(given[name])
            except ValueError as error:
                raise InvalidArgument(
                    f"Invalid value for bind parameter {name}: Expected {type_}; {error}"
                ) from None
        return Statement(
            prepared.columns,
            functools.partial(prepared.rows, parameters=parameters),
            functools.partial(prepared.execute, parameters=parameters) if prepared.is_dml else None,
            [each for each in prepared.parameter_types.items() if not declared.get(each[0])],
        )


def _prepare_read(schema: Schema, request: Message) -> Statement:
    table, names = schema.table(request.table), list(request.columns)
    columns = [(column.name, column.type) for column in map(table.column, names)]

    async def rows(reader: Reader) -> Pages:
        key_set = await decode_key_set(table, request.key_set)
        pages = read_rows(reader, schema, table.name, names, key_set, request.limit)
        async with contextlib.aclosing(pages):
            async for page in pages:
                yield page

    return Statement(columns, rows)
