"""Mutations and key sets, from their protobuf form."""

import asyncio
from collections.abc import Callable, Sequence

from truespan.api.messages import Message
from truespan.api.values import decoder
from truespan.errors import FailedPrecondition, InvalidArgument, Unimplemented
from truespan.schema.model import Column, Schema, Table
from truespan.schema.mutations import DeleteRows, Mutation, Operation, WriteRows
from truespan.schema.reads import KeyRange, KeySet
from truespan.schema.types import COMMIT_TIMESTAMP, TIMESTAMP, Value

_VALUES_PER_TURN = 2000
"""A large commit lets the event loop turn this often, so that it costs no lease."""
_OPERATIONS = {operation.value: operation for operation in Operation}


async def decode_mutations(schema: Schema, messages: Sequence[Message]) -> list[Mutation]:
    mutations: list[Mutation] = []
    decoded = 0
    for message in messages:
        kind = message.WhichOneof("operation")
        if kind == "delete":
            table = schema.table(message.delete.table)
            mutations.append(DeleteRows(table.name, decode_key_set(table, message.delete.key_set)))
            continue
        if kind is None:
            raise InvalidArgument("A mutation has no operation")
        if kind not in _OPERATIONS:
            raise Unimplemented(f"Mutation.{kind} is not supported by Truespan")
        write = getattr(message, kind)
        table, names = schema.table(write.table), list(write.columns)
        decode = _row_decoder(table, [table.column(name) for name in names])
        rows = []
        for row in write.values:
            if len(row.values) != len(names):
                raise InvalidArgument(
                    f"A mutation of table {table.name} has {len(names)} columns but a row of "
                    f"{len(row.values)} values."
                )
            rows.append(decode(row))
            if (decoded := decoded + len(names)) > _VALUES_PER_TURN:
                decoded = 0
                await asyncio.sleep(0)
        mutations.append(WriteRows(_OPERATIONS[kind], table.name, names, rows))
    return mutations


def decode_key_set(table: Table, message: Message) -> KeySet:
    decode = _row_decoder(table, table.key_columns)

    def key(parts: Message) -> tuple[Value, ...]:
        # Surplus parts have no type. They stay as NULLs, for `KeySet.check` to count and refuse.
        return (*decode(parts), *[None] * (len(parts.values) - len(table.key)))

    def key_range(bounds: Message) -> KeyRange:
        start, end = bounds.WhichOneof("start_key_type"), bounds.WhichOneof("end_key_type")
        if not (start and end):
            raise InvalidArgument(f"A key range of table {table.name} needs a start and an end")
        first, last = key(getattr(bounds, start)), key(getattr(bounds, end))
        return KeyRange(first, last, start == "start_closed", end == "end_closed")

    return KeySet([*map(key, message.keys)], [*map(key_range, message.ranges)], message.all_)


def _row_decoder(table: Table, columns: Sequence[Column]) -> Callable[[Message], list[Value]]:
    decoders = [decoder(column.type) for column in columns]

    def decode(row: Message) -> list[Value]:
        values = []
        for column, decode_value, message in zip(columns, decoders, row.values, strict=False):
            try:
                values.append(decode_value(message))
            except ValueError as error:
                if column.type != TIMESTAMP or message.string_value != COMMIT_TIMESTAMP.value:
                    raise FailedPrecondition(
                        f"Invalid value for column {column.name} in table {table.name}: "
                        f"Expected {column.type}; {error}"
                    ) from None
                values.append(COMMIT_TIMESTAMP)
        return values

    return decode
