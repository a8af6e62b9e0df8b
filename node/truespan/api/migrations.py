"""Brings a database up to a list of DDL statements, applying each of them once.

The record of what has been applied is part of the schema, so the two change in one transaction and
no caller has to remember anything.
"""

import asyncio
import contextlib
from collections.abc import Sequence

from msgspec.structs import replace

from truespan.api import names
from truespan.api.databases import Databases, Overtaken, replacing
from truespan.api.lifecycle_protocol import Drop, Dropped, Migrate, Migrated
from truespan.api.statements import SCHEMA_ERRORS, schema_of
from truespan.errors import AlreadyExists, InvalidArgument, TruespanError, Unimplemented
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl, check_database_name
from truespan.sql.parse.lexer import tokenize
from truespan.sql.parse.source import Source
from truespan.transaction.catalog import Catalog, Database, DatabaseNotFound


class _Refused(InvalidArgument):
    """One of the statements is at fault."""


class Migrations:
    def __init__(self, catalog: Catalog, databases: Databases) -> None:
        self._catalog = catalog
        self._databases = databases

    async def migrate(self, request: Migrate) -> Migrated:
        """A new database appears with all of its statements applied, or not at all."""
        check_database_name(names.last_part(names.DATABASE.check(request.database)))
        while True:
            with contextlib.suppress(Overtaken, AlreadyExists):
                try:
                    database = await self._databases.find(request.database)
                except DatabaseNotFound:
                    if not request.create:
                        raise
                    schema = await _migrated(Schema.empty(), request.statements, request.database)
                    database = await self._databases.create(request.database, schema)
                return await self._catch_up(database, request.statements)

    async def drop(self, request: Drop) -> Dropped:
        names.DATABASE.check(request.database)
        return Dropped(await self._databases.drop(request.database, request.created_ns))

    async def _catch_up(self, database: Database, statements: Sequence[str]) -> Migrated:
        done = schema_of(database).migrations
        if edit := _first_edit(done, statements):
            return Migrated(database.created_ns, len(done), edit, is_edited=True)
        if len(statements) > len(done):
            try:
                schema = await _migrated(schema_of(database), statements, database.name)
            except _Refused as error:
                return Migrated(database.created_ns, len(done), str(error))
            await self._catalog.alter_database(database.name, replacing(database, schema))
        return Migrated(database.created_ns, len(statements))


async def _migrated(schema: Schema, statements: Sequence[str], name: str) -> Schema:
    done = schema.migrations
    for number, statement in enumerate(statements[len(done) :], len(done) + 1):
        try:
            schema = apply_ddl(schema, statement, names.last_part(name))
        except (*SCHEMA_ERRORS, AlreadyExists, Unimplemented) as error:
            raise _Refused(f"statement {number}: {error}") from None
        await asyncio.sleep(0)  # Leases must be renewed meanwhile.
    return replace(schema, migrations=(*done, *statements[len(done) :]))


def _first_edit(done: Sequence[str], statements: Sequence[str]) -> str:
    for number, was in enumerate(done, 1):
        if number > len(statements):
            return f"statement {number} is gone, but was applied as: {was}"
        if not _are_alike(was, statements[number - 1]):
            return f"statement {number} has changed since it was applied as: {was}"
    return ""


def _are_alike(one: str, other: str) -> bool:
    """Spacing and comments may differ."""

    def tokens(text: str) -> list[object]:
        return [(token.kind, token.value) for token in tokenize(Source(text))]

    try:
        return one == other or tokens(one) == tokens(other)
    except TruespanError:
        return False
