"""Rows into responses: one ResultSet, or a stream of PartialResultSets."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from truespan.api.aside import TURN_BYTES, aside
from truespan.api.data.tokens import Resume, resume_fingerprint
from truespan.api.encoding.chunking import Plain, cut, size_of
from truespan.api.encoding.packing import Packer, packer_for
from truespan.api.encoding.values import append_values, encode_fields, encoder
from truespan.api.messages import Message, spanner_pb
from truespan.errors import FailedPrecondition
from truespan.schema.types import Type, Value

Row = Sequence[Value]
Pages = AsyncGenerator[Sequence[Row], None]

MESSAGE_BYTES = 1 << 20
MAX_UNARY_BYTES = 10 << 20
_ELEMENT_BYTES = 16


class Rows(Protocol):
    def pages(self) -> Pages: ...

    def position_after(self, rows: int) -> bytes | None:
        """Where to resume after the first `rows`, which reach at least to the latest page.

        None if another run would give other rows, so that a client must start again.
        """


class RowsAtHand:
    def __init__(self, rows: Sequence[Row] = (), position: bytes = b"") -> None:
        self._rows = rows
        self._skipped = int.from_bytes(position)

    async def pages(self) -> Pages:
        yield self._rows[self._skipped :]

    def position_after(self, rows: int) -> bytes:
        return (self._skipped + rows).to_bytes(8)


@dataclass(slots=True)
class Result:
    """What a statement gives. A query does its work as its rows are taken."""

    columns: Sequence[tuple[str, Type]]
    rows: Rows
    undeclared_parameters: Sequence[tuple[str, Type]] = ()
    fill_stats: Callable[[Message], None] | None = None
    """Called on the ResultSetStats once the rows have ended."""
    has_written: bool = False


class _Packed(NamedTuple):
    """Some rows, as bytes for their message to parse."""

    data: bytes
    rows: int


_Piece = tuple[list[Plain] | _Packed, int]
"""One row or several, with the size."""

Responder = Callable[[Result, Message, int], AsyncGenerator[Message, None]]
"""`at_once` or `in_parts`. It is given the request, and the anchor of its resume tokens."""


async def result_set(result: Result) -> Message:
    message = spanner_pb.ResultSet()
    describe(message.metadata, result)
    total = 0
    async with contextlib.aclosing(_encoded(result, Packer.as_rows)) as batches:
        async for batch in batches:
            for row, size in batch:
                if (total := total + size) > MAX_UNARY_BYTES:
                    raise FailedPrecondition(
                        f"The result is over {MAX_UNARY_BYTES >> 20} MiB. Use StreamingRead or "
                        "ExecuteStreamingSql."
                    )
                if isinstance(row, _Packed):
                    message.MergeFromString(row.data)
                else:
                    await aside(size, append_values, message.rows.add().values, row)
    if result.fill_stats:
        result.fill_stats(message.stats)
    return message


async def at_once(result: Result, _request: Message, _anchor: int) -> AsyncGenerator[Message, None]:
    yield await result_set(result)


async def in_parts(result: Result, request: Message, anchor: int) -> AsyncGenerator[Message, None]:
    """A message that ends where a row ends carries a resume token, unless it is the last.

    No row is read until the client has taken the message before it.
    """
    issued_for = b""
    message = spanner_pb.PartialResultSet()
    describe(message.metadata, result)
    room, rows_sent = MESSAGE_BYTES, 0
    async with contextlib.aclosing(_encoded(result, Packer.as_values)) as batches:
        async for batch in batches:
            for row, size in batch:
                if size > room and room < MESSAGE_BYTES:
                    if (position := result.rows.position_after(rows_sent)) is not None:
                        issued_for = issued_for or resume_fingerprint(request)
                        message.resume_token = Resume(anchor, position).encode(issued_for)
                    yield message
                    message, room = spanner_pb.PartialResultSet(), MESSAGE_BYTES
                if isinstance(row, _Packed):
                    message.MergeFromString(row.data)
                    room, rows_sent = room - size, rows_sent + row.rows
                    continue
                while size > room:
                    row, size = await aside(size, _fill, message, row)
                    if not row:
                        room = 0  # The next row sends this message, with a token.
                        break
                    yield message
                    message = spanner_pb.PartialResultSet()
                if size > TURN_BYTES:
                    await aside(size, append_values, message.values, row)
                else:
                    append_values(message.values, row)
                room -= size
                rows_sent += 1
    if result.fill_stats:
        result.fill_stats(message.stats)
    message.last = True
    yield message


def describe(metadata: Message, result: Result) -> None:
    metadata.MergeFromString(_row_type(tuple(result.columns)))
    if result.undeclared_parameters:
        encode_fields(metadata.undeclared_parameters, result.undeclared_parameters)


@functools.lru_cache(maxsize=1_024)
def _row_type(columns: tuple[tuple[str, Type], ...]) -> bytes:
    encode_fields((metadata := spanner_pb.ResultSetMetadata()).row_type, columns)
    return bytes(metadata.SerializeToString())


def _fill(message: Message, row: list[Plain]) -> tuple[list[Plain], int]:
    """Puts as much of `row` as fits in an empty message. Returns the rest, and its size."""
    room = MESSAGE_BYTES
    for index, value in enumerate(row):
        if (size := size_of(value)) > room:
            first, rest = cut(value, room)
            append_values(message.values, [*row[:index], first])
            message.chunked_value = rest is not None
            left = row[index + 1 :] if rest is None else [rest, *row[index + 1 :]]
            return left, sum(map(size_of, left))
        room -= size
    raise AssertionError("the row fits")


async def _encoded(
    result: Result, pack: Callable[[Packer, Sequence[Row]], bytes]
) -> AsyncGenerator[list[_Piece], None]:
    """A turn of the loop's worth at a time, and never of two pages."""
    packer, since_turn = packer_for(tuple(result.columns)), 0
    async with contextlib.aclosing(result.rows.pages()) as pages:
        async for page in pages:
            for rows, can_pack in _slices(packer, page):
                if since_turn > TURN_BYTES:
                    since_turn = 0
                    await asyncio.sleep(0)
                if packer and can_pack:
                    since_turn += len(data := pack(packer, rows))
                    yield [(_Packed(data, len(rows)), len(data))]
                    continue
                async with contextlib.aclosing(_one_by_one(result, rows)) as batches:
                    async for batch in batches:
                        since_turn += sum(size for _, size in batch)
                        yield batch


