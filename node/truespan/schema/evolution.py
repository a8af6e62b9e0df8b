"""From one valid schema to the next."""

import re

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema import limits, types
from truespan.schema.model import Column, Schema, Table
from truespan.schema.types import Kind

_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{limits.MAX_NAME_LENGTH - 1}}}")
_PERIOD = re.compile(r"([0-9]{1,9})([smhd])")
_UNITS_S = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}
_MAX_RETENTION_S = 7 * _UNITS_S["d"]


def add_table(schema: Schema, table: Table) -> Schema:
    assert table.id == schema.next_table_id
    _check_name("Table", table.name)
    if schema.find_table(table.name):
        raise FailedPrecondition(f"Duplicate name in schema: {table.name}.")
    if len(schema.tables) >= limits.MAX_TABLES:
        raise FailedPrecondition(f"Too many tables: the limit is {limits.MAX_TABLES}.")
    if len(table.columns) > limits.MAX_COLUMNS:
        raise FailedPrecondition(
            f"Table {table.name} has too many columns; the limit is {limits.MAX_COLUMNS}."
        )
    for column in table.columns:
        _check_column(table, column)
    _check_key(table)
    if parent := schema.parent(table):
        _check_interleaving(schema, parent, table)
    return replace(schema, tables=(*schema.tables, table), next_table_id=table.id + 1)


def drop_table(schema: Schema, table: Table) -> Schema:
    if children := schema.children(table):
        names = ", ".join(child.name for child in children)
        raise FailedPrecondition(
            f"Cannot drop table {table.name} with interleaved tables: {names}."
        )
    return replace(schema, tables=tuple(each for each in schema.tables if each.id != table.id))


def set_retention(schema: Schema, period: str | None) -> Schema:
    if period is None:
        return replace(schema, retention_s=Schema.empty().retention_s, retention_period=None)
    match = _PERIOD.fullmatch(period)
    seconds = int(match[1]) * _UNITS_S[match[2]] if match else 0
    if not 1 <= seconds <= _MAX_RETENTION_S:
        raise InvalidArgument(
            f"Invalid version_retention_period: {period!r:.40}. It must be a whole number of s, m, "
            "h or d, from 1s to 7d."
        )
    return replace(schema, retention_s=seconds, retention_period=period)


def _check_name(what: str, name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InvalidArgument(
            f"{what} name not valid: {name}. A name starts with a letter and has at most "
            f"{limits.MAX_NAME_LENGTH} letters, digits and underscores."
        )


def _check_column(table: Table, column: Column) -> None:
    _check_name("Column", column.name)
    name = f"{table.name}.{column.name}"
    if table.find_column(column.name) is not column:
        raise FailedPrecondition(f"Duplicate column name {name}.")
    is_string = column.type.scalar.kind is Kind.STRING
    longest = limits.MAX_STRING_LENGTH if is_string else limits.MAX_CELL_BYTES
    if column.max_length is not None and not 1 <= column.max_length <= longest:
        raise InvalidArgument(
            f"Bad length for column {name}: {column.max_length}. It must be from 1 to {longest}."
        )
    if column.allow_commit_timestamp and column.type != types.TIMESTAMP:
        raise FailedPrecondition(
            f"Column {name} has the allow_commit_timestamp option but is not a TIMESTAMP."
        )


def _check_key(table: Table) -> None:
    if len(table.key) > limits.MAX_KEY_COLUMNS:
        raise InvalidArgument(
            f"Table {table.name} has too many keys ({len(table.key)}); "
            f"the limit is {limits.MAX_KEY_COLUMNS}."
        )
    for column in table.key_columns:
        if table.key_columns.count(column) > 1:
            raise InvalidArgument(
                f"Table {table.name} references key column {column.name} more than once."
            )
        if not column.type.is_ordered or column.type == types.FLOAT32:
            raise InvalidArgument(
                f"Column {table.name}.{column.name} has type {column.type}, "
                "but is part of the primary key."
            )


def _check_interleaving(schema: Schema, parent: Table, table: Table) -> None:
    if len(schema.lineage(parent)) >= limits.MAX_INTERLEAVE_DEPTH:
        raise FailedPrecondition(
            f"Table {table.name} is too deeply nested; "
            f"the limit is {limits.MAX_INTERLEAVE_DEPTH} tables."
        )
    inherited = _key_shape(table)[: len(parent.key)]
    for position, shape in enumerate(_key_shape(parent)):
        if inherited[position : position + 1] != [shape]:
            raise FailedPrecondition(
                f"Table {table.name} does not reference parent key column "
                f"{parent.key_columns[position].name} at position {position + 1} of its key, with "
                f"the same type, length, nullability, order and options as in {parent.name}."
            )


def _key_shape(table: Table) -> list[tuple[Column, bool]]:
    return [
        (replace(column, id=0, name=column.name.lower()), part.descending)
        for column, part in zip(table.key_columns, table.key, strict=True)
    ]
