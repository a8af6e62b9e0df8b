"""INSERT, UPDATE and DELETE."""

from contextlib import aclosing

from truespan.schema.changes import Changes, Operation
from truespan.schema.reads import KeySet
from truespan.sql.algebra import Modify, Verb
from truespan.sql.execute.operators import Pages


async def modify(statement: Modify, pages: Pages, changes: Changes) -> int:
    """Returns the row count. The statement never sees its own writes, and is all or nothing."""
    table, columns, count = statement.table, statement.columns, 0
    async with aclosing(pages):
        async for rows in pages:
            count += len(rows)
            match statement.verb:
                case Verb.INSERT:
                    await changes.write(Operation.INSERT, table, columns, rows)
                case Verb.UPDATE:
                    await changes.write(Operation.UPDATE, table, columns, rows, were_read=True)
                case Verb.DELETE:
                    await changes.delete(table, KeySet(rows))
    await changes.apply()
    return count
