"""Streamed answers: resumed when they are cut short, and put together as rows."""

from collections.abc import Iterable, Iterator
from typing import Any

import grpc

from truespan.api.messages import Message
from truespan.client.connection import SPANNER, Connection
from truespan.errors import Aborted, Internal

Row = list[Any]
"""Values as the API sends them: strings, numbers, booleans, None, and lists of those."""


def stream(connection: Connection, method: str, request: Message, reply: Any) -> Iterator[Message]:
    """Messages are held back until one has a resume token, so that none is given twice."""

    def the_rest(channel: grpc.Channel) -> Iterator[Message]:
        send: Any = channel.unary_stream(SPANNER + method)
        call, held = send(request.SerializeToString()), []
        try:
            for message in map(reply.FromString, call):
                held.append(message)
                if token := getattr(message, "resume_token", b""):
                    request.resume_token = token
                    yield from held
                    held = []
        except grpc.RpcError as error:
            if error.code() is grpc.StatusCode.ABORTED:  # No repeat of it could succeed.
                raise Aborted(error.details()) from None
            raise
        finally:
            call.cancel()
        yield from held

    return connection.persist(the_rest)


def assemble(messages: Iterable[Message], width: int) -> Iterator[Row]:
    pending: Row = []
    is_cut = is_whole = False
    for message in messages:
        # Most values are strings, and asking for their kind would double the cost.
        values = [value.string_value or _plain(value) for value in message.values]
        if is_cut and values:
            values[0] = _joined(pending.pop(), values[0])
        pending += values
        is_cut, is_whole = message.chunked_value if values else is_cut, message.last
        ready = (len(pending) - is_cut) // width * width
        for start in range(0, ready, width):
            yield pending[start : start + width]
        del pending[:ready]
    if pending or not is_whole:
        raise Internal("the rows ended before their last message")


def _plain(value: Message) -> Any:
    match value.WhichOneof("kind"):
        case "null_value":
            return None
        case "list_value":
            return [_plain(each) for each in value.list_value.values]
        case "string_value" | "number_value" | "bool_value" as kind:
            return getattr(value, kind)
        case kind:
            raise Internal(f"a value of kind {kind} cannot be read; upgrade Truespan")


def _joined(first: Any, rest: Any) -> Any:
    """By the rules in `api/encoding/chunking.py`."""
    if isinstance(first, list) and first and rest and isinstance(first[-1], str | list):
        return [*first[:-1], _joined(first[-1], rest[0]), *rest[1:]]
    return first + rest
