"""The server's part in backups: describing a database at a timestamp, and restoring one unseen.

A restore fills a staging database, and one catalog transaction then gives that its real name.
"""

import contextlib

from msgspec.structs import replace

from truespan.api import names
from truespan.api.admin.blueprints import blueprint_of, counter_writes, while_filling
from truespan.api.admin.databases import Databases, applied
from truespan.api.data.statements import schema_of
from truespan.api.lifecycle_protocol import (
    Blueprint,
    Counters,
    Describe,
    Description,
    Restore,
    Restoring,
)
from truespan.errors import AlreadyExists, FailedPrecondition, InvalidArgument
from truespan.placement.database import RESTORING
from truespan.schema.model import Schema
from truespan.sql.ddl import check_database_name
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway
from truespan.transaction.read_write import ReadWriteTransaction


class Restores:
    def __init__(self, gateway: Gateway, databases: Databases) -> None:
        self._gateway = gateway
        self._catalog = gateway.catalog
        self._databases = databases

    async def describe(self, request: Describe) -> Description:
        if RESTORING in names.last_part(request.database):
            raise FailedPrecondition(f"{request.database} is a restore that has not finished")
        now_ns = self._gateway.strong_timestamp()
        timestamp_ns = now_ns if request.timestamp_ns is None else request.timestamp_ns
        if timestamp_ns > now_ns:
            raise InvalidArgument("The timestamp is in the future")
        # The cache may have missed a schema change. This read is later, so it cannot have.
        await self._databases.find(request.database)
        then = await self._catalog.database_at(request.database, timestamp_ns)
        blueprint = await blueprint_of(self._gateway.snapshot(then, timestamp_ns))
        return Description(timestamp_ns, then.created_ns, then.retention_ns, blueprint)

    async def begin_restore(self, request: Restore) -> Restoring:
        """It drops what earlier attempts have left. One that is still running then fails."""
        if await self._is_done(request):
            return Restoring(is_done=True)
        schema = while_filling(await _schema_of(request.blueprint))
        for earlier in await self._catalog.list_databases(request.database + RESTORING):
            if earlier.name != request.staging:
                await self._databases.drop(earlier.name)
        with contextlib.suppress(AlreadyExists):  # The call was repeated.
            await self._databases.create(request.staging, schema)
        return Restoring(is_done=False)

    async def finish_restore(self, request: Restore) -> Restoring:
        if not await self._is_done(request):
            staged = await self._catalog.database(request.staging, refresh=True)
            schema = await _schema_of(request.blueprint)
            if schema_of(staged) != while_filling(schema):
                raise FailedPrecondition(f"The schema of {request.staging} has changed midway")
            migrations = request.blueprint.migrations
            schema = replace(schema, migrations=migrations, restored_by=request.request_id)
            try:
                await self._set_counters(request, schema)
                await self._catalog.publish_database(
                    staged, request.database, schema.encode(), schema.root_table_ids
                )
            except (DatabaseNotFound, AlreadyExists):
                if not await self._is_done(request):  # A repeat of this call may have got there.
                    raise
        return Restoring(is_done=True)

    async def _set_counters(self, request: Restore, schema: Schema) -> None:
        async def work(transaction: ReadWriteTransaction) -> None:
            transaction.write(counter_writes(transaction.database, schema, counters))
            await transaction.commit()

        if (counters := request.blueprint.counters) != Counters():
            await self._gateway.run(request.staging, work)

    async def _is_done(self, request: Restore) -> bool:
        check_database_name(names.last_part(names.DATABASE.check(request.database)))
        try:
            database = await self._databases.find(request.database)
        except DatabaseNotFound:
            return False
        if schema_of(database).restored_by != request.request_id:
            raise AlreadyExists(
                f"Database already exists: {request.database}. A restore never overwrites one"
            )
        return True


async def _schema_of(blueprint: Blueprint) -> Schema:
    # No name is passed, since the statements have that of the original database.
    return await applied(
        Schema.empty(), blueprint.ddl_before_rows, None, blueprint.proto_descriptors
    )
