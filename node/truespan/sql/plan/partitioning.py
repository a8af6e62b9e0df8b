"""Whether a statement can run in parts, for PartitionQuery and partitioned DML."""

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.sql.algebra import Modify, Project, Sort, Statement, Verb
from truespan.sql.execute.operators import Operator
from truespan.sql.execute.run import Run
from truespan.sql.execute.scans import Scan
from truespan.storage.spans import Span, normalize, point


class Partitioning:
    """As in Spanner, a query may join only within the hierarchy whose keys are divided, and DML
    may read nothing but the row that it changes."""

    def __init__(self, statement: Statement, root: Operator, database: Database) -> None:
        scans = [each for each in root.walk() if isinstance(each, Scan)]
        self._sources = [each for each in scans if each in root.sources]
        if isinstance(statement, Modify):
            if statement.verb is Verb.INSERT:
                raise InvalidArgument("INSERT is not supported for Partitioned DML")
            if statement.returning:
                raise InvalidArgument("THEN RETURN is not supported for Partitioned DML")
            if len(scans) != 1 or not self._sources:
                raise InvalidArgument(
                    "The statement is not fully partitionable: Partitioned DML may read only the "
                    "row that it changes"
                )

        def hierarchies(of: list[Scan]) -> set[int]:
            return {database.table_id_of(each.extent.layout.encode_key(())) for each in of}

        if hierarchies(scans) != hierarchies(self._sources) or (scans and _is_sorted(statement)):
            raise InvalidArgument(
                "Query is not root partitionable: it must give each row from the rows of one "
                "directory, and so cannot sort, limit, group, or join other tables"
            )
        self.whole = [database.span if scans else point(database.span[0])]
        """A query that reads no table belongs to whichever part has the database's first key."""

    async def spans(self, run: Run) -> list[Span]:
        if not self._sources:
            return self.whole
        return normalize(
            [span for each in self._sources for span in await each.extent.spans.of(run)]
        )


def _is_sorted(statement: Statement) -> bool:
    """Even in the key's own order, which needs no operator: the parts are read in no order."""
    while isinstance(statement, Project):
        statement = statement.input
    return isinstance(statement, Sort)
