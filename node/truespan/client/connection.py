"""Calls to a universe that outlast the death of a server. Every call blocks."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

import grpc
import msgspec
from google.protobuf.wrappers_pb2 import BytesValue

from truespan import errors
from truespan.api.lifecycle_protocol import SERVICE, Plain
from truespan.api.names import DEFAULT_INSTANCE
from truespan.client.endpoints import NOT_LISTENING, access_to
from truespan.errors import InvalidArgument, TruespanError, Unavailable

T = TypeVar("T")

SPANNER = "/google.spanner.v1.Spanner/"
DATABASES = "/google.spanner.admin.database.v1.DatabaseAdmin/"
GET_OPERATION = "/google.longrunning.Operations/GetOperation"

PATIENCE_S = 120.0
_FIRST_CALL_S = 10.0
_PAUSE_S = 0.25
_PASSING = {"UNAVAILABLE", "ABORTED", "UNKNOWN", "DEADLINE_EXCEEDED", "CANCELLED"}
_BUSY = "RESOURCE_EXHAUSTED"
_REFUSALS = {
    error.status: error
    for error in TruespanError.__subclasses__()
    if error.__module__ == errors.__name__
}
# A stream has no deadline, so only pings can tell a frozen server from a slow read.
_OPTIONS = (
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # Left alone, gRPC widens its window until it buffers whatever a fast server sends.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 8 << 20),
)


def database_path(database: str) -> str:
    """A short name is that of a database of the default instance."""
    return database if "/" in database else f"{DEFAULT_INSTANCE}/databases/{database}"


def error_of(status: str, message: str) -> TruespanError:
    return _REFUSALS.get(status, Unavailable if status in _PASSING else TruespanError)(message)


def has_succeeded(operation: Any) -> bool:
    """False while it runs. If it has failed, this raises its error."""
    if operation.HasField("error"):
        status = next(c.name for c in grpc.StatusCode if c.value[0] == operation.error.code)
        raise error_of(status, operation.error.message)
    return bool(operation.done)


class Connection:
    """A call that fails for a passing reason is repeated, so each must be safe to repeat."""

    def __init__(self, endpoints: Sequence[str], patience_s: float = PATIENCE_S) -> None:
        self._endpoints = endpoints
        self._channels = [access_to(each).channel(each, *_OPTIONS) for each in endpoints]
        self._patience_s = patience_s
        self._turn = 0
        self._has_answered = False
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        for channel in self._channels:
            channel.close()

    def ask(self, method: str, request: Plain, reply: type[T]) -> T:
        """A call of `truespan.v1.Databases`."""
        try:
            wrapped = BytesValue(value=msgspec.json.encode(request))
        except UnicodeEncodeError as error:
            raise InvalidArgument(f"{error.object!r} is not valid UTF-8") from None
        answer = BytesValue.FromString(self.call(f"/{SERVICE}/{method}", wrapped))
        try:
            return msgspec.json.decode(answer.value, type=reply)
        except msgspec.ValidationError as error:
            raise errors.NewerFormat(
                f"the server's answer to {method} is of a later release ({error}); upgrade Truespan"
            ) from None

    def call(self, path: str, request: Any, patience_s: float | None = None) -> bytes:
        payload = request.SerializeToString()
        patience_s = self._patience_s if patience_s is None else patience_s

        def once(channel: grpc.Channel) -> Iterator[bytes]:
            timeout_s = max(patience_s, _FIRST_CALL_S) if self._has_answered else _FIRST_CALL_S
            send: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(path)
            yield send(payload, timeout=timeout_s)

        [answer] = self.persist(once, patience_s)
        return answer

    def persist(
        self, attempt: Callable[[grpc.Channel], Iterator[T]], patience_s: float | None = None
    ) -> Iterator[T]:
        """What `attempt` yields. It is run again, on the next server, whenever it is cut short."""
        patience_s = self._patience_s if patience_s is None else patience_s
        give_up_s, failures = None, 0
        while True:
            turn = self._turn
            try:
                for item in attempt(self._channels[turn]):
                    self._has_answered, give_up_s = True, None
                    yield item
                return
            except grpc.RpcError as error:
                code, details = error.code().name, " ".join((error.details() or "").split())
            self._has_answered |= code not in _PASSING
            if code not in _PASSING and code != _BUSY:
                raise error_of(code, details)
            self._turn, failures = (turn + 1) % len(self._channels), failures + 1
            give_up_s = give_up_s or time.monotonic() + patience_s
            # An address that has never answered is more likely a mistake than an outage.
            is_mistake = not self._has_answered and failures >= len(self._channels)
            if is_mistake or time.monotonic() >= give_up_s or self._closed.wait(_PAUSE_S):
                if "Connection refused" in details:
                    details = NOT_LISTENING
                elif is_mistake and "failed to connect" in details:
                    cause = details.rpartition(": ")[2]
                    details = f"is it a client port, and is --tls-dir right for it? ({cause})"
                raise Unavailable(f"no answer from {self._endpoints[turn]}: {details}")


def async_channel(endpoint: str) -> grpc.aio.Channel:
    return access_to(endpoint).async_channel(endpoint, *_OPTIONS)
