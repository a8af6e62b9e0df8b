"""`truespan status`: one server's view of its universe."""

import json
from collections.abc import Iterable
from typing import Any

import grpc

from truespan.errors import InvalidArgument, Unavailable
from truespan.runtime.tcp import split_address
from truespan.server.status_service import PATH

_TIMEOUT_S = 5
_CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # Otherwise a channel inherits the reconnection backoff of an earlier one that failed.
    ("grpc.use_local_subchannel_pool", 1),
]


def print_status(endpoint: str, as_json: bool) -> None:
    status = fetch_status(endpoint)
    print(json.dumps(status, indent=2) if as_json else _describe(status))


def fetch_status(endpoint: str) -> dict[str, Any]:
    try:
        if "/" in split_address(endpoint)[0]:
            raise ValueError(f"{endpoint!r} is a URL; give HOST:PORT")
    except ValueError as error:
        raise InvalidArgument(f"the endpoint {error}") from None
    with grpc.insecure_channel(endpoint, _CHANNEL_OPTIONS) as channel:
        ask: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(PATH)
        try:
            reply = ask(b"", timeout=_TIMEOUT_S)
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


def _describe(status: dict[str, Any]) -> str:
    servers, groups, time = status["servers"], status["groups"], status["time"]
    live = {server["name"] for server in servers if server["live"]}
    verdict = "ready" if status["ready"] else f"not ready ({status['reason']})"

    def server_row(server: dict[str, Any]) -> list[object]:
        state = "live" if server["live"] else "down"
        leads = sum(group["leader"] == server["name"] for group in groups)
        addresses = (server[field] for field in ("endpoint", "http", "pid"))
        return [server["name"], server["zone"], state, *addresses, leads]

    def replica_text(replica: dict[str, Any]) -> str:
        notes = [] if replica["type"] == "read-write" else [replica["type"]]
        notes += [] if replica["server"] in live else ["down"]
        return f"{replica['server']}" + (f" ({', '.join(notes)})" if notes else "")

    sections = [
        f"{verdict}: {len(live)} of {len(servers)} servers live\n"
        f"time primary: {time['primary'] or 'none'}, epoch {time['epoch']}",
        _table("SERVER ZONE STATE ENDPOINT HTTP PID LEADS", map(server_row, servers)),
        _table(
            "GROUP LEADER REPLICAS",
            ([g["id"], g["leader"], ", ".join(map(replica_text, g["replicas"]))] for g in groups),
        ),
    ]
    return "\n\n".join(sections)


def _table(headings: str, rows: Iterable[list[object]]) -> str:
    """Plain columns, as kubectl prints them: no cell is cut or wrapped, so grep and awk work."""
    cells = [headings.split(), *(["-" if c is None else str(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
