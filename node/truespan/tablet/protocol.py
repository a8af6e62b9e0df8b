"""The calls between gateways and group leaders. Each is safe to repeat."""

import enum
import struct
from collections.abc import Awaitable, Callable
from random import Random
from typing import Protocol, Self, TypeVar

from truespan.errors import Aborted, OutcomeUnknown, TruespanError, Unavailable
from truespan.paxos.messages import Position
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.packed import Packed
from truespan.runtime.rpc import Method, Notice, ServerId
from truespan.storage.spans import Span
from truespan.tablet.writes import ExpectationFailed, Row, Write

MAX_TRANSACTION_NS = 3_600 * SECOND_NS
OUTCOME_RETENTION_NS = MAX_TRANSACTION_NS + 900 * SECOND_NS

_TRANSACTION_KEY = struct.Struct(">Q8s")
TRANSACTION_KEY_BYTES = _TRANSACTION_KEY.size


class NotLeader(Unavailable):
    """`hint` is who this server believes leads the group, which may be itself before long."""

    def __init__(self, hint: ServerId | None = None) -> None:
        super().__init__(hint)
        self.hint = hint


class StaleCatalog(Aborted):
    """The database's schema or placement changed after the gateway last read it."""


class Transaction(Packed):
    key: bytes
    """Unique, and sorts by when the transaction began, so that old outcomes form one range."""
    age_ns: int
    """When its first attempt began. The older of two transactions wins a conflict."""
    gateway: ServerId

    @classmethod
    def begin(cls, gateway: ServerId, now_ns: int, random: Random, age_ns: int | None) -> Self:
        key = _TRANSACTION_KEY.pack(now_ns, random.randbytes(8))
        return cls(key, min(now_ns, age_ns or now_ns), gateway)

    @property
    def began_ns(self) -> int:
        return int.from_bytes(self.key[:8])


class Guard(Packed):
    """A request is refused if the group's charter for the database has a later epoch.

    The charter is read under the same rules as the request's own keys, so a transaction that
    changes it is ordered against every other.
    """

    database: int
    epoch: int
    since: int = 0
    """The epoch in which the group last took on keys. A replica before it lacks their past."""


class Ticket(Packed):
    """Names one unbroken hold of a transaction's locks at one leader."""

    ballot: int
    number: int


class Verdict(enum.IntEnum):
    COMMITTED = 0
    ABORTED = 1
    STALE_CATALOG = 2
    EXPECTATION_FAILED = 3
    FORGOTTEN = 4
    """It began so long ago that its outcome is no longer kept."""
    PREPARED = 5
    """This group is a participant. The decision is another's."""


class Outcome(Packed):
    verdict: Verdict
    timestamp_ns: int = 0
    reason: str = ""
    failed_write: int = 0

    @classmethod
    def of_failure(cls, error: Aborted | ExpectationFailed) -> Self:
        if isinstance(error, ExpectationFailed):
            return cls(Verdict.EXPECTATION_FAILED, failed_write=error.index)
        verdict = Verdict.STALE_CATALOG if isinstance(error, StaleCatalog) else Verdict.ABORTED
        return cls(verdict, reason=str(error))

    @classmethod
    def of_decision(cls, timestamp_ns: int | None) -> Self:
        if timestamp_ns is None:
            return cls(Verdict.ABORTED, reason="Transaction was aborted")
        return cls(Verdict.COMMITTED, timestamp_ns)

    def error(self) -> TruespanError:
        match self.verdict:
            case Verdict.ABORTED:
                return Aborted(self.reason)
            case Verdict.STALE_CATALOG:
                return StaleCatalog(self.reason)
            case Verdict.EXPECTATION_FAILED:
                return ExpectationFailed(self.failed_write)
        return OutcomeUnknown("The transaction's outcome is no longer known")


class GroupRequest(Packed):
    group: int


class Fragment(Packed):
    """Part of a query, to run on a page's rows where they are. Only the evaluator can read it."""

    program: bytes
    arguments: bytes
    max_results: int | None = None


class Output(Packed):
    rows_read: int
    """The first so many of the page."""
    results: int
    data: bytes


Evaluator = Callable[[Fragment, list[Row]], Awaitable[Output | None]]
"""It gives None for a program from a later release, and then the rows are sent as they are."""


class SnapshotRead(GroupRequest):
    guard: Guard | None
    spans: list[Span]
    max_rows: int
    timestamp_ns: int
    any_replica: bool = False
    fragment: Fragment | None = None


class LockingRead(GroupRequest):
    guard: Guard | None
    spans: list[Span]
    max_rows: int
    transaction: Transaction
    ticket: Ticket | None
    exclusive: bool = False


class Page(Packed):
    rows: list[Row]
    resume_key: bytes | None
    ticket: Ticket | None = None
    applied: Position | None = None
    """In answer to a snapshot read of no rows: a replica that is this far can serve it."""
    output: Output | None = None
    """What a fragment made of the rows, which are then left out."""


class WriteRequest(GroupRequest):
    guard: Guard | None
    transaction: Transaction
    ticket: Ticket | None
    writes: list[Write]


class PrepareRequest(WriteRequest):
    coordinator: int


class CommitRequest(WriteRequest):
    """With no participants, this is the whole of a commit."""

    participants: tuple[int, ...] = ()
    prepared_ns: int = 0
    refusal: Outcome | None = None
    """A participant's. It is the outcome only if the transaction still holds its locks."""


class FinishRequest(GroupRequest):
    """The decision, for a participant; or a rollback. No timestamp means abort."""

    key: bytes
    timestamp_ns: int | None = None


class ResolveRequest(GroupRequest):
    """Asks for the outcome, and makes it an abort if there is none yet."""

    transaction: Transaction


class PushRequest(GroupRequest):
    """Asks a coordinator to promise that the transaction will not commit at or before a read."""

    transaction: Transaction
    timestamp_ns: int


SNAPSHOT_READ = Method("tablet.snapshot_read", SnapshotRead, Page)
LOCKING_READ = Method("tablet.locking_read", LockingRead, Page)
PREPARE = Method("tablet.prepare", PrepareRequest, Outcome)
COMMIT = Method("tablet.commit", CommitRequest, Outcome)
FINISH = Method("tablet.finish", FinishRequest, type(None))
RESOLVE = Method("tablet.resolve", ResolveRequest, Outcome)
PUSH = Method("tablet.push", PushRequest, bool)
SAFE_TIME = Method("tablet.safe_time", list[int], int)
"""The least of a server's safe times for some groups."""

IS_RUNNING = Method("gateway.is_running", bytes, bool)
WOUNDED = Notice("gateway.wounded", bytes)

Request = TypeVar("Request", bound=GroupRequest)
Reply = TypeVar("Reply")


class Leaders(Protocol):
    async def call(self, method: Method[Request, Reply], request: Request) -> Reply:
        """Calls the leader of `request.group`, or raises `Unavailable` if none is found in time."""
