"""The errors that callers are meant to see, each with the gRPC status that it becomes.

They cross the peer network by class name and `args`, so `args` must be plain data and must be what
the constructor takes.
"""

from typing import ClassVar


class TruespanError(Exception):
    status: ClassVar[str] = "UNKNOWN"


class InvalidArgument(TruespanError):
    status = "INVALID_ARGUMENT"


class NotFound(TruespanError):
    status = "NOT_FOUND"


class AlreadyExists(TruespanError):
    status = "ALREADY_EXISTS"


class FailedPrecondition(TruespanError):
    status = "FAILED_PRECONDITION"


class OutOfRange(TruespanError):
    status = "OUT_OF_RANGE"


class ResourceExhausted(TruespanError):
    status = "RESOURCE_EXHAUSTED"


class Unauthenticated(TruespanError):
    status = "UNAUTHENTICATED"


class PermissionDenied(TruespanError):
    status = "PERMISSION_DENIED"


class Unimplemented(TruespanError):
    status = "UNIMPLEMENTED"


class Internal(TruespanError):
    status = "INTERNAL"


class DataLoss(Internal):
    """A file fails its checksum."""

    status = "DATA_LOSS"


class Unavailable(TruespanError):
    """Nothing is known to have gone wrong for good: the same call may be made again."""

    status = "UNAVAILABLE"


class Aborted(TruespanError):
    """The transaction has not committed and never will. It is safe to run it again."""

    status = "ABORTED"


class OutcomeUnknown(TruespanError):
    """The transaction may have committed. Running it again could apply it twice."""


class DiskFull(FailedPrecondition):
    """Not RESOURCE_EXHAUSTED, on which the official clients retry in silence for an hour."""


class NewerFormat(FailedPrecondition):
    """Stored or received data comes from a later release."""


def check_format(what: str, found: int, supported: int) -> None:
    if found > supported:
        raise NewerFormat(
            f"{what} has format version {found}, but this release of Truespan reads only up to "
            f"version {supported}; upgrade Truespan"
        )
