"""`truespan status`: one server's view of its universe."""

import json
from typing import Any

import grpc

from truespan.errors import InvalidArgument, Unavailable
from truespan.runtime.tcp import split_address
from truespan.server.status_service import METHOD, SERVICE

_TIMEOUT_S = 5
_CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # Otherwise a channel inherits the reconnection backoff of an earlier one that failed.
    ("grpc.use_local_subchannel_pool", 1),
]


def fetch_status(endpoint: str) -> dict[str, Any]:
    try:
        if "/" in split_address(endpoint)[0]:
            raise ValueError(f"{endpoint!r} is a URL; give HOST:PORT")
    except ValueError as error:
        raise InvalidArgument(f"the endpoint {error}") from None
    with grpc.insecure_channel(endpoint, _CHANNEL_OPTIONS) as channel:
        try:
            reply: bytes = channel.unary_unary(f"/{SERVICE}/{METHOD}")(b"", timeout=_TIMEOUT_S)
        except grpc.RpcError as error:
            raise Unavailable(f"no status from {endpoint}: {_cause(error)}") from None
    status: dict[str, Any] = json.loads(reply)
    return status


def _cause(error: grpc.RpcError) -> str:
    details = error.details() or ""
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return f"no answer in {_TIMEOUT_S} s"
    if "Connection refused" in details:
        return "nothing is listening there; is the universe up?"
    if error.code() is grpc.StatusCode.UNIMPLEMENTED or "failed to connect" in details:
        return f"is that a spanserver's client port? ({details.rpartition(': ')[2]})"
    return " ".join(details.split())
