"""The client through which `truespan verify`'s workloads run in a simulated universe."""

import asyncio
import functools
import itertools

from truespan.errors import Aborted, OutcomeUnknown, Unavailable
from truespan.runtime.tasks import Tasks
from truespan.schema.model import Schema
from truespan.schema.recent import decode_schema
from truespan.schema.types import INT64
from truespan.sql.ddl import apply_ddl
from truespan.sql.engine import Engine
from truespan.sql.online.changes import SchemaChanges
from truespan.sql.online.jobs import Job
from truespan.sql.online.upkeep import Upkeep
from truespan.verify.client import STALENESS_NS, Mode
from truespan.verify.workloads import SCHEMA

SQL_DATABASE = "databases/verify"
FIRST_SCHEMA = functools.reduce(apply_ddl, SCHEMA, Schema.empty())


class SqlClient:
    """Make it before the universe runs: it gives each server what the API adds to a node."""

    def __init__(self, universe):
        self._universe = universe
        self._engine = Engine()
        self._changes = {}
        self._jobs = itertools.count()
        universe.on_start = self._equip

    def now_ns(self):
        return self._universe.loop.now_ns

    async def transact(self, mode, work):
        run = self._read_write if mode is Mode.READ_WRITE else self._snapshot
        committing = []
        timestamp_ns = await self._universe.on_any_server(lambda g: run(g, mode, work, committing))
        if timestamp_ns is None:
            raise (OutcomeUnknown if committing else Aborted)("its server died")
        return timestamp_ns

    async def alter(self, statement):
        job = Job(f"{SQL_DATABASE}/operations/{next(self._jobs)}", SQL_DATABASE, (statement,))
        job = await self._universe.on_any_server(lambda g: self._changes[g].submit(job, 30))
        if job is None or not job.is_finished:
            raise OutcomeUnknown("its server died, or has not finished it")
        if job.failure:
            assert "disk is full" in job.failure.message, job.failure
            raise job.failure.error()

    async def until_schema_is_settled(self, gateway):
        async with asyncio.timeout(60):
            await self._changes[gateway].until_idle(SQL_DATABASE)

    def _equip(self, node):
        tasks = Tasks()
        changes = self._changes[node.gateway] = SchemaChanges(node.gateway, tasks, lambda job: {})
        Upkeep(node.gateway, changes, node.driver.is_in_charge).start(tasks)

    async def _read_write(self, gateway, _mode, work, committing):
        transaction = gateway.begin(await gateway.catalog.database(SQL_DATABASE))
        try:
            await work(functools.partial(self._execute, transaction))
            committing.append(True)
            return await transaction.commit()
        except Unavailable as error:
            raise (OutcomeUnknown if committing else Aborted)(str(error)) from None
        finally:
            transaction.rollback()

    async def _snapshot(self, gateway, mode, work, _committing):
        timestamp_ns = gateway.strong_timestamp()
        if mode is Mode.STALE:
            timestamp_ns -= self._universe.random.choice(STALENESS_NS)
        database = await gateway.catalog.database_at(SQL_DATABASE, timestamp_ns)
        await work(functools.partial(self._execute, gateway.snapshot(database, timestamp_ns)))
        return timestamp_ns

    async def _execute(self, reader, sql, /, **parameters):
        database, types = reader.database, dict.fromkeys(parameters, INT64)
        statement = self._engine.prepare(database, decode_schema(database.schema), sql, types)
        if statement.is_dml:
            await statement.start(reader, parameters).change()
            return []
        return [row async for page in statement.start(reader, parameters).pages() for row in page]
