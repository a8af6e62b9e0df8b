"""A simulated universe whose servers run schema changes and upkeep, with one database in it."""

import asyncio
import itertools

from truespan.runtime.tasks import Tasks
from truespan.schema.layout import index_layout_of, layout_of
from truespan.schema.model import Schema
from truespan.schema.recent import decode_schema
from truespan.schema.writes.mutations import Operation, WriteRows, commit_mutations
from truespan.sql.ddl import apply_ddl, schema_ddl
from truespan.sql.formulas import compile_formula
from truespan.sql.online.changes import SchemaChanges
from truespan.sql.online.jobs import Job, list_jobs
from truespan.sql.online.upkeep import Upkeep


class Servers:
    """What the API adds to a node, started the first time that each is asked for."""

    def __init__(self, universe):
        self.universe = universe
        self.announced = {}
        self._changes = {}

    async def start(self):
        await self.universe.until_calm()
        for host in self.universe.hosts:
            if host.node.gateway not in self._changes:
                await self.universe.on(host, lambda _, node=host.node: self._start(node))

    def changes(self, gateway):
        return self._changes[gateway]

    async def _start(self, node):
        tasks = Tasks()
        changes = self._changes[node.gateway] = SchemaChanges(node.gateway, tasks, self._announce)
        Upkeep(node.gateway, changes, node.driver.is_in_charge).start(tasks)

    def _announce(self, job):
        self.announced.setdefault(job.name, []).append(job)
        return {}


class LiveDatabase:
    _numbers = itertools.count()

    def __init__(self, servers):
        self.name = f"databases/db{next(self._numbers)}"
        self.servers = servers
        self._universe = servers.universe

    async def create(self, *ddl):
        schema = Schema.empty()
        for statement in ddl:
            schema = apply_ddl(schema, statement)
        stored = self.name, schema.encode(), schema.root_table_ids
        await self.on(lambda gateway: gateway.catalog.create_database(*stored))
        return self

    async def on(self, work, host=None):
        return await (self._universe.on(host, work) if host else self._universe.on_any_server(work))

    async def submit(self, *ddl, patience_s=None, host=None):
        job = Job(f"{self.name}/operations/{next(self._numbers)}", self.name, ddl)
        return await self.on(lambda g: self.servers.changes(g).submit(job, patience_s), host)

    async def ended(self, job):
        async with asyncio.timeout(120):
            while job.name in [j.name for j in await self.on(lambda g: list_jobs(g.records))]:
                await asyncio.sleep(0.2)
        return self.servers.announced[job.name][-1]

    async def stored(self):
        return await self.on(lambda gateway: gateway.catalog.database(self.name, refresh=True))

    async def schema(self):
        return decode_schema((await self.stored()).schema)

    async def ddl(self):
        return schema_ddl(await self.schema())

    async def commit(self, *mutations):
        async def work(transaction):
            schema = decode_schema(transaction.database.schema)
            return await commit_mutations(transaction, schema, mutations, compile_formula)

        return await self.on(lambda gateway: gateway.run(self.name, work))

    async def put(self, table, columns, rows):
        return await self.commit(
            WriteRows(Operation.INSERT_OR_UPDATE, table, columns.split(), rows)
        )

    async def rows(self, name, columns, timestamp_ns=None):
        """Of a table or an index, under the schema of their time."""

        async def read(gateway):
            await gateway.catalog.database(self.name, refresh=True)
            at_ns = timestamp_ns or gateway.strong_timestamp()
            database = await gateway.catalog.database_at(self.name, at_ns)
            schema = decode_schema(database.schema)
            if index := schema.find_index(name):
                layout = index_layout_of(database, schema, index)
            else:
                layout = layout_of(database, schema, schema.table(name))
            decode = layout.page_decoder([*map(layout.table.column, columns.split())])
            pages = gateway.snapshot(database, at_ns).scan(
                [layout.span_between((), True, (), True)]
            )
            return [row async for page in pages for row in decode(page)]

        return await self.on(read)

    async def raw(self, table):
        """Every stored row in a root table's span."""
        database = await self.stored()
        span = database.table_span(decode_schema(database.schema).table(table).id)

        async def read(gateway):
            pages = gateway.snapshot(database, gateway.strong_timestamp()).scan([span])
            return [row async for page in pages for row in page]

        return await self.on(read)
