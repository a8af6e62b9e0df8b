"""Rows into responses: one ResultSet, or a stream of PartialResultSets."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass

from truespan.api.chunking import Plain, cut, size_of
from truespan.api.messages import Message, spanner_pb
from truespan.api.tokens import Resume
from truespan.api.values import append_values, encode_fields, encoder
from truespan.errors import FailedPrecondition
from truespan.schema.types import Type, Value

Pages = AsyncGenerator[Sequence[Sequence[Value]], None]

MESSAGE_BYTES = 1 << 20
MAX_UNARY_BYTES = 10 << 20
_VALUES_PER_TURN = 2000
"""A large result lets the event loop turn this often, so that it costs no lease."""


@dataclass(slots=True)
class Result:
    """What a statement gives. A query does its work as `pages` is consumed."""

    columns: Sequence[tuple[str, Type]]
    pages: Pages
    undeclared_parameters: Sequence[tuple[str, Type]] = ()
    rows_changed: int | None = None


Responder = Callable[[Result, Message, Resume], AsyncGenerator[Message, None]]
"""`at_once` or `in_parts`."""


async def no_pages() -> Pages:
    return
    yield


async def result_set(result: Result, position: int = 0) -> Message:
    message = spanner_pb.ResultSet()
    _describe(message.metadata, result)
    size = 0
    async with contextlib.aclosing(_plain_pages(result, position)) as pages:
        async for page in pages:
            for row in page:
                if (size := size + size_of(row)) > MAX_UNARY_BYTES:
                    raise FailedPrecondition(
                        f"The result is over {MAX_UNARY_BYTES >> 20} MiB. Use StreamingRead or "
                        "ExecuteStreamingSql."
                    )
                append_values(message.rows.add().values, row)
    _count(message, result)
    return message


async def at_once(
    result: Result, _request: Message, start: Resume
) -> AsyncGenerator[Message, None]:
    yield await result_set(result, start.position)


async def in_parts(
    result: Result, request: Message, start: Resume
) -> AsyncGenerator[Message, None]:
    """A message that ends where a row ends carries a resume token, unless it is the last."""
    position = start.position
    message = spanner_pb.PartialResultSet()
    _describe(message.metadata, result)
    room = MESSAGE_BYTES
    async with contextlib.aclosing(_plain_pages(result, position)) as pages:
        async for page in pages:
            for row in page:
                size = sum(map(size_of, row))
                if size > room and room < MESSAGE_BYTES:
                    message.resume_token = Resume(start.anchor, position).encode(request)
                    yield message
                    message, room = spanner_pb.PartialResultSet(), MESSAGE_BYTES
                while size > room:
                    row = _fill(message, row)
                    size = sum(map(size_of, row))
                    if not row:
                        room = 0  # The next row sends this message, with a token.
                        break
                    yield message
                    message = spanner_pb.PartialResultSet()
                append_values(message.values, row)
                room -= size
                position += 1
    _count(message, result)
    message.last = True
    yield message


def _fill(message: Message, row: list[Plain]) -> list[Plain]:
    """Puts as much of `row` as fits in an empty message, and returns the rest."""
    room = MESSAGE_BYTES
    for index, value in enumerate(row):
        if (size := size_of(value)) > room:
            first, rest = cut(value, room)
            append_values(message.values, [*row[:index], first])
            message.chunked_value = rest is not None
            return row[index + 1 :] if rest is None else [rest, *row[index + 1 :]]
        room -= size
    raise AssertionError("the row fits")


async def _plain_pages(result: Result, skip: int) -> AsyncGenerator[list[list[Plain]], None]:
    encoders = [encoder(type_) for _, type_ in result.columns]
    step = max(1, _VALUES_PER_TURN // max(1, len(encoders)))
    since_turn = 0
    async with contextlib.aclosing(result.pages) as pages:
        async for page in pages:
            for start in range(min(skip, len(page)), len(page), step):
                yield [
                    [None if v is None else e(v) for e, v in zip(encoders, row, strict=True)]
                    for row in page[start : start + step]
                ]
                if (since_turn := since_turn + min(step, len(page) - start)) >= step:
                    since_turn = 0
                    await asyncio.sleep(0)
            skip = max(0, skip - len(page))


def _describe(metadata: Message, result: Result) -> None:
    encode_fields(metadata.row_type, result.columns)
    if result.undeclared_parameters:
        encode_fields(metadata.undeclared_parameters, result.undeclared_parameters)


def _count(message: Message, result: Result) -> None:
    if result.rows_changed is not None:
        message.stats.row_count_exact = result.rows_changed
