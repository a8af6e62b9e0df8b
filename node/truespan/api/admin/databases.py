"""DatabaseAdmin."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable, Sequence

from truespan.api import names
from truespan.api.admin.operations import Operations
from truespan.api.admin.schema_operations import operation_of
from truespan.api.data.statements import schema_of
from truespan.api.messages import Empty, Message, database_pb, timestamp
from truespan.api.paging import page
from truespan.api.records import Records
from truespan.api.status import InstanceNotFound
from truespan.errors import InvalidArgument, Unavailable
from truespan.placement.database import RESTORING, Database
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl_gently, options_ddl, parse_create_database, schema_ddl
from truespan.sql.online.jobs import Job
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway

_PATIENCE_S = 1.0
"""Clients wait a second or more before they poll, so a short backfill is worth answering late."""


class Databases:
    def __init__(
        self,
        gateway: Gateway,
        operations: Operations,
        sessions: Records,
        find_instance: Callable[[str], Awaitable[Message]],
    ) -> None:
        self.changes = operations.schema_changes
        self._catalog = gateway.catalog
        self._truetime = gateway.truetime
        self._operations = operations
        self._sessions = sessions
        self._find_instance = find_instance

    async def find(self, name: str, nearby: bool = False) -> Database:
        names.DATABASE.check(name)
        try:
            if nearby:
                return await self._catalog.database_nearby(name, 0)
            return await self._catalog.database(name, refresh=True)
        except DatabaseNotFound:
            await self._find_instance(names.parent(name))  # If that is missing, say so instead.
            raise

    async def create(self, name: str, schema: Schema) -> Database:
        database = await self._catalog.create_database(name, schema.encode(), schema.root_table_ids)
        try:
            with contextlib.suppress(Unavailable):
                await self._find_instance(names.parent(name))
        except InstanceNotFound:  # It was deleted meanwhile.
            await self.drop(name)
            raise
        return database

    async def drop_all(self, instance: str) -> None:
        databases = await self._catalog.list_databases(f"{instance}/databases/")
        for database in databases:
            database.check_droppable()
        for database in databases:
            await self.drop(database.name)

    async def list_databases(self, request: Message) -> Message:
        await self._find_instance(request.parent)
        found = await self._catalog.list_databases(f"{request.parent}/databases/")
        databases, token = page(request, map(self._describe, found))
        return database_pb.ListDatabasesResponse(databases=databases, next_page_token=token)

    async def get_database(self, request: Message) -> Message:
        return self._describe(await self.find(request.name))

    async def get_database_ddl(self, request: Message) -> Message:
        schema = schema_of(await self.find(request.database)).settled
        options = options_ddl(schema, names.last_part(request.database))
        return database_pb.GetDatabaseDdlResponse(
            statements=options + await asyncio.to_thread(schema_ddl, schema),
            proto_descriptors=schema.proto_descriptors,
        )

    async def create_database(self, request: Message) -> Message:
        await self._find_instance(request.parent)
        name = f"{request.parent}/databases/{parse_create_database(request.create_statement)}"
        schema = await applied(
            Schema.empty(), request.extra_statements, name, request.proto_descriptors
        )

        async def create() -> tuple[Message, Message]:
            database = await self.create(name, schema)
            return database_pb.CreateDatabaseMetadata(database=name), self._describe(database)

        return await self._operations.run(name, create)

    async def update_database_ddl(self, request: Message) -> Message:
        if not request.statements:
            raise InvalidArgument("UpdateDatabaseDdl needs at least one statement")
        name = (await self.find(request.database)).name

        async def begin(operation: str) -> Message:
            job = Job(operation, name, tuple(request.statements), request.proto_descriptors)
            return operation_of(await self.changes.submit(job, _PATIENCE_S))

        return await self._operations.start(name, begin, request.operation_id)

    async def drop_database(self, request: Message) -> Message:
        await self._find_instance(names.parent(names.DATABASE.check(request.database)))
        await self.drop(request.database)
        return Empty()

    async def list_database_operations(self, request: Message) -> Message:
        await self._find_instance(request.parent)
        found = await self._operations.records.under(f"{request.parent}/databases/")
        operations, token = page(request, found)
        return database_pb.ListDatabaseOperationsResponse(
            operations=operations, next_page_token=token
        )

    async def alter(self, name: str, statements: Sequence[str], descriptors: bytes = b"") -> None:
        """Waits for the end, however many rows that takes."""
        job = Job(
            f"{name}/operations/_alter_{secrets.token_hex(8)}", name, (*statements,), descriptors
        )
        job = await self.changes.submit(job, None)
        if job.failure:
            raise job.failure.error()
        if not job.is_finished:
            raise Unavailable(f"Another server has taken over the schema change of {name}")

    async def drop(self, name: str, created_ns: int | None = None) -> bool:
        """Dropping what is not there succeeds, since clients repeat the call."""
        was_there = False
        with contextlib.suppress(DatabaseNotFound):
            await self._catalog.drop_database(name, created_ns)
            was_there = True
        await self.changes.forget(name)
        for records in self._sessions, self._operations.records:
            # Those of a namesake cannot be told from the rest, which then lapse instead.
            await records.delete_under(f"{name}/", unless=lambda: self._exists(name))
        return was_there

    async def _exists(self, name: str) -> bool:
        try:
            await self._catalog.database(name, refresh=True)
        except DatabaseNotFound:
            return False
        return True

    def _describe(self, database: Database) -> Message:
        oldest_ns = max(database.created_ns, self._truetime.now().latest - database.retention_ns)
        return database_pb.Database(
            name=database.name,
            state="CREATING" if RESTORING in names.last_part(database.name) else "READY",
            create_time=timestamp(database.created_ns),
            version_retention_period=schema_of(database).retention_period or "1h",
            earliest_version_time=timestamp(oldest_ns),
            database_dialect="GOOGLE_STANDARD_SQL",
            enable_drop_protection=database.is_protected,
        )


async def applied(
    schema: Schema, statements: Sequence[str], name: str | None = None, descriptors: bytes = b""
) -> Schema:
    for statement in statements:
        schema = await apply_ddl_gently(
            schema, statement, name and names.last_part(name), descriptors
        )
    return schema
