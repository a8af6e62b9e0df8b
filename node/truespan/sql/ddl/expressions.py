"""The expressions of defaults, generated columns and CHECK constraints."""

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema.formulas import Formula
from truespan.schema.model import Expression, Schema, Table
from truespan.schema.types import Type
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


def non_deterministic(what: str) -> FailedPrecondition:
    return FailedPrecondition(
        f"Expression is non-deterministic. That of {what} must yield the same value for the same "
        "dependent column values."
    )
