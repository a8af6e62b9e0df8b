"""Truespan's own gRPC service, beside Spanner's on the client port, so one address serves both.

The request is empty and the reply is the status as JSON, which may gain fields in any release.
"""

import json
from collections.abc import Awaitable, Callable
from typing import Any

import grpc

_SERVICE = "truespan.v1.Universe"
_METHOD = "Status"
PATH = f"/{_SERVICE}/{_METHOD}"


def add_status_service(
    server: grpc.aio.Server, status: Callable[[], Awaitable[dict[str, Any]]]
) -> None:
    async def answer(_request: bytes, _context: object) -> bytes:
        return json.dumps(await status()).encode()

    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        _METHOD: grpc.unary_unary_rpc_method_handler(answer)
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(_SERVICE, methods)])
