"""Expressions over rows that are being written, as in THEN RETURN and ON CONFLICT."""

from collections.abc import Sequence

from truespan.errors import InvalidArgument
from truespan.schema.layout import Values
from truespan.schema.types import COMMIT_TIMESTAMP
from truespan.schema.writes.rules import Record, Rules
from truespan.sql.algebra import Expression, RowVariables, Variable, variables_in
from truespan.sql.execute.expressions import Bindings, compile_expression


class OverRecords:
    def __init__(
        self,
        expressions: Sequence[Expression],
        *rows: RowVariables,
        copies_placeholder: bool = False,
    ) -> None:
        """A pending commit timestamp has no value, but it may do to copy it to another column."""
        used = set(variables_in(*expressions))
        self._rows = [[pair for pair in row if pair[0] in used] for row in rows]
        pairs = [pair for row in self._rows for pair in row]
        variables = [variable for variable, _ in pairs]
        self._parts = [compile_expression(each, variables) for each in expressions]
        computed = (e for e in expressions if not (copies_placeholder and isinstance(e, Variable)))
        needed = set(variables_in(*computed))
        self._guarded = [
            (at, column.name)
            for at, (variable, column) in enumerate(pairs)
            if column.allow_commit_timestamp and variable in needed
        ]

    def __call__(self, rules: Rules, bindings: Bindings, *records: Record) -> Values:
        values: Values = ()
        for row, record in zip(self._rows, records, strict=True):
            ids = [column.id for _, column in row]
            values += tuple(map(rules.with_generated(record, bindings, ids).get, ids))
        for at, name in self._guarded:
            if values[at] is COMMIT_TIMESTAMP:
                raise InvalidArgument(
                    f"Column {name} cannot be accessed because it has a pending CommitTimestamp"
                )
        return tuple([part(values, bindings) for part in self._parts])
