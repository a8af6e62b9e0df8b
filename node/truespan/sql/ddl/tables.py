"""Tables: creating, altering, renaming and dropping them."""

from collections.abc import Iterable

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import evolution, limits, types
from truespan.schema.model import DeletionPolicy, KeyPart, Schema, Table, split_name
from truespan.sql.ddl import column_changes, columns, constraints, keys, names
from truespan.sql.parse.syntax import ddl as syntax


def find(schema: Schema, name: str) -> Table | None:
    """A synonym is for queries and DML, and will not do here."""
    table = schema.find_table(name)
    return table if table and table.name.lower() == name.lower() else None


def named(schema: Schema, name: str) -> Table:
    if table := find(schema, name):
        return table
    raise NotFound(f"Table not found: {name}")


def create(schema: Schema, create: syntax.CreateTable) -> Schema:
    if create.if_not_exists and find(schema, create.name):
        return schema
    name = names.claim(schema, "Table", create.name)
    if len(schema.tables) >= limits.MAX_TABLES:
        raise FailedPrecondition(f"Too many tables: the limit is {limits.MAX_TABLES}.")
    parent = named(schema, create.interleave.parent) if create.interleave else None
    schema, id_ = evolution.take_id(schema)
    declared = []
    for column_id, definition in enumerate(create.columns, 1):
        schema, column = columns.declared(schema, column_id, definition)
        declared.append(column)
    table = Table(id_, name, tuple(declared), (), len(declared) + 1)
    table = replace(table, key=tuple(_key_part(table, *part) for part in create.key))
    table = columns.checked(schema, table, [column.id for column in declared])
    keys.check_key("Table", table)
    if parent and (how := create.interleave):
        keys.check_interleaving(schema, "Table", parent, table)
        table = replace(
            table, parent_id=parent.id, cascade=how.cascade, needs_parent=how.needs_parent
        )
    schema = evolution.with_table(schema, table)
    additions: list[syntax.TableAlteration] = [*create.constraints]
    if create.synonym:
        additions.append(syntax.AddSynonym(create.synonym))
    if create.deletion_policy:
        additions.append(syntax.SetDeletionPolicy(create.deletion_policy, is_first=True))
    for addition in additions:
        schema = _altered(schema, schema.tables_by_id[id_], addition)
    return _checked_for_expiry(schema)


def alter(schema: Schema, table: Table, alteration: syntax.TableAlteration) -> Schema:
    return _checked_for_expiry(_altered(schema, table, alteration))


def drop(schema: Schema, name: str) -> Schema:
    table = named(schema, name)
    others = [each for each in schema.references_to(table) if each.table_id != table.id]
    for what, dependents in (
        ("interleaved tables", [child.name for child in schema.children(table)]),
        ("indices", [index.name for index in table.indexes if not index.managed]),
        ("foreign keys that reference it", [foreign_key.name for foreign_key in others]),
    ):
        if dependents:
            raise FailedPrecondition(
                f"Cannot drop table {table.name} with {what}: {', '.join(dependents)}."
            )
    return constraints.without_idle_indexes(evolution.without_table(schema, table))


def rename_all(schema: Schema, renames: Iterable[tuple[str, str]]) -> Schema:
    for old, new in renames:
        schema = _renamed(schema, named(schema, old), new)
    return schema


