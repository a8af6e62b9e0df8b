"""Takes one job from wherever it is to its end.

Every step swaps the job's record for the next, with the schema if that changes too. So should two
servers run one job, the first to take a step goes on and the other is overtaken.
"""

import asyncio
import functools
import logging
from collections.abc import Sequence

from msgspec.structs import replace

from truespan.errors import (
    Aborted,
    AlreadyExists,
    FailedPrecondition,
    Internal,
    NotFound,
    OutcomeUnknown,
    TruespanError,
    Unavailable,
)
from truespan.placement.database import Database
from truespan.runtime.clock import SECOND_NS
from truespan.schema.layout import Key, layout_of
from truespan.schema.model import Change, Schema, Table
from truespan.schema.recent import decode_schema
from truespan.schema.writes.changes import Changes
from truespan.sql.formulas import compile_formula
from truespan.sql.online import jobs, walks
from truespan.sql.online.jobs import Announce, Failure, Job
from truespan.sql.online.stages import Stage, stages_between, undone
from truespan.tablet.reads import PAGE_ROWS
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.records import Overtaken, Swap

log = logging.getLogger(__name__)

_PASSING = (Aborted, Unavailable, OutcomeUnknown)
_CHECKPOINT_NS = SECOND_NS
_QUEUE_POLL_S = 0.1
_RETRY_S = 0.5


class Runner:
    def __init__(self, gateway: Gateway, announce: Announce, job: Job) -> None:
        self.job = job
        """As it is stored."""
        self._gateway = gateway
        self._catalog = gateway.catalog
        self._records = gateway.records
        self._announce = announce

    async def save(self, job: Job, is_new: bool = False) -> None:
        job = replace(job, alive_ns=self._gateway.present_ns())
        await self._records.swap(self._swap(job, is_new))
        self.job = job

    async def run(self) -> Job | None:
        """None if another server has taken the job over, or its database has been dropped."""
        while True:
            try:
                if finished := await self._step():
                    return finished
            except (Overtaken, TruespanError) as error:
                log.info("%s was interrupted: %r", self.job.name, error)
                if await self._is_lost(error):
                    return None
                await asyncio.sleep(_RETRY_S)

    async def _is_lost(self, cause: Exception) -> bool:
        key = self.job.key
        try:
            if isinstance(cause, DatabaseNotFound):
                await self._records.swap(Swap(key, self.job.encode(), {key: None}))
            return await self._records.get(key) != self.job.encode()
        except Overtaken:
            return True
        except TruespanError:
            return False

    async def _step(self) -> Job | None:
        database = await self._catalog.database(self.job.database, refresh=True)
        if database.id != self.job.database_id:
            raise DatabaseNotFound(database.name)
        job, schema = self.job.stamped(database.schema_ns), decode_schema(database.schema)
        if job.is_finished:
            records = {**self._announce(job), job.key: None}
            await self._records.swap(Swap(job.key, self.job.encode(), records))
            return job
        try:
            await self._advance(database, schema, job)
        except (*_PASSING, DatabaseNotFound, Overtaken):
            raise
        except TruespanError as error:
            await self._fail(database, schema, job, Failure(error.status, str(error)))
        except Exception as error:  # Or each server in turn would take the job and die of it.
            log.exception("%s failed", job.name)
            await self._fail(database, schema, job, Failure(Internal.status, repr(error)))
        return None

    async def _advance(self, database: Database, schema: Schema, job: Job) -> None:
        if job.is_cancelled:
            await self._fail(database, schema, job, jobs.CANCELLED)
        elif schema.change and schema.change.job == job.name:
            await self._carry_on(database, schema.change, job)
        elif schema.change or await self._is_queued():
            await self._checkpoint(job)
            await asyncio.sleep(_QUEUE_POLL_S)
        else:
            await self._begin(database, schema, job)

    async def _fail(self, database: Database, schema: Schema, job: Job, failure: Failure) -> None:
        if schema.change and schema.change.job == job.name:
            await self._commit(database, undone(schema), replace(job, failure=failure))
        else:
            await self.save(replace(job, failure=failure))

    async def _is_queued(self) -> bool:
        queue = await jobs.list_jobs(self._records, f"{self.job.database}/")
        return bool(queue) and queue[0].name != self.job.name

    async def _begin(self, database: Database, schema: Schema, job: Job) -> None:
        altered, done = await job.next_version(schema)
        if done == job.done:
            first = stages_between(schema, await job.apply(schema, done))[0]
            altered = replace(first.schema, change=Change(job.name, schema))
        await self._commit(database, altered, replace(job, done=done))

    async def _carry_on(self, database: Database, change: Change, job: Job) -> None:
        after = await job.apply(change.before, job.done)
        stages = stages_between(change.before, after)
        await self._visit_all(database, change, stages, job)
        if (number := change.stage + 1) < len(stages):
            staged = replace(stages[number].schema, change=replace(change, stage=number))
            await self._commit(database, staged, replace(job, percent=100 * number // len(stages)))
        else:
            await self._commit(database, after, replace(job, done=job.done + 1, percent=0))

    async def _visit_all(
        self, database: Database, change: Change, stages: list[Stage], job: Job
    ) -> None:
        schema, table_id = stages[change.stage]
        table = schema.tables_by_id[table_id]
        layout = layout_of(database, schema, table)
        start, end = database.table_span(schema.lineage(table)[0].id)
        if (expected := job.rows_expected) is None:
            expected = 0
            async for rows in walks.batches(self._gateway, database, (start, end), PAGE_ROWS):
                expected += len(rows)
                await self._checkpoint(job)
        async for rows in walks.batches(self._gateway, database, (job.cursor or start, end)):
            if keys := [key for row in rows if (key := layout.decode_key(row[0])) is not None]:
                visit = functools.partial(_visit, database.version, table, keys)
                await walks.transact(self._gateway, database, visit)
            visited = job.rows_visited + len(rows)
            share = (change.stage + visited / max(visited, expected)) / len(stages)
            job = replace(job, cursor=rows[-1][0], rows_visited=visited, rows_expected=expected)
            await self._checkpoint(replace(job, percent=min(99, int(100 * share))))

    async def _checkpoint(self, job: Job) -> None:
        if self._gateway.present_ns() - self.job.alive_ns >= _CHECKPOINT_NS:
            await self.save(job)

    async def _commit(self, base: Database, schema: Schema, job: Job) -> None:
        now_ns = self._gateway.present_ns()
        job = replace(job, alive_ns=now_ns, cursor=b"", rows_visited=0, rows_expected=None)
        await self._catalog.alter_database(base.name, jobs.replacing(base, schema), self._swap(job))
        self.job = job

    def _swap(self, job: Job, is_new: bool = False) -> Swap:
        expected = None if is_new else self.job.encode()
        # Its end is announced as its record goes, so that the next batch never queues behind it.
        announced = {} if job.is_finished else self._announce(job)
        return Swap(job.key, expected, {**announced, job.key: job.encode()})


async def _visit(
    version: int,
    table: Table,
    keys: Sequence[Key],
    transaction: ReadWriteTransaction,
    schema: Schema,
) -> None:
    # The job and its stage would not do: its next statement numbers its stages from zero again.
    if transaction.database.version != version:
        raise Overtaken
    changes = Changes(transaction, schema, compile_formula)
    try:
        async with transaction.doubting_errors():
            await changes.revisit(table, keys)
            await changes.commit()
    except AlreadyExists as error:
        raise FailedPrecondition(f"Found uniqueness violation on index. {error}") from None
    except NotFound as error:
        raise FailedPrecondition(str(error)) from None
