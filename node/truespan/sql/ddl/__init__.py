"""Schema statements: applying them, and printing a schema as the statements that would make it.

`apply_ddl` is pure. It gives the schema that a statement ends in if the rows allow it; `sql.online`
takes a live database there.
"""

import asyncio
import re

from truespan.errors import InvalidArgument
from truespan.schema.model import Schema
from truespan.sql.ddl import bundles, expressions, indexes, names, options, sequences, tables, views
from truespan.sql.parse.ddl import parse_database_name, parse_schema_statement
from truespan.sql.parse.source import Source
from truespan.sql.parse.syntax import ddl as syntax
from truespan.sql.schema_text import options_ddl, schema_ddl

__all__ = [
    "apply_ddl",
    "apply_ddl_gently",
    "check_database_name",
    "options_ddl",
    "parse_create_database",
    "schema_ddl",
]

_DATABASE_NAME = re.compile(r"[a-z][a-z0-9_-]{0,28}[a-z0-9]")
_QUICK_CHARACTERS = 2_000
_DROPS = {
    "TABLE": (tables.find, tables.drop),
    "INDEX": (Schema.find_index, indexes.drop),
    "VIEW": (Schema.find_view, views.drop),
    "SEQUENCE": (Schema.find_sequence, sequences.drop),
    "SCHEMA": (names.find_schema, names.drop_schema),
}


def parse_create_database(text: str) -> str:
    return check_database_name(parse_database_name(Source(text)))


def check_database_name(name: str) -> str:
    if not _DATABASE_NAME.fullmatch(name):
        raise InvalidArgument(
            f"Invalid database name: {name}. It must have 2 to 30 lowercase letters, digits, "
            "underscores or hyphens, start with a letter, and end with a letter or digit."
        )
    return name


def apply_ddl(
    schema: Schema, statement: str, database: str | None = None, descriptors: bytes = b""
) -> Schema:
    """`database` is the id that an ALTER DATABASE must name. A proto bundle needs `descriptors`."""
    try:
        altered = _apply(schema, parse_schema_statement(Source(statement)), database, descriptors)
        expressions.check_dependents(schema, altered)
        views.check_dependents(schema, altered)
    except RecursionError:  # Each kind of nesting has a limit, but through views they multiply.
        raise InvalidArgument("The statement is nested too deeply") from None
    return altered


async def apply_ddl_gently(
    schema: Schema, statement: str, database: str | None = None, descriptors: bytes = b""
) -> Schema:
    """As `apply_ddl`, but neither a long statement nor a long run of them costs a lease."""
    if len(statement) + sum(len(view.text) for view in schema.views) > _QUICK_CHARACTERS:
        return await asyncio.to_thread(apply_ddl, schema, statement, database, descriptors)
    await asyncio.sleep(0)
    return apply_ddl(schema, statement, database, descriptors)


def _apply(
    schema: Schema, statement: syntax.SchemaStatement, database: str | None, descriptors: bytes
) -> Schema:
    match statement:
        case syntax.CreateTable():
            return tables.create(schema, statement)
        case syntax.AlterTable(name, alteration):
            return tables.alter(schema, tables.named(schema, name), alteration)
        case syntax.RenameTables(renames):
            return tables.rename_all(schema, renames)
        case syntax.CreateIndex():
            return indexes.create(schema, statement)
        case syntax.AlterIndex():
            return indexes.alter(schema, statement)
        case syntax.CreateView():
            return views.create(schema, statement)
        case syntax.CreateSequence():
            return sequences.create(schema, statement)
        case syntax.AlterSequence():
            return sequences.alter(schema, statement)
        case syntax.CreateSchema():
            return names.create_schema(schema, statement)
        case syntax.CreateProtoBundle():
            return bundles.create(schema, statement, descriptors)
        case syntax.AlterProtoBundle():
            return bundles.alter(schema, statement, descriptors)
        case syntax.DropProtoBundle():
            return bundles.drop(schema)
        case syntax.DropObject(kind, name, if_exists):
            find, drop = _DROPS[kind]
            return schema if if_exists and not find(schema, name) else drop(schema, name)
        case syntax.AlterDatabase(name, changed):
            if database not in (None, name):
                raise InvalidArgument(f"ALTER DATABASE names {name}, but this is {database}.")
            return options.alter_database(schema, changed)