def _altered(schema: Schema, table: Table, alteration: syntax.TableAlteration) -> Schema:
    match alteration:
        case syntax.AddColumn():
            return column_changes.add(schema, table, alteration)
        case syntax.DropColumn(name):
            return column_changes.drop(schema, table, name)
        case syntax.ForeignKeyDefinition() | syntax.CheckDefinition():
            return constraints.add(schema, table, alteration)
        case syntax.DropConstraint(name):
            return constraints.drop(schema, table, name)
        case syntax.RenameTo(name, synonym):
            schema = _renamed(schema, table, name)
            table = schema.tables_by_id[table.id]
            table = _with_synonym(schema, table, synonym) if synonym else table
        case syntax.AddSynonym(name):
            table = _with_synonym(schema, table, name)
        case syntax.DropSynonym(name):
            if (table.synonym or "").lower() != name.lower():
                raise NotFound(f"Table {table.name} has no synonym {name}.")
            table = replace(table, synonym=None)
        case syntax.SetOnDelete(cascade):
            if table.parent_id is None or not table.needs_parent:
                raise InvalidArgument(
                    f"Cannot SET ON DELETE on table {table.name} that does not have an "
                    "INTERLEAVE IN PARENT clause."
                )
            table = replace(table, cascade=cascade)
        case syntax.Interleave():
            table = _reinterleaved(schema, table, alteration)
        case syntax.SetDeletionPolicy():
            table = _with_deletion_policy(table, alteration)
        case _:
            return column_changes.alter(schema, table, alteration)
    return evolution.with_table(schema, table)


def _key_part(table: Table, name: str, descending: bool) -> KeyPart:
    if column := table.find_column(name):
        return KeyPart(column.id, descending)
    raise FailedPrecondition(f"Table {table.name} references nonexistent key column {name}.")


def _renamed(schema: Schema, table: Table, name: str) -> Schema:
    name = names.claim(schema, "Table", name)
    if split_name(name)[0] != split_name(table.name)[0]:
        raise InvalidArgument(f"Cannot rename {table.name} to {name}, which is in another schema.")
    return evolution.with_table(schema, replace(table, name=name))


def _with_synonym(schema: Schema, table: Table, name: str) -> Table:
    if table.synonym:
        raise FailedPrecondition(f"Table {table.name} already has the synonym {table.synonym}.")
    return replace(table, synonym=names.claim(schema, "Synonym", name))


def _reinterleaved(schema: Schema, table: Table, how: syntax.Interleave) -> Table:
    if named(schema, how.parent).id != table.parent_id:
        raise FailedPrecondition(
            f"Table {table.name} is not interleaved in {how.parent}, and its parent cannot change."
        )
    if how.cascade and not table.needs_parent:
        raise FailedPrecondition(
            f"Table {table.name} must be INTERLEAVE IN PARENT with ON DELETE NO ACTION before it "
            "can cascade."
        )
    return replace(table, needs_parent=how.needs_parent, cascade=how.cascade)


def _with_deletion_policy(table: Table, change: syntax.SetDeletionPolicy) -> Table:
    if change.is_first != (table.deletion_policy is None):
        has = "already has a" if change.is_first else "has no"
        raise InvalidArgument(f"Table {table.name} {has} row deletion policy.")
    if not change.policy:
        return replace(table, deletion_policy=None)
    column = table.find_column(change.policy.column)
    if not column or column.type != types.TIMESTAMP or column.is_virtual:
        raise InvalidArgument(
            f"The row deletion policy of table {table.name} names {change.policy.column}, which is "
            "not a stored TIMESTAMP column of it."
        )
    return replace(table, deletion_policy=DeletionPolicy(column.id, change.policy.days))


def _checked_for_expiry(schema: Schema) -> Schema:
    """Nothing may be able to forbid the deletion of a row that has expired."""
    for expiring in (table for table in schema.tables if table.deletion_policy):
        reached, seen = [expiring], {expiring.id}
        for table in reached:
            children = [child for child in schema.children(table) if child.needs_parent]
            references = [each for each in schema.references_to(table) if each.enforced]
            for blocker in (
                *(f"interleaved table {child.name}" for child in children if not child.cascade),
                *(f"foreign key {each.name}" for each in references if not each.cascade),
            ):
                raise FailedPrecondition(
                    f"Table {expiring.name} cannot have a row deletion policy while {blocker} is "
                    "ON DELETE NO ACTION."
                )
            ids = {*(child.id for child in children), *(each.table_id for each in references)}
            reached += [schema.tables_by_id[id_] for id_ in sorted(ids - seen)]
            seen |= ids
    return schema
