"""The server's part in backups: describing a database at a timestamp, and restoring one unseen.

A restore fills a staging database, and one catalog transaction then gives that its real name.
"""

import contextlib
from collections.abc import Sequence

from msgspec.structs import replace

from truespan.api import names
from truespan.api.databases import Databases, applied
from truespan.api.lifecycle_protocol import (
    Blueprint,
    Describe,
    Description,
    Restore,
    Restoring,
    TableShape,
)
from truespan.api.statements import schema_of
from truespan.errors import AlreadyExists, FailedPrecondition, InvalidArgument
from truespan.placement.database import RESTORING
from truespan.schema.model import Column, Schema
from truespan.sql.ddl import check_database_name, options_ddl, schema_ddl
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.gateway import Gateway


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
        blueprint = blueprint_of(schema_of(then), names.last_part(then.name))
        return Description(timestamp_ns, then.created_ns, then.retention_ns, blueprint)

    async def begin_restore(self, request: Restore) -> Restoring:
        """It drops what earlier attempts have left. One that is still running then fails."""
        if await self._is_done(request):
            return Restoring(is_done=True)
        schema = await applied(Schema.empty(), request.ddl)  # It names the original database.
        for earlier in await self._catalog.list_databases(request.database + RESTORING):
            if earlier.name != request.staging:
                await self._databases.drop(earlier.name)
        with contextlib.suppress(AlreadyExists):  # The call was repeated.
            await self._databases.create(request.staging, schema)
        return Restoring(is_done=False)

    async def finish_restore(self, request: Restore) -> Restoring:
        if not await self._is_done(request):
            staged = await self._catalog.database(request.staging, refresh=True)
            schema = replace(
                await applied(schema_of(staged), request.ddl),
                migrations=request.migrations,
                restored_by=request.request_id,
            )
            try:
                await self._catalog.publish_database(
                    staged, request.database, schema.encode(), schema.root_table_ids
                )
            except (DatabaseNotFound, AlreadyExists):
                if not await self._is_done(request):  # A repeat of this call may have got there.
                    raise
        return Restoring(is_done=True)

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


def blueprint_of(schema: Schema, name: str) -> Blueprint:
    def named(columns: Sequence[Column]) -> tuple[str, ...]:
        return tuple(column.name for column in columns)

    tables = tuple(
        TableShape(
            table.name,
            named(table.columns),
            named(table.key_columns),
            named([column for column in table.columns if column.not_null]),
        )
        for table in schema.tables
    )
    ddl = (*options_ddl(schema, name), *schema_ddl(schema))
    return Blueprint(ddl, tables, migrations=schema.migrations)
