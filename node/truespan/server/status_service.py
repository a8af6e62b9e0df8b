"""Truespan's own gRPC service, beside Spanner's on the client port, so one address serves both."""

import json
from collections.abc import Awaitable, Callable
from typing import TypeVar

import msgspec

from truespan.api.dispatch import Dispatcher
from truespan.console.overview import Overview
from truespan.errors import InvalidArgument
from truespan.server.node import Node
from truespan.server.placement_calls import PlacementCalls, Reply
from truespan.server.time_calls import TimeCalls
from truespan.server.universe_protocol import SERVICE, Drain, Move, Nomination, Row
from truespan.spec.policy import Policy

Request = TypeVar("Request")


def add_status_service(
    dispatcher: Dispatcher, node: Node, time: TimeCalls, overview: Overview
) -> None:
    calls = PlacementCalls(node)
    methods = {
        "Status": _handler(type(None), lambda _: node.status()),
        "Overview": _handler(type(None), overview.current),
        "SetPolicy": _handler(Policy, calls.set_policy),
        "Drain": _handler(Drain, calls.drain),
        "Locate": _handler(Row, calls.locate),
        "Move": _handler(Move, calls.move),
        "Split": _handler(Row, calls.split),
        "Time": _handler(type(None), time.now),
        "SwitchTimePrimary": _handler(Nomination, time.switch_over),
        "NameTimeSuccessor": _handler(Nomination, time.name_successor),
    }
    for method, handler in methods.items():
        dispatcher.plain(SERVICE, method, handler)


def _handler(
    kind: type[Request], call: Callable[[Request], Awaitable[Reply]]
) -> Callable[[bytes], Awaitable[bytes]]:
    async def answer(body: bytes) -> bytes:
        return json.dumps(await call(_decode(body, kind))).encode()

    return answer


def _decode(body: bytes, kind: type[Request]) -> Request:
    try:
        return msgspec.json.decode(body or b"null", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InvalidArgument(f"This server cannot read the request: {error}") from None
