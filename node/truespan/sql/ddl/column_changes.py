"""Adding, altering and dropping a column of a table that exists."""

from collections.abc import Iterator

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, Unimplemented
from truespan.schema import evolution
from truespan.schema.model import Column, Schema, Table
from truespan.schema.types import Kind
from truespan.sql.ddl import columns, sequences
from truespan.sql.parse.syntax import ddl as syntax

_CONVERSIONS = ({Kind.STRING, Kind.BYTES}, {Kind.PROTO, Kind.BYTES}, {Kind.ENUM, Kind.INT64})
_SAME_CELLS = ({Kind.PROTO}, {Kind.ENUM})


def add(schema: Schema, table: Table, add: syntax.AddColumn) -> Schema:
    if table.find_column(add.column.name):
        if add.if_not_exists:
            return schema
        raise FailedPrecondition(f"Duplicate column name {table.name}.{add.column.name}.")
    schema, column = columns.declared(schema, table.next_column_id, add.column)
    if column.not_null and not (column.default or column.generated or column.identity):
        raise Unimplemented(
            f"Cannot add NOT NULL column {table.name}.{column.name} to existing table {table.name}."
        )
    table = replace(table, columns=(*table.columns, column), next_column_id=column.id + 1)
    return evolution.with_table(schema, columns.checked(schema, table, [column.id]))


def drop(schema: Schema, table: Table, name: str) -> Schema:
    column = table.column(name)
    if column in table.key_columns:
        raise InvalidArgument(f"Cannot drop key column {column.name} from table {table.name}.")
    if user := next(_users(schema, table, column), None):
        raise FailedPrecondition(
            f"Cannot drop column {column.name} from table {table.name} because it is used by "
            f"{user}."
        )
    return evolution.without_column(schema, table, column)


def alter(schema: Schema, table: Table, alteration: syntax.ColumnAlteration) -> Schema:
    old = table.column(alteration.name)
    match alteration:
        case syntax.SetColumnOptions(_, given):
            new = replace(old, allow_commit_timestamp=columns.allows_commit_timestamp(given))
        case syntax.SetDefault(_, text):
            new = replace(old, default=columns.unchecked(text))
        case syntax.SetOnUpdate(_, text):
            new = replace(old, on_update=columns.unchecked(text))
        case syntax.AlterIdentity(_, given):
            if not old.identity:
                raise InvalidArgument(f"Column {table.name}.{old.name} is not an identity column.")
            schema, identity = sequences.altered(schema, old.identity, given)
            new = replace(old, identity=identity)
        case syntax.ColumnDefinition():
            new = _redefined(schema, table, old, alteration)
    _check_users_allow(schema, table, old, new)
    table = columns.checked(schema, evolution.with_column(table, new), [new.id])
    return evolution.with_table(schema, table)


def _redefined(schema: Schema, table: Table, old: Column, given: syntax.ColumnDefinition) -> Column:
    """What the definition leaves out is dropped, but for options and the state of an identity."""
    _, new = columns.declared(schema, old.id, given)
    name, kinds = f"{table.name}.{old.name}", {old.type.scalar.kind, new.type.scalar.kind}
    if given.options:
        raise InvalidArgument(f"Use SET OPTIONS to change the options of column {name}.")
    for what, was, will_be in (
        ("a generated", old.generated, new.generated),
        ("a stored", old.stored, new.stored),
        ("an identity", old.identity, new.identity),
    ):
        if bool(was) != bool(will_be):
            raise InvalidArgument(
                f"Cannot convert `{name}` {'from' if was else 'to'} {what} column."
            )
    if new.type != old.type and (
        old.stored
        or bool(old.type.element) != bool(new.type.element)
        or kinds not in (*_CONVERSIONS, *_SAME_CELLS)
    ):
        raise InvalidArgument(
            f"Cannot change type of column `{old.name}` from `{old.type}` to `{new.type}`"
        )
    if new.not_null and not old.not_null and new.type.element:
        raise InvalidArgument(f"Cannot add NOT NULL to the ARRAY column {name}.")
    return replace(
        new,
        name=old.name,
        allow_commit_timestamp=old.allow_commit_timestamp,
        identity=old.identity,
        retyped=old.retyped or kinds == {Kind.STRING, Kind.BYTES},
    )


def _check_users_allow(schema: Schema, table: Table, old: Column, new: Column) -> None:
    name = f"{table.name}.{old.name}"
    if old in table.key_columns:
        if (old.type, old.not_null) != (new.type, new.not_null):
            raise InvalidArgument(f"Cannot change key column {name}.")
        parent = schema.parent(table)
        is_inherited = parent and table.key_columns.index(old) < len(parent.key)
        if old.max_length != new.max_length and (is_inherited or schema.children(table)):
            raise InvalidArgument(f"Cannot alter parent key column {name}.")
    user = next(_users(schema, table, old), None)
    is_rewritten = old.generated and new.generated and old.generated.text != new.generated.text
    if is_rewritten and (old.stored or user):
        raise InvalidArgument(
            f"Cannot change the expression of a generated column `{name}` because it is stored or "
            "has other dependencies."
        )
    if old.type != new.type and user:
        raise FailedPrecondition(f"Cannot change the type of column {name}: it is used by {user}.")
    if old.not_null != new.not_null:
        for index in table.indexes:
            if not index.null_filtered and any(part.column_id == old.id for part in index.key):
                raise FailedPrecondition(
                    f"Changing NOT NULL constraints on column {old.name} is not allowed because it "
                    f"affects index {index.name}."
                )
    starts_stamping = new.allow_commit_timestamp and not old.allow_commit_timestamp
    if starts_stamping and (user := next(_users_of_value(schema, table, old), None)):
        raise FailedPrecondition(
            f"Cannot set the commit_timestamp option for column {name}: it is used by {user}."
        )


def _users(schema: Schema, table: Table, column: Column) -> Iterator[str]:
    yield from _users_of_value(schema, table, column)
    for index in table.indexes:
        if column.id in table.entries(index).columns_by_id:
            yield f"index {index.name}"
    if table.deletion_policy and table.deletion_policy.column_id == column.id:
        yield "the table's row deletion policy"


def _users_of_value(schema: Schema, table: Table, column: Column) -> Iterator[str]:
    """Those that need its value before the commit."""
    for foreign_key in table.foreign_keys:
        if column.id in foreign_key.column_ids:
            yield f"foreign key {foreign_key.name}"
    for foreign_key in schema.references_to(table):
        if column.id in foreign_key.referenced_column_ids:
            yield f"foreign key {foreign_key.name}"
    for check in table.checks:
        if column.id in check.expression.column_ids:
            yield f"check constraint {check.name}"
    for other in table.columns:
        if other.generated and column.id in other.generated.column_ids:
            yield f"generated column {other.name}"
