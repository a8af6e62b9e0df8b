"""Read-only transactions: choosing the timestamp, and running statements at it.

A stale read must work in a zone that is cut off, so its path needs neither TrueTime nor a leader.
"""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncGenerator

from truespan.api.data.directions import direction_of
from truespan.api.data.lanes import Lane, Lanes
from truespan.api.data.partitions import partition, partition_of
from truespan.api.data.statements import SCHEMA_ERRORS, Sql, Statements
from truespan.api.data.tokens import Resume, encode_transaction
from truespan.api.dispatch import patience_s
from truespan.api.encoding.results import Responder, Result
from truespan.api.messages import Message, spanner_pb, timestamp
from truespan.errors import InvalidArgument, Unavailable
from truespan.placement.database import Database
from truespan.placement.proxy import NEARBY, Direction
from truespan.runtime.clock import MICROSECOND_NS, SECOND_NS
from truespan.schema.values import MAX_TIMESTAMP_NS, MIN_TIMESTAMP_NS
from truespan.storage.spans import Span
from truespan.tablet.protocol import StaleCatalog
from truespan.transaction.gateway import Gateway
from truespan.transaction.snapshot import Snapshot

_MAX_FUTURE_NS = 3600 * SECOND_NS
_ATTEMPTS = 8
_PAUSE_S = 0.1
_MAX_PAUSES = 36_000
"""An hour, which is the clients' default deadline."""
_RETENTION_MARGIN_NS = 5 * SECOND_NS
_BOUNDED = ("max_staleness", "min_read_timestamp")


