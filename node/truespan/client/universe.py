"""Calls Truespan's own gRPC service, for the command line and the operator. Every call blocks."""

import contextlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import grpc
import msgspec

from truespan import errors
from truespan.client.endpoints import NOT_LISTENING, access_to
from truespan.errors import InvalidArgument, TruespanError, Unavailable
from truespan.server.universe_protocol import SERVICE, Drain, Move, Nomination, Row
from truespan.spec.policy import Policy

_REFUSALS = {
    error.status: error
    for error in (
        InvalidArgument,
        errors.NotFound,
        errors.FailedPrecondition,
        errors.PermissionDenied,
        errors.Unauthenticated,
    )
}


@dataclass(frozen=True)
class UniverseClient:
    """Any server will do. A call that is refused raises its reason, and any other `Unavailable`.

    After `Unavailable` a change may or may not have been made. Each is safe to ask for again.
    """

    endpoint: str
    timeout_s: float = 5

    def status(self) -> dict[str, Any]:
        return self._call("Status", None)

    def overview(self) -> dict[str, Any]:
        """What the console draws."""
        return self._call("Overview", None)

    def set_policy(self, policy: Policy) -> int:
        """Status speaks of this policy once `placement.roster_version` reaches the result."""
        return int(self._call("SetPolicy", policy)["roster_version"])

    def drain(self, server: str, draining: bool = True) -> int:
        return int(self._call("Drain", Drain(server, draining))["roster_version"])

    def locate(self, row: Row) -> dict[str, Any]:
        return self._call("Locate", row)

    def move(self, move: Move) -> None:
        self._call("Move", move)

    def split(self, row: Row) -> None:
        self._call("Split", row)

    def time(self) -> dict[str, Any]:
        return self._call("Time", None)

    def switch_time_primary(self, server: str | None) -> dict[str, Any]:
        return self._call("SwitchTimePrimary", Nomination(server))

    def name_time_successor(self, server: str) -> dict[str, Any]:
        return self._call("NameTimeSuccessor", Nomination(server))

    def _call(self, method: str, request: msgspec.Struct | None) -> dict[str, Any]:
        try:
            body = b"" if request is None else msgspec.json.encode(request)
        except UnicodeEncodeError as error:
            raise InvalidArgument(f"{error.object!r} is not valid UTF-8") from None
        with access_to(self.endpoint).channel(self.endpoint) as channel:
            ask: grpc.UnaryUnaryMultiCallable[bytes, bytes]
            ask = channel.unary_unary(f"/{SERVICE}/{method}")
            try:
                reply: dict[str, Any] = json.loads(ask(body, timeout=self.timeout_s))
            except grpc.RpcError as error:
                raise self._failure(method, error) from None
        return reply

    def _failure(self, method: str, error: grpc.RpcError) -> TruespanError:
        details = " ".join((error.details() or "").split())
        if refusal := _REFUSALS.get(error.code().name):
            return refusal(details)
        if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
            details = f"no answer in {self.timeout_s:g} s"
        elif "Connection refused" in details:
            details = NOT_LISTENING
        elif error.code() is grpc.StatusCode.UNIMPLEMENTED or "failed to connect" in details:
            details = (
                "is that a spanserver's client port? With TLS, --tls-dir must hold a certificate "
                f"of its universe ({details.rpartition(': ')[2]})"
            )
        what = "no status from" if method == "Status" else f"{method} failed at"
        return Unavailable(f"{what} {self.endpoint}: {details}")


def first_answering(endpoints: Sequence[str]) -> str:
    """The last is not asked, so that its caller gets its error."""
    for endpoint in endpoints[:-1]:
        with contextlib.suppress(Unavailable):
            UniverseClient(endpoint).time()
            return endpoint
    return endpoints[-1]
