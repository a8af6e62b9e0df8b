"""What one column's definition must satisfy."""

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema import limits, types
from truespan.schema.model import Column, Expression, Schema, Table
from truespan.schema.types import Kind
from truespan.sql.ddl import bundles, expressions, names, options, sequences
from truespan.sql.parse.syntax import ddl as syntax


def declared(schema: Schema, id_: int, written: syntax.ColumnDefinition) -> tuple[Schema, Column]:
    """Its expressions are only text until `checked`, since they may name later columns."""
    names.check_spelling("Column", written.name)
    identity = None
    if written.identity is not None:
        schema, identity = sequences.new(schema, written.identity)
    return schema, Column(
        id=id_,
        name=written.name,
        type=bundles.resolve(schema, written.type),
        max_length=written.max_length,
        not_null=written.not_null,
        allow_commit_timestamp=allows_commit_timestamp(written.options),
        default=unchecked(written.default),
        on_update=unchecked(written.on_update),
        identity=identity,
        generated=unchecked(written.generated),
        stored=written.stored,
        hidden=written.hidden,
    )


def checked(schema: Schema, table: Table, ids: list[int]) -> Table:
    """Checks the given columns, and notes what their expressions use."""
    if len(table.columns) > limits.MAX_COLUMNS:
        raise FailedPrecondition(
            f"Table {table.name} has too many columns; the limit is {limits.MAX_COLUMNS}."
        )
    for id_ in ids:
        _check_type(table, table.columns_by_id[id_])
    compiled = {id_: _compiled(schema, table, table.columns_by_id[id_]) for id_ in ids}
    table = replace(table, columns=tuple(compiled.get(each.id, each) for each in table.columns))
    for column in compiled.values():
        if column.generated:
            _check_generated(table, column, column.generated)
    return table


def allows_commit_timestamp(given: syntax.Options) -> bool:
    options.check(given, {"allow_commit_timestamp": bool}, ("locality_group", "columnar_policy"))
    return bool(given.get("allow_commit_timestamp"))


def unchecked(text: str | None) -> Expression | None:
    return None if text is None else Expression(text)


def _check_type(table: Table, column: Column) -> None:
    name = f"{table.name}.{column.name}"
    if table.find_column(column.name) is not column:
        raise FailedPrecondition(f"Duplicate column name {name}.")
    is_string = column.type.scalar.kind is Kind.STRING
    longest = limits.MAX_STRING_LENGTH if is_string else limits.MAX_CELL_BYTES
    if column.max_length is not None and not 1 <= column.max_length <= longest:
        raise InvalidArgument(
            f"Bad length for column {name}: {column.max_length}. It must be from 1 to {longest}."
        )
    if column.allow_commit_timestamp and (column.type != types.TIMESTAMP or column.generated):
        raise FailedPrecondition(
            f"Column {name} has the allow_commit_timestamp option but is not a TIMESTAMP that can "
            "be written."
        )
    if column.identity and column.type != types.INT64:
        raise InvalidArgument(f"The identity column {name} must be an INT64.")
    if column.default and (column.generated or column.identity):
        raise FailedPrecondition(f"Column {name} is generated, so it cannot have a DEFAULT.")


def _compiled(schema: Schema, table: Table, column: Column) -> Column:
    name = f"`{table.name}`.`{column.name}`"
    if column.generated:
        text, what = column.generated.text, f"the definition of generated column {name}"
        formula = expressions.compiled(schema, table, text, column.type, what)
        if formula.sequences or formula.is_commit_timestamp:
            raise expressions.non_deterministic(f"generated column {name}")
        column = replace(column, generated=expressions.stored(schema, text, formula))
    defaults_to_commit = False
    if column.default:
        text, what = column.default.text, f"the default value of column {name}"
        formula = expressions.compiled(schema, table, text, column.type, what)
        if formula.column_ids:
            raise InvalidArgument(f"The default value of column {name} refers to a column.")
        if (defaults_to_commit := formula.is_commit_timestamp) != column.allow_commit_timestamp:
            raise FailedPrecondition(
                f"The default of column {name} must be PENDING_COMMIT_TIMESTAMP() if, and only if, "
                "it has the allow_commit_timestamp option."
            )
        column = replace(column, default=expressions.stored(schema, text, formula))
    if column.on_update:
        text, what = column.on_update.text, f"the ON UPDATE value of column {name}"
        formula = expressions.compiled(schema, table, text, column.type, what)
        is_key = any(part.column_id == column.id for part in table.key)
        if is_key or not (formula.is_commit_timestamp and defaults_to_commit):
            raise InvalidArgument(
                f"Column {name} has ON UPDATE, so it must not be a key, and both that and its "
                "DEFAULT must be PENDING_COMMIT_TIMESTAMP()."
            )
    return column


def _check_generated(table: Table, column: Column, formula: Expression) -> None:
    name = f"generated column `{table.name}.{column.name}`"
    sources = table.sources(formula.column_ids)
    if column in sources:
        raise FailedPrecondition(f"The {name} depends on itself.")
    if column.stored:
        expressions.check_storable(table, (column.id,), f"the stored {name}")
    elif column.not_null:
        raise InvalidArgument(f"The {name} is not STORED, so it cannot be NOT NULL.")
    if column in table.key_columns:
        others = [each for each in sources if each not in table.key_columns]
        if not column.stored or len(others) > 1 or any(each.generated for each in sources):
            raise InvalidArgument(
                f"The {name} is part of the primary key, so it must be STORED, and may use no "
                "generated column and only one that is not a key."
            )