def _slices(packer: Packer | None, page: Sequence[Row]) -> list[tuple[Sequence[Row], bool]]:
    """Each with whether it is small enough to pack."""
    if packer is None or not page:
        return [(page, False)]
    limit_bytes = MESSAGE_BYTES // 4
    if (size := packer.rough_bytes(page)) <= limit_bytes:
        return [(page, True)]
    count = max(1, len(page) * limit_bytes // size // 2)
    slices = (page[at : at + count] for at in range(0, len(page), count))
    return [(rows, packer.rough_bytes(rows) <= limit_bytes) for rows in slices]


async def _one_by_one(result: Result, rows: Sequence[Row]) -> AsyncGenerator[list[_Piece], None]:
    encoders = [encoder(type_) for _, type_ in result.columns]
    nested = [(at, t) for at, (_, t) in enumerate(result.columns) if t.element or t.fields]

    def encode(row: Row) -> _Piece:
        plain = [None if v is None else e(v) for e, v in zip(encoders, row, strict=True)]
        return plain, sum(map(size_of, plain))

    batch: list[_Piece] = []
    since_turn = 0
    for row in rows:
        elements = sum(_elements(row[at], type_) for at, type_ in nested)
        batch.append(await aside(elements * _ELEMENT_BYTES, encode, row))
        if (since_turn := since_turn + batch[-1][1]) > TURN_BYTES:
            yield batch
            batch, since_turn = [], 0
            await asyncio.sleep(0)
    yield batch


def _elements(value: Value, type_: Type) -> int:
    """Roughly how many values it holds. The count stops once they are clearly many."""
    if value is None or not (type_.element or type_.fields):
        return 1
    if type_.element is None:
        return sum(_elements(each, t) for each, (_, t) in zip(value, type_.fields, strict=True))
    if not type_.element.fields or len(value) * _ELEMENT_BYTES > TURN_BYTES:
        return len(value)
    return sum(_elements(each, type_.element) for each in value)
