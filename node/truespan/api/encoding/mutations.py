"""Mutations and key sets, from their protobuf form."""

import asyncio
import functools
import operator
from collections.abc import Callable, Sequence

from truespan.api.aside import TURN_BYTES, aside
from truespan.api.encoding.values import decoder
from truespan.api.messages import Message
from truespan.errors import FailedPrecondition, InvalidArgument, Unimplemented
from truespan.schema.limits import MAX_MUTATIONS
from truespan.schema.model import Column, Schema, Table
from truespan.schema.reads import KeyRange, KeySet
from truespan.schema.types import COMMIT_TIMESTAMP, TIMESTAMP, Value
from truespan.schema.writes.mutations import DeleteRows, Mutation, Operation, WriteRows

_OVERHEAD_BYTES = 32
"""Decoding any value costs about as much as decoding this many bytes more."""
_OPERATIONS = {operation.value: operation for operation in Operation}


class _Meter:
    """Counts a request's mutations, and lets the loop turn, so that a large one costs no lease."""

    def __init__(self) -> None:
        self.count = 0
        self._bytes_this_turn = 0

    def is_due(self, count: int, size_bytes: int = 0) -> bool:
        self.count += count
        self._bytes_this_turn += size_bytes + _OVERHEAD_BYTES * (count or 1)
        if self._bytes_this_turn <= TURN_BYTES:
            return False
        self._bytes_this_turn = 0
        return True

    async def add(self, count: int) -> None:
        if self.is_due(count):
            await asyncio.sleep(0)


async def decode_mutations(schema: Schema, messages: Sequence[Message]) -> list[Mutation]:
    mutations: list[Mutation] = []
    meter = _Meter()
    for message in messages:
        kind = message.WhichOneof("operation")
        if kind == "delete":
            table, keys = schema.table(message.delete.table), message.delete.key_set
            _check_count(meter.count + len(keys.keys) + len(keys.ranges))
            mutations.append(DeleteRows(table.name, await decode_key_set(table, keys, meter)))
        elif kind in _OPERATIONS:
            await meter.add(0)
            mutations.append(await _decode_write(schema, kind, getattr(message, kind), meter))
        elif kind is None:
            raise InvalidArgument("A mutation has no operation")
        else:
            raise Unimplemented(f"Mutation.{kind} is not supported by Truespan")
    return mutations


async def decode_key_set(table: Table, message: Message, meter: _Meter | None = None) -> KeySet:
    decode, meter = _row_decoder(table, table.key_columns), meter or _Meter()

    def key(parts: Message) -> tuple[Value, ...]:
        # Surplus parts have no type. They stay as NULLs, for `KeySet.check` to count and refuse.
        return (*decode(parts.values), *[None] * (len(parts.values) - len(table.key)))

    keys, ranges = [], []
    for parts in message.keys:
        keys.append(key(parts))
        await meter.add(1)
    for bounds in message.ranges:
        start, end = bounds.WhichOneof("start_key_type"), bounds.WhichOneof("end_key_type")
        if not (start and end):
            raise InvalidArgument(f"A key range of table {table.name} needs a start and an end")
        first, last = key(getattr(bounds, start)), key(getattr(bounds, end))
        ranges.append(KeyRange(first, last, start == "start_closed", end == "end_closed"))
        await meter.add(1)
    await meter.add(message.all_)
    return KeySet(keys, ranges, message.all_)


async def _decode_write(schema: Schema, kind: str, write: Message, meter: _Meter) -> WriteRows:
    table, names = schema.table(write.table), list(write.columns)
    _check_count(meter.count + len(names) * len(write.values))
    decode = _row_decoder(table, tuple([table.column(name) for name in names]))
    rows = []
    for row in write.values:
        if len(values := row.values) != len(names):
            raise InvalidArgument(
                f"A mutation of table {table.name} has {len(names)} columns but a row of "
                f"{len(values)} values."
            )
        size = row.ByteSize()
        rows.append(decode(values) if size <= TURN_BYTES else await aside(size, decode, values))
        if meter.is_due(len(names), size):
            await asyncio.sleep(0)
    return WriteRows(_OPERATIONS[kind], table.name, names, rows)


def _check_count(mutations: int) -> None:
    if mutations > MAX_MUTATIONS:
        raise InvalidArgument(
            f"The commit has too many mutations: over {MAX_MUTATIONS}, counting each column "
            "written and each key or range deleted."
        )


@functools.lru_cache(maxsize=1_024)
def _row_decoder(
    table: Table, columns: tuple[Column, ...]
) -> Callable[[Sequence[Message]], list[Value]]:
    decoders = [decoder(column.type) for column in columns]

    def decode(messages: Sequence[Message]) -> list[Value]:
        try:
            return list(map(operator.call, decoders, messages))
        except ValueError:
            return decode_with_care(messages)

    def decode_with_care(messages: Sequence[Message]) -> list[Value]:
        values = []
        for column, decode_value, message in zip(columns, decoders, messages, strict=False):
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
