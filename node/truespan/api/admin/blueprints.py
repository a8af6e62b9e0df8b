"""From a database to the blueprint that a backup holds, and from that to a database again."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from truespan.api import names
from truespan.api.data.statements import schema_of
from truespan.api.lifecycle_protocol import Blueprint, Counters, TableShape
from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.model import Column, Schema, Sequence, Table
from truespan.schema.sequences import counter_of
from truespan.sql.ddl import options_ddl, schema_ddl
from truespan.tablet.writes import Put
from truespan.transaction.reader import Reader


async def blueprint_of(reader: Reader) -> Blueprint:
    database = reader.database
    schema = schema_of(database).settled

    async def positions(sequences: dict[str, Sequence]) -> dict[str, int]:
        counters = {name: counter_of(database, schema, each) for name, each in sequences.items()}
        found = {name: await each.read(reader.scan([each.span])) for name, each in counters.items()}
        return {name: position for name, position in found.items() if position is not None}

    return Blueprint(
        (*options_ddl(schema, names.last_part(database.name)), *schema_ddl(schema)),
        tuple(map(_shape_of, schema.tables)),
        migrations=schema.migrations,
        proto_descriptors=schema.proto_descriptors,
        counters=Counters(
            await positions(_sequences(schema)), await positions(_identities(schema))
        ),
    )


def while_filling(schema: Schema) -> Schema:
    """Without what would refuse, change or delete rows that come in any order and in pieces.

    The rows met all of it when they were read. Indexes stay, and are kept as by any other write.
    """

    def bare(table: Table) -> Table:
        columns = tuple(replace(column, on_update=None) for column in table.columns)
        return replace(table, columns=columns, foreign_keys=(), checks=(), deletion_policy=None)

    return replace(schema, tables=tuple(map(bare, schema.tables)))


def counter_writes(database: Database, schema: Schema, counters: Counters) -> Iterator[Put]:
    kinds = (counters.sequences, _sequences(schema)), (counters.identities, _identities(schema))
    for positions, sequences in kinds:
        for name, position in positions.items():
            if name not in sequences:
                raise InvalidArgument(f"The backup has a counter for {name}, but no such sequence")
            yield counter_of(database, schema, sequences[name]).set_to(position)


def _shape_of(table: Table) -> TableShape:
    def named(columns: Iterable[Column]) -> tuple[str, ...]:
        return tuple(column.name for column in columns)

    held = [each for each in table.columns if not each.generated or each in table.key_columns]
    sources = {id_ for e in table.columns if e.generated for id_ in e.generated.column_ids}
    return TableShape(
        table.name,
        named(held),
        named(table.key_columns),
        named(each for each in held if each.not_null),
        named(each for each in held if each.generated),
        named(each for each in held if each.id in sources),
        len(table.indexes) + len(table.columns) - len(held),
    )


def _sequences(schema: Schema) -> dict[str, Sequence]:
    return {each.name: each for each in schema.sequences}


def _identities(schema: Schema) -> dict[str, Sequence]:
    return {
        f"{table.name}.{column.name}": column.identity
        for table in schema.tables
        for column in table.columns
        if column.identity
    }
