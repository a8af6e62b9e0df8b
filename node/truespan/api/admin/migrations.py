"""Brings a database up to a list of DDL statements, applying each of them once.

The record of what has been applied is part of the schema, so the two change in one transaction and
no caller has to remember anything.
"""

import contextlib
from collections.abc import Sequence

from msgspec.structs import replace

from truespan.api import names
from truespan.api.admin.databases import Databases
from truespan.api.data.statements import SCHEMA_ERRORS, schema_of
from truespan.api.lifecycle_protocol import Drop, Dropped, Migrate, Migrated
from truespan.errors import AlreadyExists, InvalidArgument, TruespanError, Unimplemented
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl_gently, check_database_name
from truespan.sql.online.jobs import Job
from truespan.sql.parse.lexer import tokenize
from truespan.sql.parse.source import Source
from truespan.transaction.catalog import DatabaseNotFound
from truespan.transaction.records import Overtaken


class _Refused(InvalidArgument):
    """One of the statements is at fault."""


class Migrations:
    def __init__(self, databases: Databases) -> None:
        self._databases = databases

    async def migrate(self, request: Migrate) -> Migrated:
        """A new database appears with all of its statements applied, or not at all."""
        check_database_name(names.last_part(names.DATABASE.check(request.database)))
        while True:
            await self._databases.changes.until_idle(request.database)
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
        if len(statements) == len(done):
            return Migrated(database.created_ns, len(done))
        try:
            await _migrated(schema_of(database).settled, statements, database.name)
        except _Refused as error:
            return Migrated(database.created_ns, len(done), str(error))
        job = await self._run(database, len(done), statements[len(done) :])
        count = len(done) + job.done
        problem = f"statement {count + 1}: {job.failure.message}" if job.failure else ""
        return Migrated(database.created_ns, count, problem)

    async def _run(self, database: Database, done: int, statements: Sequence[str]) -> Job:
        """Two callers give their jobs one name, so only one is stored."""
        name = f"{database.name}/operations/_migration_{done}"
        job = Job(name, database.name, tuple(statements), migrations_before=done)
        try:
            job = await self._databases.changes.submit(job, None)
        except SCHEMA_ERRORS:
            await self._databases.changes.until_idle(database.name)
            if (await self._databases.find(database.name)).version == database.version:
                raise
        if not job.is_finished:
            raise Overtaken
        return job


async def _migrated(schema: Schema, statements: Sequence[str], name: str) -> Schema:
    done = schema.migrations
    for number, statement in enumerate(statements[len(done) :], len(done) + 1):
        try:
            schema = await apply_ddl_gently(schema, statement, names.last_part(name))
        except (*SCHEMA_ERRORS, AlreadyExists, Unimplemented) as error:
            raise _Refused(f"statement {number}: {error}") from None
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
