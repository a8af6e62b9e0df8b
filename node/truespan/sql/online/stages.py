"""The versions of a schema between one that is live and one that its rows must be made fit for."""

from typing import NamedTuple

from msgspec.structs import replace

from truespan.schema import evolution
from truespan.schema.model import Column, Schema, State, Table
from truespan.schema.types import Kind


class Stage(NamedTuple):
    schema: Schema
    table_id: int
    """The table whose rows are visited under it."""


def stages_between(before: Schema, after: Schema) -> list[Stage]:
    """There are none if `after` can take effect at once.

    Constraints come on only once indexes are whole, since foreign keys are checked through them.
    """
    changed = [
        (old, new)
        for new in after.tables
        if (old := before.tables_by_id.get(new.id)) and old is not new
    ]
    schema, stages = _with_ids_of(after, before), []
    for old, new in changed:
        if (filling := _filling(old, new)) is not None:
            schema = evolution.with_table(schema, filling)
            stages.append(Stage(schema, new.id))
    for old, new in changed:
        if (validating := _validating(old, new)) is not None:
            for _, each in changed:
                indexed = replace(schema.tables_by_id[each.id], indexes=each.indexes)
                schema = evolution.with_table(schema, indexed)
            stages.append(Stage(evolution.with_table(schema, validating), new.id))
    return stages


def undone(staged: Schema) -> Schema:
    """The schema from before the change, but for the ids that the change has used up."""
    schema = _with_ids_of(staged, staged.settled)
    for index in staged.indexes_by_id.values():
        if index.id not in staged.settled.indexes_by_id:
            schema = evolution.leaving(schema, staged.entries(index))
    for table in staged.tables:
        for column in table.new_columns:
            kept = replace(schema.tables_by_id[table.id], next_column_id=table.next_column_id)
            schema = evolution.with_table(evolution.leaving(schema, table, column.id), kept)
    return schema


def _with_ids_of(later: Schema, schema: Schema) -> Schema:
    return replace(schema, next_table_id=later.next_table_id, has_counters=later.has_counters)


def _filling(old: Table, new: Table) -> Table | None:
    built = {index.id for index in old.indexes}
    indexes = [replace(i, state=State.WRITE_ONLY) for i in new.indexes if i.id not in built]
    columns = tuple(
        column
        for column in new.columns
        if column.id not in old.columns_by_id
        and (column.default or column.identity or column.stored or column.not_null)
    )
    if not (indexes or columns):
        return None
    return replace(
        old,
        indexes=(*old.indexes, *indexes),
        new_columns=columns,
        next_column_id=new.next_column_id,
    )


def _validating(old: Table, new: Table) -> Table | None:
    checks = [replace(c, state=State.WRITE_ONLY) for c in new.checks if c not in old.checks]
    foreign_keys = [
        replace(foreign_key, state=State.WRITE_ONLY)
        for foreign_key in new.foreign_keys
        if foreign_key.enforced and foreign_key not in old.foreign_keys
    ]
    validating = replace(
        old,
        columns=tuple(_becoming(each, new.columns_by_id.get(each.id)) for each in old.columns),
        checks=(*old.checks, *checks),
        foreign_keys=(*old.foreign_keys, *foreign_keys),
        needs_parent=old.needs_parent or new.needs_parent,
    )
    return None if validating == old else replace(validating, indexes=new.indexes)


def _becoming(old: Column, new: Column | None) -> Column:
    if new is None or old.is_virtual:
        return old
    is_retyped = new.type != old.type
    is_stricter = (
        (new.not_null and not old.not_null)
        or (new.allow_commit_timestamp and not old.allow_commit_timestamp)
        or (is_retyped and new.type.scalar.kind is Kind.STRING)
        or (
            new.max_length is not None
            and (is_retyped or old.max_length is None or new.max_length < old.max_length)
        )
    )
    return replace(old, becoming=new) if is_stricter else old
