"""All that a schema asks of one table's writers, worked out once."""

import functools
import graphlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from truespan.errors import OutOfRange
from truespan.placement.database import Database
from truespan.schema import constraints, limits, model
from truespan.schema.formulas import SEQUENCES, Ambient, CompileFormula, Formula
from truespan.schema.layout import IndexLayout, Key, Layout, PageDecoder, index_layout_of, layout_of
from truespan.schema.model import Column, ForeignKey, Schema, Table
from truespan.schema.types import BOOL, COMMIT_TIMESTAMP, Type, Value
from truespan.storage.spans import Span
from truespan.tablet.writes import PENDING_TIMESTAMP, KeyStamp, Row

Record = dict[int, Value]
"""A row's values by column id. One that is left out is NULL."""


class Place(NamedTuple):
    """Where a row or an index entry goes."""

    key: bytes
    stamp: KeyStamp | None = None


def with_pending(key: Key) -> Key:
    """A key as it stands until the commit."""
    if COMMIT_TIMESTAMP not in key:
        return key
    return [PENDING_TIMESTAMP if value is COMMIT_TIMESTAMP else value for value in key]


def span_of(layout: Layout, key: Key) -> Span:
    return layout.span(with_pending(key))


def place_of(layout: Layout, key: Key) -> Place:
    pending = with_pending(key)
    if len(encoded := layout.encode_key(pending)) > limits.MAX_KEY_BYTES:
        constraints.check_key_size(layout.table, key)
    if pending is key:
        return Place(encoded)
    stamped = (at for at, value in enumerate(key) if value is COMMIT_TIMESTAMP)
    offsets = tuple(len(layout.encode_key(pending[:at])) for at in stamped)
    # An entry's key holds its row's, which is kept distinct already.
    is_distinct = not isinstance(layout, IndexLayout) or layout.index.unique
    return Place(encoded, KeyStamp(offsets, is_distinct))


class Rules:
    def __init__(self, book: "Rulebook", table: Table) -> None:
        database, schema = book.database, book.schema
        self.table = table
        self.layout = layout_of(database, schema, table)
        self.key_ids = tuple(part.column_id for part in table.key)
        self.indexes = [index_layout_of(database, schema, each) for each in table.indexes]
        self.foreign_keys = [each for each in table.foreign_keys if each.enforced]
        self.references = [each for each in schema.references_to(table) if each.enforced]
        self.is_followed = bool(self.indexes or self.foreign_keys or self.references)
        """Whether a change to one of its rows has consequences for other keys."""
        self.has_children = bool(schema.children(table))
        self._book = book

    @cached_property
    def defaults(self) -> dict[int, Formula]:
        columns = self.table.written_columns
        return {each.id: _drawn_from(each.identity) for each in columns if each.identity} | {
            each.id: self._compile(each.default, each.type) for each in columns if each.default
        }

    @cached_property
    def on_update(self) -> dict[int, Formula]:
        columns = self.table.written_columns
        return {e.id: self._compile(e.on_update, e.type) for e in columns if e.on_update}

    @cached_property
    def checks(self) -> list[tuple[model.Check, Formula]]:
        return [(each, self._compile(each.expression, BOOL)) for each in self.table.checks]

    @cached_property
    def generated(self) -> list[tuple[Column, Formula]]:
        """Each after those that it is made from."""
        formulas = {
            each.id: (each, self._compile(each.generated, each.type))
            for each in self.table.written_columns
            if each.generated
        }
        sources = {id_: formula.column_ids for id_, (_, formula) in formulas.items()}
        order = graphlib.TopologicalSorter(sources).static_order()
        return [formulas[id_] for id_ in order if id_ in formulas]

    @cached_property
    def watched_ids(self) -> frozenset[int]:
        """The columns that cannot be changed without knowing the rest of the row."""
        ids = {each.id for each, _ in self.generated if each.stored or each.not_null}
        for layout in self.indexes:
            ids.update(layout.table.columns_by_id, layout.index.filtered_ids)
        ids.update(*(formula.column_ids for _, formula in self.checks))
        ids.update(*(each.column_ids for each in self.foreign_keys))
        ids.update(*(each.referenced_column_ids for each in self.references))
        return self.with_sources(ids)

    @cached_property
    def maintained(self) -> list[tuple[Column, Formula]]:
        """The generated columns that a write computes. The others wait until they are read."""
        return self.generators_of(self.watched_ids)

    def with_sources(self, ids: Iterable[int]) -> frozenset[int]:
        """With the columns that they are generated from, however indirectly."""
        found = set(ids)
        for column, formula in reversed(self.generated):
            if column.id in found:
                found.update(formula.column_ids)
        return frozenset(found)

    def generators_of(self, ids: Iterable[int]) -> list[tuple[Column, Formula]]:
        needed = self.with_sources(ids)
        return [each for each in self.generated if each[0].id in needed]

    def with_generated(self, record: Record, ambient: Ambient, ids: Iterable[int]) -> Record:
        """With those of the columns that are generated, and that it does not have yet."""
        record = record.copy()
        for column, formula in self.generators_of(ids):
            if column.id not in record:
                record[column.id] = formula.evaluate(record, ambient)
        return record

    def key_of(self, record: Mapping[int, Value]) -> list[Value]:
        return list(map(record.get, self.key_ids))

    def decode(self, row: Row, ambient: Ambient) -> Record | None:
        """None for a row of another table. A pending commit timestamp is the placeholder again."""
        ids, decode, stampable = self._decoding
        if not (decoded := decode([row])):
            return None
        record = dict(zip(ids, decoded[0], strict=True))
        for id_ in stampable:
            if record[id_] == PENDING_TIMESTAMP:
                record[id_] = COMMIT_TIMESTAMP
        for column, formula in self.maintained:
            if column.is_virtual:
                record[column.id] = formula.evaluate(record, ambient)
        return record

    def check(self, record: Record, ambient: Ambient) -> None:
        for check, formula in self.checks:
            if formula.evaluate(record, ambient) is False:
                key = constraints.describe_key(self.table, self.key_of(record))
                raise OutOfRange(
                    f"Check constraint `{self.table.name}`.`{check.name}` is violated for key "
                    f"({key[1:-1]})"
                )

    @cached_property
    def _decoding(self) -> tuple[list[int], PageDecoder, list[int]]:
        columns = [each for each in self.table.written_columns if not each.is_virtual]
        decode = self.layout.page_decoder([_unguarded(each) for each in columns])
        stampable = [each.id for each in columns if each.allow_commit_timestamp]
        return [each.id for each in columns], decode, stampable

    def _compile(self, expression: model.Expression, type_: Type) -> Formula:
        return self._book.compile_formula(self._book.schema, self.table, expression.text, type_)


