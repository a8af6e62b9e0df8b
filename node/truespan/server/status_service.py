"""Truespan's own gRPC service, beside Spanner's on the client port, so one address serves both."""

import json
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import grpc
import msgspec

from truespan.api.status import status_of
from truespan.errors import InvalidArgument, TruespanError
from truespan.server.node import Node
from truespan.server.placement_calls import PlacementCalls, Reply
from truespan.server.time_calls import TimeCalls
from truespan.server.universe_protocol import SERVICE, Drain, Move, Nomination, Row
from truespan.spec.policy import Policy

Request = TypeVar("Request")


def add_status_service(server: grpc.aio.Server, node: Node, time: TimeCalls) -> None:
    calls = PlacementCalls(node)
    methods = {
        "Status": _handler(type(None), lambda _: node.status()),
        "SetPolicy": _handler(Policy, calls.set_policy),
        "Drain": _handler(Drain, calls.drain),
        "Locate": _handler(Row, calls.locate),
        "Move": _handler(Move, calls.move),
        "Split": _handler(Row, calls.split),
        "Time": _handler(type(None), time.now),
        "SwitchTimePrimary": _handler(Nomination, time.switch_over),
        "NameTimeSuccessor": _handler(Nomination, time.name_successor),
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, methods)])


def _handler(
    kind: type[Request], call: Callable[[Request], Awaitable[Reply]]
) -> "grpc.RpcMethodHandler[bytes, bytes]":
    async def answer(body: bytes, context: "grpc.aio.ServicerContext[Any, Any]") -> bytes:
        try:
            return json.dumps(await call(_decode(body, kind))).encode()
        except TruespanError as error:
            await context.abort(grpc.StatusCode[error.status], status_of(error).message)

    return grpc.unary_unary_rpc_method_handler(answer)


def _decode(body: bytes, kind: type[Request]) -> Request:
    try:
        return msgspec.json.decode(body or b"null", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InvalidArgument(f"This server cannot read the request: {error}") from None