class ReadOnly:
    def __init__(self, gateway: Gateway, statements: Statements) -> None:
        self._gateway = gateway
        self._statements = statements
        self._lanes = Lanes()

    async def begin(self, database: str, options: Message) -> Message:
        timestamp_ns = await self._choose_timestamp(database, options, NEARBY, single_use=False)
        await self._gateway.catalog.database_at(database, timestamp_ns)
        transaction = spanner_pb.Transaction()
        _describe(transaction, database, options, timestamp_ns, has_id=True)
        return transaction

    async def partition(self, database: str, request: Message, timestamp_ns: int | None) -> Message:
        """With no `timestamp_ns`, the request begins its transaction."""
        begins, options = timestamp_ns is None, request.transaction.begin.read_only
        if timestamp_ns is None:
            timestamp_ns = await self._choose_timestamp(database, options, NEARBY, single_use=False)
        await self._wait_for(timestamp_ns)
        await self._gateway.catalog.database(database, refresh=True)  # For where the rows are now.
        then = await self._gateway.catalog.database_at(database, timestamp_ns)
        snapshot = self._gateway.snapshot(then, timestamp_ns)
        response = await partition(self._statements, snapshot, request)
        if begins:
            _describe(response.transaction, database, options, timestamp_ns, has_id=True)
        return response

    async def execute(
        self, database: str, request: Message, respond: Responder, timestamp_ns: int | None
    ) -> AsyncGenerator[Message, None]:
        """`timestamp_ns` is that of a transaction that has begun already, if any.

        A read that cannot be served waits for its deadline. Clients answer UNAVAILABLE on a stream
        by calling again at once with a new deadline, so they would spin and never fail.
        """
        for pauses in itertools.count():
            has_answered = False
            try:
                attempt = self._execute(database, request, respond, timestamp_ns)
                async with contextlib.aclosing(attempt) as messages:
                    async for message in messages:
                        has_answered = True
                        yield message
                return
            except Unavailable:
                if has_answered or pauses == _MAX_PAUSES:
                    raise
            await asyncio.sleep(_PAUSE_S)

    async def _execute(
        self, database: str, request: Message, respond: Responder, timestamp_ns: int | None
    ) -> AsyncGenerator[Message, None]:
        direction = direction_of(request)
        selector, resume = request.transaction, Resume.of(request)
        share = partition_of(request, timestamp_ns)
        begins = selector.HasField("begin")
        options = (selector.begin if begins else selector.single_use).read_only
        if resume and timestamp_ns not in (None, resume.anchor):
            raise InvalidArgument("The resume_token belongs to a different transaction")
        if timestamp_ns is None and not resume:
            timestamp_ns = await self._choose_timestamp(database, options, direction, not begins)
        start = resume or Resume(timestamp_ns or 0)
        await self._wait_for(start.anchor)

        for _ in range(_ATTEMPTS):
            then = await self._gateway.catalog.database_at(database, start.anchor)
            is_first, snapshot = True, self._gateway.snapshot(then, start.anchor, direction)
            lane = Lane(self._lanes, snapshot, getattr(request, "sql", ""), patience_s)
            try:
                result = await self._result(snapshot, request, start, share)
                async with contextlib.aclosing(respond(result, request, start.anchor)) as messages:
                    async for message in messages:
                        if is_first and (begins or options.return_read_timestamp):
                            transaction = message.metadata.transaction
                            _describe(transaction, database, options, start.anchor, begins)
                        is_first = False
                        lane.leave()  # The client may be slow.
                        yield message
                return
            except StaleCatalog:
                if not is_first:
                    break  # The client carries on from its last resume token.
            except SCHEMA_ERRORS:
                if not (is_first and await self._has_changed(then, start.anchor)):
                    raise
            finally:
                lane.close()
        raise Unavailable("The database's schema or placement changed during the read")

    async def _result(
        self, snapshot: Snapshot, request: Message, start: Resume, share: Span | None
    ) -> Result:
        statement = await self._statements.prepare(snapshot.database, request, share is not None)
        if isinstance(statement, Sql) and statement.is_dml:
            raise InvalidArgument(
                "DML statements can only be performed in a read-write transaction that is not "
                "single-use."
            )
        return statement.result(snapshot, start.position, share)

    async def _has_changed(self, used: Database, timestamp_ns: int) -> bool:
        await self._gateway.catalog.database(used.name, refresh=True)
        then = await self._gateway.catalog.database_at(used.name, timestamp_ns)
        return (then.id, then.version) != (used.id, used.version)

    async def _choose_timestamp(
        self, database: str, options: Message, direction: Direction, single_use: bool
    ) -> int:
        bound = options.WhichOneof("timestamp_bound")
        if bound in (None, "strong"):
            return self._gateway.strong_timestamp()
        value = getattr(options, bound)
        given_ns: int = value.seconds * SECOND_NS + value.nanos
        if bound.endswith("staleness") and given_ns < 0:
            raise InvalidArgument(f"{bound} must not be negative")
        if not MIN_TIMESTAMP_NS <= given_ns <= MAX_TIMESTAMP_NS:
            raise InvalidArgument(f"{bound} is out of range")
        if bound in _BOUNDED and not single_use:
            raise InvalidArgument(f"{bound} can only be used in a single-use transaction")
        now_ns = self._gateway.present_ns()
        if bound.endswith("staleness"):
            given_ns = now_ns - given_ns // MICROSECOND_NS * MICROSECOND_NS
        _check_not_far_ahead(given_ns, now_ns)
        if bound not in _BOUNDED:
            return given_ns
        known = await self._gateway.catalog.database_nearby(database, min(given_ns, now_ns))
        # However lax the bound, the timestamp must not have expired by the time that it is used.
        retained_ns = now_ns - max(0, known.retention_ns - _RETENTION_MARGIN_NS)
        return await self._gateway.bounded_timestamp(known, max(given_ns, retained_ns), direction)

    async def _wait_for(self, timestamp_ns: int) -> None:
        now_ns = self._gateway.present_ns()
        if timestamp_ns > now_ns:
            _check_not_far_ahead(timestamp_ns, now_ns)
            await self._gateway.truetime.wait_until_after(timestamp_ns)


def _check_not_far_ahead(timestamp_ns: int, now_ns: int) -> None:
    if timestamp_ns > now_ns + _MAX_FUTURE_NS:
        raise InvalidArgument("The read timestamp is more than an hour in the future")


def _describe(
    transaction: Message, database: str, options: Message, timestamp_ns: int, has_id: bool
) -> None:
    if has_id:
        transaction.id = encode_transaction(database, timestamp_ns)
    if options.return_read_timestamp:
        transaction.read_timestamp.CopyFrom(timestamp(timestamp_ns))
