"""Carries a call to the gateway that holds its read-write transaction.

Clients spread one transaction's calls over their connections, and so over servers. A stream is
pulled a message at a time, so the client's pace reaches the scan through both servers.
"""

import asyncio
import secrets
from collections.abc import AsyncGenerator, Callable
from typing import Any

import msgspec

from truespan.api.data.held import IDLE_S
from truespan.api.messages import Message, spanner_pb
from truespan.api.recent import Recent
from truespan.errors import Aborted, check_format
from truespan.runtime.rpc import Method, Rpc, ServerId

_FORMAT = 1
_MAX_PARKED = 256

Responses = AsyncGenerator[Message, None]


class _Call(msgspec.Struct, array_like=True):
    format: int
    method: str
    request: bytes


class _Answer(msgspec.Struct, array_like=True):
    response: bytes
    rest: bytes | None
    """What to ask for the next message with. It works once, so none is skipped or repeated."""


_CALL = Method("api.call", _Call, _Answer)
_NEXT = Method("api.next", bytes, _Answer)


class Forwarding:
    def __init__(self, rpc: Rpc, serve: Callable[[str, bytes], Responses]) -> None:
        self._rpc = rpc
        self._serve = serve
        self._parked: Recent[bytes, Responses] = Recent(_MAX_PARKED)
        rpc.serve(_CALL, self._on_call)
        rpc.serve(_NEXT, self._on_next)

    async def call(
        self, home: ServerId, method: str, request: Message, response_class: Any
    ) -> Responses:
        answer = await self._rpc.call(
            home, _CALL, _Call(_FORMAT, method, request.SerializeToString())
        )
        yield response_class.FromString(answer.response)
        while answer.rest is not None:
            answer = await self._rpc.call(home, _NEXT, answer.rest)
            yield response_class.FromString(answer.response)

    async def _on_call(self, call: _Call) -> _Answer:
        check_format("A forwarded call", call.format, _FORMAT)
        return await self._advance(self._serve(call.method, call.request))

    async def _on_next(self, rest: bytes) -> _Answer:
        if (responses := self._parked.pop(rest)) is None:
            raise Aborted("Transaction was aborted: one of its streams was left unread")
        return await self._advance(responses)

    async def _advance(self, responses: Responses) -> _Answer:
        response = await anext(responses)
        if not isinstance(response, spanner_pb.PartialResultSet) or response.last:
            await responses.aclose()
            return _Answer(response.SerializeToString(), None)
        # The event loop closes a stream that is dropped from here.
        self._parked.put(rest := secrets.token_bytes(16), responses)
        asyncio.get_running_loop().call_later(IDLE_S, self._parked.pop, rest)
        return _Answer(response.SerializeToString(), rest)