class Side(NamedTuple):
    """One end of a foreign key: a table or an index whose key starts with its columns."""

    layout: Layout
    order: Sequence[int]
    """For each of those key parts, its position among the foreign key's columns."""

    def key_for(self, values: Sequence[Value]) -> list[Value]:
        return [values[at] for at in self.order]


class Rulebook:
    """A schema's rules, each table's on first use."""

    def __init__(self, database: Database, schema: Schema, compile_formula: CompileFormula) -> None:
        self.database = database
        """Good for its key prefixes alone: the rest of it may be out of date."""
        self.schema = schema
        self.compile_formula = compile_formula
        self._rules: dict[int, Rules] = {}

    def __getitem__(self, table_id: int) -> Rules:
        if table_id not in self._rules:
            self._rules[table_id] = Rules(self, self.schema.tables_by_id[table_id])
        return self._rules[table_id]

    def referencing(self, key: ForeignKey) -> Side:
        return self._side(key.table_id, key.index_id, key.column_ids)

    def referenced(self, key: ForeignKey) -> Side:
        ids = key.referenced_column_ids
        return self._side(key.referenced_table_id, key.referenced_index_id, ids)

    def _side(self, table_id: int, index_id: int | None, column_ids: tuple[int, ...]) -> Side:
        rules = self[table_id]
        layout = next((each for each in rules.indexes if each.index.id == index_id), rules.layout)
        parts = layout.table.key[: len(column_ids)]
        return Side(layout, [column_ids.index(part.column_id) for part in parts])


def rulebook_of(database: Database, schema: Schema, compile_formula: CompileFormula) -> Rulebook:
    return _rulebook(database.id, schema, compile_formula)


@functools.lru_cache(maxsize=128)
def _rulebook(database_id: int, schema: Schema, compile_formula: CompileFormula) -> Rulebook:
    return Rulebook(Database.with_prefixes_of(database_id), schema, compile_formula)


def _drawn_from(sequence: model.Sequence) -> Formula:
    return Formula(lambda row, ambient: ambient[SEQUENCES].draw(sequence), is_deterministic=False)


def _unguarded(column: Column) -> Column:
    return replace(column, allow_commit_timestamp=False)
