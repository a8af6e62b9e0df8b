"""The entry to schema changes: submitting them, cancelling them, and adopting orphaned ones."""

import asyncio
import contextlib

from msgspec.structs import replace

from truespan.errors import AlreadyExists, TruespanError
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.tasks import Tasks
from truespan.schema.model import Schema
from truespan.schema.recent import decode_schema
from truespan.sql.online import jobs
from truespan.sql.online.jobs import Announce, Job
from truespan.sql.online.runner import Runner
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway
from truespan.transaction.records import Overtaken

_ORPHANED_AFTER_NS = 5 * SECOND_NS
_IDLE_POLL_S = 0.25


class SchemaChanges:
    def __init__(self, gateway: Gateway, tasks: Tasks, announce: Announce) -> None:
        self._gateway = gateway
        self._catalog = gateway.catalog
        self._records = gateway.records
        self._tasks = tasks
        self._announce = announce
        self._running: list[Runner] = []

    async def submit(self, job: Job, patience_s: float | None) -> Job:
        """Returns the job once it has finished, or as far as it has got after `patience_s`.

        A statement that is wrong whatever the rows hold raises here, and none is applied. A batch
        that need visit no rows takes effect at one timestamp, and is never stored.
        """
        while True:
            database = await self._catalog.database(job.database, refresh=True)
            queue = await jobs.list_jobs(self._records, f"{job.database}/")
            live = decode_schema(database.schema)
            now_ns = self._gateway.truetime.now().latest
            job = replace(job, database_id=database.id, submitted_ns=now_ns)
            if queue or live.change:
                break
            schema, done = await job.next_version(live)
            if done < len(job.statements):
                break
            with contextlib.suppress(Overtaken):
                change = jobs.replacing(database, schema)
                altered = await self._catalog.alter_database(job.database, change)
                return replace(job, done=done).stamped(altered.schema_ns)
        await _rehearse(await self._expected_schema(job.database), job)
        runner = Runner(self._gateway, self._announce, job)
        try:
            await runner.save(job, is_new=True)
        except Overtaken:
            raise AlreadyExists(f"Operation already exists: {job.name}") from None
        finished, _ = await asyncio.wait([self._start(runner)], timeout=patience_s)
        return (finished.pop().result() if finished else None) or runner.job

    async def _expected_schema(self, name: str) -> Schema:
        """As it will be once the jobs that there are have run, if the rows allow them."""
        while True:
            database = await self._catalog.database(name, refresh=True)
            queue = await jobs.list_jobs(self._records, f"{name}/")
            if database.version == (await self._catalog.database(name, refresh=True)).version:
                break
        schema = decode_schema(database.schema).settled
        for job in queue:
            if job.database_id == database.id and not (job.failure or job.is_cancelled):
                with contextlib.suppress(TruespanError):
                    schema = await _rehearse(schema, job)
        return schema

    async def until_idle(self, database: str) -> None:
        while await jobs.list_jobs(self._records, f"{database}/"):
            await asyncio.sleep(_IDLE_POLL_S)

    async def cancel(self, name: str) -> None:
        """Undoes the statement that is under way, and skips those after it."""
        while found := [j for j in await jobs.list_jobs(self._records, name) if j.name == name]:
            with contextlib.suppress(Overtaken):
                await self._take_over(found[0], replace(found[0], is_cancelled=True))
                return

    async def forget(self, database: str) -> None:
        """The jobs of a dropped database. Their runners stop at their next step."""
        found = await jobs.list_jobs(self._records, f"{database}/")
        # A namesake may have been made since, and only its job can end its change.
        with contextlib.suppress(DatabaseNotFound):
            namesake = await self._catalog.database(database, refresh=True)
            found = [job for job in found if job.database_id != namesake.id]
        if found:
            await self._records.delete(job.key for job in found)

    async def adopt_orphans(self) -> None:
        for job in await jobs.list_jobs(self._records):
            is_here = any(runner.job == job for runner in self._running)
            if not is_here and self._gateway.present_ns() - job.alive_ns > _ORPHANED_AFTER_NS:
                with contextlib.suppress(Overtaken):
                    await self._take_over(job, job)

    async def _take_over(self, stored: Job, changed: Job) -> None:
        runner = Runner(self._gateway, self._announce, stored)
        await runner.save(changed)
        self._start(runner)

    def _start(self, runner: Runner) -> asyncio.Task[Job | None]:
        self._running.append(runner)
        task = self._tasks.spawn(runner.run())
        task.add_done_callback(lambda _: self._running.remove(runner))
        return task


async def _rehearse(schema: Schema, job: Job) -> Schema:
    for number in range(job.done, len(job.statements)):
        schema = await job.apply(schema, number)
    return schema
