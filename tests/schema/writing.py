"""Short ways to write mutations."""

from truespan.schema.reads import KeyRange, KeySet
from truespan.schema.writes.mutations import DeleteRows, Operation, WriteRows


def _writer(operation):
    return lambda table, columns, *rows: WriteRows(operation, table, columns.split(), rows)


insert, update, upsert, replace = map(_writer, Operation)


def delete(table, *keys):
    return DeleteRows(table, KeySet(keys))


def delete_between(table, start=(), end=()):
    return DeleteRows(table, KeySet(ranges=[KeyRange(start, end)]))


def apply(database, step):
    """A list of mutations, or DML statements with semicolons between them."""
    if isinstance(step, list):
        return database.commit(*step)
    with database.transaction():
        for sql in step.split(";"):
            database.execute(sql)
    return database.committed_ns
