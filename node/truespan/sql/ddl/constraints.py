"""Foreign keys, with the indexes that back them, and CHECK constraints."""

from collections.abc import Sequence

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import evolution, types
from truespan.schema.model import (
    Check,
    Column,
    ForeignKey,
    Index,
    KeyPart,
    Schema,
    Table,
    split_name,
)
from truespan.sql.ddl import expressions, indexes, names
from truespan.sql.parse.syntax import ddl as syntax

_RESERVED_PREFIXES = ("PK_", "CK_IS_NOT_NULL_")
"""INFORMATION_SCHEMA names primary keys and NOT NULL so."""


def add(
    schema: Schema, table: Table, definition: syntax.ForeignKeyDefinition | syntax.CheckDefinition
) -> Schema:
    if name := definition.name:
        names.check_spelling("Constraint", name)
        names.claim(schema, "Constraint", table.qualify(name))
        for prefix in _RESERVED_PREFIXES:
            if name.upper().startswith(prefix):
                raise InvalidArgument(
                    f"Invalid constraint name: {name}. Prefix {prefix} cannot be used."
                )
    if isinstance(definition, syntax.CheckDefinition):
        return _add_check(schema, table, definition)
    return _add_foreign_key(schema, table, definition)


def drop(schema: Schema, table: Table, name: str) -> Schema:
    wanted = {name.lower(), table.qualify(name).lower()}
    found = (each for each in table.constraints if table.qualify(each.name).lower() in wanted)
    if not (dropped := next(found, None)):
        raise NotFound(f"{name} is not a constraint in {table.name}")
    table = replace(
        table,
        foreign_keys=tuple(each for each in table.foreign_keys if each is not dropped),
        checks=tuple(each for each in table.checks if each is not dropped),
    )
    return without_idle_indexes(evolution.with_table(schema, table))


def without_idle_indexes(schema: Schema) -> Schema:
    foreign_keys = [each for table in schema.tables for each in table.foreign_keys]
    in_use = {id_ for each in foreign_keys for id_ in (each.index_id, each.referenced_index_id)}
    for index in schema.indexes_by_id.values():
        if index.managed and index.id not in in_use:
            schema = evolution.without_index(schema, index)
    return schema


def _add_check(schema: Schema, table: Table, definition: syntax.CheckDefinition) -> Schema:
    text = definition.expression
    name = definition.name or names.invent(schema, table, f"CK_{_own_name(table)}", text)
    what = f"check constraint `{table.name}`.`{name}`"
    formula = expressions.compiled(schema, table, text, types.BOOL, what)
    expression = expressions.stored(schema, text, formula)
    sources = table.sources(expression.column_ids)
    if all(column.generated for column in sources):
        raise InvalidArgument(f"The {what} does not use any non-generated column.")
    for column in sources:
        if column.allow_commit_timestamp:
            raise InvalidArgument(
                f"Column `{column.name}` has option commit_timestamp, which is not supported in "
                "check constraint."
            )
    if not formula.is_deterministic:
        raise expressions.non_deterministic(what)
    expressions.check_storable(table, expression.column_ids, what)
    check = Check(name, expression, is_named=definition.name is not None)
    return evolution.with_table(schema, replace(table, checks=(*table.checks, check)))


def _add_foreign_key(schema: Schema, table: Table, wanted: syntax.ForeignKeyDefinition) -> Schema:
    target = schema.table(wanted.referenced_table)
    stem = f"FK_{_own_name(table)}_{_own_name(target)}"
    name = wanted.name or names.invent(schema, table, stem, " ".join(wanted.columns).lower())
    columns = _columns(table, wanted.columns, name)
    referenced = _columns(target, wanted.referenced_columns, name)
    if len(columns) != len(referenced):
        raise FailedPrecondition(
            f"The number of columns are different for table `{table.name}` and table "
            f"`{target.name}` in foreign key `{name}`."
        )
    for own, other in zip(columns, referenced, strict=True):
        if own.type != other.type:
            raise FailedPrecondition(
                f"The column types are different for column `{own.name}` of table `{table.name}` "
                f"and column `{other.name}` of table `{target.name}` in foreign key `{name}`."
            )
    if wanted.cascade and not wanted.enforced:
        raise InvalidArgument(f"Foreign key `{name}` is NOT ENFORCED, so it cannot cascade.")
    index_id = referenced_index_id = None
    if referenced != target.key_columns:
        schema, referenced_index_id = _backed(schema, target.id, referenced, unique=True)
    if wanted.enforced and columns != table.key_columns[: len(columns)]:
        schema, index_id = _backed(schema, table.id, columns, unique=False)
    foreign_key = ForeignKey(
        name=name,
        table_id=table.id,
        column_ids=tuple(column.id for column in columns),
        referenced_table_id=target.id,
        referenced_column_ids=tuple(column.id for column in referenced),
        index_id=index_id,
        referenced_index_id=referenced_index_id,
        cascade=wanted.cascade,
        enforced=wanted.enforced,
        is_named=wanted.name is not None,
    )
    table = schema.tables_by_id[table.id]
    table = replace(table, foreign_keys=(*table.foreign_keys, foreign_key))
    return evolution.with_table(schema, table)


def _columns(table: Table, listed: Sequence[str], foreign_key: str) -> tuple[Column, ...]:
    columns: list[Column] = []
    for name in listed:
        if not (column := table.find_column(name)):
            problem = "not found"
        elif column in columns:
            problem = "used more than once"
        elif not column.type.is_keyable:
            problem = "has an unsupported type"
        elif column.allow_commit_timestamp or column.is_virtual:
            problem = "is a commit timestamp or is not stored, which is not supported"
        else:
            columns.append(column)
            continue
        raise FailedPrecondition(
            f"Column `{name}` {problem} for table `{table.name}` in foreign key `{foreign_key}`."
        )
    return tuple(columns)


def _backed(
    schema: Schema, table_id: int, columns: Sequence[Column], unique: bool
) -> tuple[Schema, int]:
    """Foreign keys share backing indexes. A user's index will not do, since it may be dropped."""
    table = schema.tables_by_id[table_id]
    key = tuple(KeyPart(column.id) for column in columns)
    for index in table.indexes:
        if index.managed and (index.key, index.unique) == (key, unique):
            return schema, index.id
    stem = "_".join(("IDX", _own_name(table), *(c.name for c in columns), "U" if unique else "N"))
    name = table.qualify(names.invent(schema, table, stem, None))
    index = Index(0, name, table.id, key, unique=unique, null_filtered=True, managed=True)
    return indexes.add(schema, index)


def _own_name(table: Table) -> str:
    return split_name(table.name)[1]
