"""Schema statements: applying them, and printing a schema as the statements that would make it."""

import re

from truespan.errors import InvalidArgument, NotFound
from truespan.schema import evolution
from truespan.schema.model import Column, KeyPart, Schema, Table
from truespan.schema.types import Kind
from truespan.sql.parse import syntax
from truespan.sql.parse.ddl import parse_database_name, parse_schema_statement
from truespan.sql.parse.lexer import RESERVED
from truespan.sql.parse.source import Source

_DATABASE_NAME = re.compile(r"[a-z][a-z0-9_-]{0,28}[a-z0-9]")


def parse_create_database(text: str) -> str:
    return check_database_name(parse_database_name(Source(text)))


def check_database_name(name: str) -> str:
    if not _DATABASE_NAME.fullmatch(name):
        raise InvalidArgument(
            f"Invalid database name: {name}. It must have 2 to 30 lowercase letters, digits, "
            "underscores or hyphens, start with a letter, and end with a letter or digit."
        )
    return name


def apply_ddl(schema: Schema, statement: str, database: str | None = None) -> Schema:
    """`database` is the id that an ALTER DATABASE must name."""
    match parse_schema_statement(Source(statement)):
        case syntax.CreateTable() as create:
            if create.if_not_exists and schema.find_table(create.name):
                return schema
            return evolution.add_table(schema, _table(schema, create))
        case syntax.DropTable(name, if_exists):
            if if_exists and not schema.find_table(name):
                return schema
            return evolution.drop_table(schema, schema.table(name))
        case syntax.AlterDatabase(name, retention_period):
            if database not in (None, name):
                raise InvalidArgument(f"ALTER DATABASE names {name}, but this is {database}.")
            return evolution.set_retention(schema, retention_period)


def _table(schema: Schema, create: syntax.CreateTable) -> Table:
    columns = tuple(
        Column(
            id_, each.name, each.type, each.max_length, each.not_null, each.allow_commit_timestamp
        )
        for id_, each in enumerate(create.columns, 1)
    )
    ids = {column.name.lower(): column.id for column in columns}
    for name, _ in create.key:
        if name.lower() not in ids:
            raise NotFound(f"Table {create.name} references nonexistent key column {name}.")
    return Table(
        id=schema.next_table_id,
        name=create.name,
        columns=columns,
        key=tuple(KeyPart(ids[name.lower()], descending) for name, descending in create.key),
        next_column_id=len(columns) + 1,
        parent_id=schema.table(create.parent).id if create.parent else None,
        cascade=create.cascade,
    )


def schema_ddl(schema: Schema) -> list[str]:
    """Laid out as Spanner's GetDatabaseDdl lays it out."""
    return [_table_ddl(schema, table) for table in schema.tables]


def options_ddl(schema: Schema, database: str) -> list[str]:
    if schema.retention_period is None:
        return []
    option = f"version_retention_period = '{schema.retention_period}'"
    return [f"ALTER DATABASE {_quote(database)} SET OPTIONS (\n  {option}\n)"]


def _table_ddl(schema: Schema, table: Table) -> str:
    columns = "".join(f"  {_column_ddl(column)},\n" for column in table.columns)
    key = ", ".join(
        _quote(column.name) + (" DESC" if part.descending else "")
        for column, part in zip(table.key_columns, table.key, strict=True)
    )
    text = f"CREATE TABLE {_quote(table.name)} (\n{columns}) PRIMARY KEY({key})"
    if parent := schema.parent(table):
        action = "CASCADE" if table.cascade else "NO ACTION"
        text += f",\n  INTERLEAVE IN PARENT {_quote(parent.name)} ON DELETE {action}"
    return text


def _column_ddl(column: Column) -> str:
    type_ = str(column.type.scalar)
    if column.type.scalar.kind in (Kind.STRING, Kind.BYTES):
        type_ += f"({column.max_length or 'MAX'})"
    text = f"{_quote(column.name)} {f'ARRAY<{type_}>' if column.type.element else type_}"
    if column.not_null:
        text += " NOT NULL"
    if column.allow_commit_timestamp:
        text += " OPTIONS (\n    allow_commit_timestamp = true\n  )"
    return text


def _quote(name: str) -> str:
    return f"`{name}`" if name.upper() in RESERVED or "-" in name else name
