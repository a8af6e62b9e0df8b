"""The expressions of defaults, generated columns and CHECK constraints."""

from collections.abc import Iterator

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema.formulas import Formula
from truespan.schema.model import Expression, Schema, Table, split_name
from truespan.schema.types import BOOL, Type
from truespan.sql.formulas import compile_formula


def compiled(schema: Schema, table: Table, text: str, type_: Type, what: str) -> Formula:
    try:
        return compile_formula(schema, table, text, type_)
    except InvalidArgument as error:
        raise InvalidArgument(f"Error parsing {what}: {error}") from None


def stored(schema: Schema, text: str, formula: Formula) -> Expression:
    found = (schema.find_sequence(name) for name in formula.sequences)
    sequences = sorted({sequence.name for sequence in found if sequence})
    return Expression(
        text, tuple(sorted(formula.column_ids)), tuple(sequences), formula.is_deterministic
    )


def check_storable(table: Table, column_ids: tuple[int, ...], what: str) -> None:
    """What is kept or checked on the strength of these columns must stay true of the row."""
    for source in table.sources(column_ids):
        if source.allow_commit_timestamp:
            raise FailedPrecondition(
                f"Cannot use commit timestamp column `{source.name}` as a dependency of {what}."
            )
        if source.generated and not source.generated.is_deterministic:
            raise non_deterministic(what)


def check_dependents(before: Schema, after: Schema) -> None:
    """Expressions are kept as text, so one that lost a name would fail every write to its table."""
    removed_types = {*before.proto_types} - {*after.proto_types}
    type_names = [split_name(each.name)[1].lower() for each in removed_types]
    for table in after.tables:
        old, lost = before.tables_by_id.get(table.id, table), type_names
        if old is not table:
            # A column of the same name takes the table's place in an expression.
            name = split_name(old.name)[1]
            if old.name != table.name or table.find_column(name):
                lost = [*lost, name.lower()]
        for text, type_ in _expressions_of(table) if lost else ():
            if any(name in text.lower() for name in lost):
                try:
                    compile_formula(after, table, text, type_)
                except InvalidArgument as error:
                    raise FailedPrecondition(
                        f"The change would break the expression ({text}) of table {old.name}: "
                        f"{error}"
                    ) from None


def _expressions_of(table: Table) -> Iterator[tuple[str, Type]]:
    for column in table.columns:
        if expression := column.default or column.generated:
            yield expression.text, column.type
    yield from ((check.expression.text, BOOL) for check in table.checks)


def non_deterministic(what: str) -> FailedPrecondition:
    return FailedPrecondition(
        f"Expression is non-deterministic. That of {what} must yield the same value for the same "
        "dependent column values."
    )
