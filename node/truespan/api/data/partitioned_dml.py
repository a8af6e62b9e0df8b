"""Partitioned DML: one statement, run over a table's keys as a series of small transactions.

Each part is applied at least once. Its resume token tells a client that must call again where to
go on, so only the part that was under way can be applied twice.
"""

import contextlib
import functools
from collections.abc import AsyncGenerator
from typing import NamedTuple

from truespan.api.data.read_write import ReadWrite
from truespan.api.data.statements import Sql, Statements
from truespan.api.data.tokens import Resume, resume_fingerprint
from truespan.api.encoding.results import describe
from truespan.api.messages import Message, spanner_pb
from truespan.errors import InvalidArgument, OutcomeUnknown, Unavailable, Unimplemented
from truespan.placement.database import Database
from truespan.schema.limits import TransactionTooLarge
from truespan.schema.reads import closing
from truespan.storage.spans import from_key, point
from truespan.transaction.gateway import Gateway
from truespan.transaction.read_write import ReadWriteTransaction

ROWS_PER_PART = 1_000
"""Few enough that no lock is held for long."""


class _Part(NamedTuple):
    rows_changed: int
    next_key: bytes | None


class PartitionedDml:
    def __init__(self, gateway: Gateway, statements: Statements, read_write: ReadWrite) -> None:
        self._gateway = gateway
        self._statements = statements
        self._read_write = read_write

    async def execute(
        self, database: str, request: Message, streams: bool
    ) -> AsyncGenerator[Message, None]:
        if request.query_mode not in (request.NORMAL, request.PLAN):
            raise Unimplemented("Statistics of partitioned DML are not supported by Truespan")
        current = await self._gateway.catalog.database(database, refresh=True)
        statement = await self._prepare(current, request)
        message = spanner_pb.PartialResultSet() if streams else spanner_pb.ResultSet()
        describe(message.metadata, plan := statement.plan())
        progress = Resume.of(request) or Resume(0)
        if statement.only_plans and plan.fill_stats:
            plan.fill_stats(message.stats)
        else:
            issued_for = resume_fingerprint(request)
            async with contextlib.aclosing(self._parts(database, request, progress)) as parts:
                async for part in parts:
                    progress = Resume(progress.anchor + part.rows_changed, part.next_key or b"")
                    if streams and part.next_key:
                        message.resume_token = progress.encode(issued_for)
                        yield message
                        message = spanner_pb.PartialResultSet()
        message.stats.row_count_lower_bound = progress.anchor
        if streams:
            message.last = True
        yield message

    async def _prepare(self, database: Database, request: Message) -> Sql:
        statement = await self._statements.prepare_sql(database, request, partitioned=True)
        if not statement.is_dml:
            raise InvalidArgument("A partitioned DML transaction can only run UPDATE or DELETE")
        return statement

    async def _parts(
        self, database: str, request: Message, start: Resume
    ) -> AsyncGenerator[_Part, None]:
        key: bytes | None = start.position
        rows = ROWS_PER_PART
        while key is not None:
            try:
                work = functools.partial(self._run_part, request, key, rows)
                part = await self._gateway.run(database, work)
            except TransactionTooLarge:
                if rows == 1:
                    raise
                rows = max(1, rows // 4)
            except OutcomeUnknown as error:
                raise Unavailable(f"{error}. Resume the statement") from None
            else:
                yield part
                key, rows = part.next_key, min(rows + 1 + rows // 8, ROWS_PER_PART)

    async def _run_part(
        self, request: Message, start: bytes, rows: int, transaction: ReadWriteTransaction
    ) -> _Part:
        statement = await self._prepare(transaction.database, request)
        # A snapshot finds where the part ends, so that only the statement itself takes locks.
        snapshot = self._gateway.snapshot(transaction.database, self._gateway.strong_timestamp())
        if not (left := from_key(await statement.partition_spans(snapshot), start)):
            return _Part(0, None)
        next_key, seen = None, 0
        async with closing(snapshot.scan(left, rows)) as pages:
            async for page in pages:
                if (seen := seen + len(page)) >= rows:
                    next_key = point(page[rows - seen - 1][0])[1]
                    break
        change = await statement.change(transaction, (left[0][0], next_key or left[-1][1]))
        await self._read_write.apply(transaction, ())
        return _Part(change.changed.count, next_key)
