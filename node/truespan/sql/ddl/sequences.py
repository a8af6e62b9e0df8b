"""Sequences, named or behind an identity column."""

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import evolution
from truespan.schema.model import Schema, Sequence
from truespan.sql.ddl import names, options
from truespan.sql.parse.syntax import ddl as syntax

_OPTIONS = {
    "sequence_kind": str,
    "skip_range_min": int,
    "skip_range_max": int,
    "start_with_counter": int,
}


def create(schema: Schema, create: syntax.CreateSequence) -> Schema:
    if create.if_not_exists and schema.find_sequence(create.name):
        return schema
    schema, sequence = new(schema, create.options, names.claim(schema, "Sequence", create.name))
    return replace(schema, sequences=(*schema.sequences, sequence))


def alter(schema: Schema, alter: syntax.AlterSequence) -> Schema:
    if alter.if_exists and not schema.find_sequence(alter.name):
        return schema
    old = _named(schema, alter.name)
    schema, sequence = altered(schema, old, alter.options)
    return replace(schema, sequences=tuple(sequence if s is old else s for s in schema.sequences))


def drop(schema: Schema, name: str) -> Schema:
    sequence = _named(schema, name)
    for table in schema.tables:
        for column in table.columns:
            if column.default and sequence.name in column.default.sequences:
                raise FailedPrecondition(
                    f"Cannot drop SEQUENCE `{sequence.name}` on which there is a dependent "
                    f"column: {table.name}.{column.name}."
                )
    return replace(schema, sequences=tuple(s for s in schema.sequences if s is not sequence))


def new(schema: Schema, given: syntax.Options, name: str = "") -> tuple[Schema, Sequence]:
    schema, id_ = evolution.take_id(replace(schema, has_counters=True))
    return schema, _configured(schema, Sequence(id_, name, names_kind=False), given)


def altered(schema: Schema, old: Sequence, given: syntax.Options) -> tuple[Schema, Sequence]:
    sequence = _configured(schema, old, given)
    if given.get("start_with_counter") is None:
        return schema, sequence
    schema, id_ = evolution.take_id(schema)
    return schema, replace(sequence, id=id_)


def _configured(schema: Schema, sequence: Sequence, given: syntax.Options) -> Sequence:
    options.check(given, _OPTIONS)
    wanted = {**sequence.options, **given}
    kind = wanted.get("sequence_kind")
    if kind is not None:
        options.check_sequence_kind(kind)
    elif not schema.option("default_sequence_kind"):
        raise InvalidArgument(
            f"The sequence kind of {sequence.name or 'an identity column'} is not specified. "
            "Please specify the sequence kind explicitly or set the database option "
            "`default_sequence_kind`."
        )
    least, most, start = (
        value if isinstance(value := wanted.get(name), int) else None
        for name in ("skip_range_min", "skip_range_max", "start_with_counter")
    )
    if start is not None and start < 1:
        raise InvalidArgument(f"start_with_counter must be positive, but is {start}.")
    skip_range = _skip_range(least, most)
    return Sequence(sequence.id, sequence.name, start, skip_range, names_kind=kind is not None)


def _skip_range(least: int | None, most: int | None) -> tuple[int, int] | None:
    if least is None and most is None:
        return None
    if least is None or most is None:
        raise InvalidArgument("skip_range_min and skip_range_max must be set together.")
    if least > most or most < 1:
        raise InvalidArgument(
            f"Invalid skip range: {least}, {most}. Its end must be positive, and no less than its "
            "start."
        )
    return least, most


def _named(schema: Schema, name: str) -> Sequence:
    if sequence := schema.find_sequence(name):
        return sequence
    raise NotFound(f"Sequence not found: {name}")
