"""Errors as clients need them: a code, a message, and the details that drive their retries."""

import base64

from google.protobuf.duration_pb2 import Duration
from google.rpc import error_details_pb2, status_pb2  # type: ignore[import-untyped]

from truespan.api.messages import Message
from truespan.errors import Aborted, NotFound, ResourceExhausted, TruespanError
from truespan.runtime.clock import MILLISECOND_NS
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transport.headers import STATUS_CODES, ending

_RETRY_DELAY = Duration(nanos=5 * MILLISECOND_NS)
"""Short, since wound-wait makes a retry queue behind its elder. With none, clients wait seconds."""
_OVERLOADED_DELAY = Duration(nanos=250 * MILLISECOND_NS)
_MAX_MESSAGE_BYTES = 1200
"""The message travels three times, once percent-encoded, and clients drop trailers over 8 KiB."""


class Overloaded(ResourceExhausted):
    """The call was not begun."""


class SessionNotFound(NotFound):
    def __str__(self) -> str:
        return f"Session not found: {self.args[0]}"


class InstanceNotFound(NotFound):
    def __str__(self) -> str:
        return f"Instance not found: {self.args[0]}"


_RESOURCE_TYPES: dict[type[TruespanError], str] = {
    SessionNotFound: "google.spanner.v1.Session",
    DatabaseNotFound: "google.spanner.admin.database.v1.Database",
    InstanceNotFound: "google.spanner.admin.instance.v1.Instance",
}


def _details(error: TruespanError, text: str) -> list[Message]:
    if isinstance(error, Aborted):
        return [error_details_pb2.RetryInfo(retry_delay=_RETRY_DELAY)]
    if isinstance(error, Overloaded):
        retry = error_details_pb2.RetryInfo(retry_delay=_OVERLOADED_DELAY)
        return [error_details_pb2.LocalizedMessage(locale="en-US", message=text), retry]
    if resource_type := _RESOURCE_TYPES.get(type(error)):
        url = f"type.googleapis.com/{resource_type}"
        return [error_details_pb2.ResourceInfo(resource_type=url, resource_name=error.args[0])]
    # Python's DB-API driver makes its exceptions from the details alone.
    return [error_details_pb2.LocalizedMessage(locale="en-US", message=text)]


def status_of(error: TruespanError) -> Message:
    text = str(error).encode(errors="replace")
    if len(text) > _MAX_MESSAGE_BYTES:
        text = text[:_MAX_MESSAGE_BYTES] + b"..."
    code = STATUS_CODES[error.status]
    status = status_pb2.Status(code=code, message=text.decode(errors="ignore"))
    for detail in _details(error, status.message):
        status.details.add().Pack(detail)
    return status


def trailers_of(error: TruespanError) -> bytes:
    """Some clients look for a detail in the status, and others in a trailer of its own."""
    status = status_of(error)
    own = (
        (f"{detail.TypeName().lower()}-bin", detail.value)
        for detail in status.details
        if not detail.Is(error_details_pb2.LocalizedMessage.DESCRIPTOR)
    )
    binary = [("grpc-status-details-bin", status.SerializeToString()), *own]
    encoded = [(name, base64.b64encode(value).rstrip(b"=")) for name, value in binary]
    return ending(error.status, status.message, encoded)
