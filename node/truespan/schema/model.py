"""A database's schema, as an immutable value. Names match in any case, as in Spanner.

Tables, indexes and sequences draw their ids from one counter, and columns from their table's. No id
is used twice, so what has been dropped cannot come back under a new owner.
"""

import enum
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

import msgspec

from truespan.errors import NotFound, check_format
from truespan.schema import types
from truespan.schema.types import Type

FORMAT = 1
SEQUENCE_KIND = "bit_reversed_positive"


def split_name(name: str) -> tuple[str, str]:
    """An object's named schema, which may be the empty one, and its own name."""
    qualifier, _, own = name.rpartition(".")
    return qualifier, own


class _Stored(msgspec.Struct, frozen=True, omit_defaults=True, dict=True, cache_hash=True):
    """Stored with field names and without defaults, so a new field needs no migration."""


class State(enum.Enum):
    PUBLIC = "PUBLIC"
    WRITE_ONLY = "WRITE_ONLY"
    """Every write keeps it, but older rows may not have been seen yet: no read may rely on it."""


class Expression(_Stored, frozen=True):
    """SQL over the columns of one row."""

    text: str
    column_ids: tuple[int, ...] = ()
    """Those that it names. One of them may be generated from others in turn."""
    sequences: tuple[str, ...] = ()
    is_deterministic: bool = True


class Sequence(_Stored, frozen=True):
    """Bit-reversed and positive, the only kind that there is."""

    id: int
    """The key of its row in `COUNTERS`. Restarting the counter gives it a new one."""
    name: str = ""
    """Empty for that of an identity column."""
    start_with_counter: int | None = None
    skip_range: tuple[int, int] | None = None
    """Values that it never gives, both ends included."""
    names_kind: bool = True
    """Whether the statement named the kind, or left it to the database's default."""

    @property
    def options(self) -> dict[str, str | int]:
        """Those that are set, as DDL names them."""
        least, most = self.skip_range or (None, None)
        options = {
            "sequence_kind": SEQUENCE_KIND if self.names_kind else None,
            "skip_range_min": least,
            "skip_range_max": most,
            "start_with_counter": self.start_with_counter,
        }
        return {name: value for name, value in options.items() if value is not None}


class Column(_Stored, frozen=True):
    id: int
    """The number of its cell in a row."""
    name: str
    type: Type
    max_length: int | None = None
    """Characters of a STRING or bytes of a BYTES, in an array or not. None is MAX."""
    not_null: bool = False
    allow_commit_timestamp: bool = False
    default: Expression | None = None
    on_update: Expression | None = None
    identity: Sequence | None = None
    generated: Expression | None = None
    stored: bool = False
    """Whether a generated value is kept in the row."""
    hidden: bool = False
    """Left out of `SELECT *`."""
    retyped: bool = False
    """It has changed between STRING and BYTES, so its cells may be of either."""
    becoming: "Column | None" = None
    """A stricter definition that old rows are being checked against. Writes must satisfy both."""

    @property
    def is_virtual(self) -> bool:
        """Computed when it is read. It has a cell only in an index that holds it."""
        return self.generated is not None and not self.stored


class KeyPart(_Stored, frozen=True):
    column_id: int
    descending: bool = False


class Index(_Stored, frozen=True):
    id: int
    name: str
    table_id: int
    key: tuple[KeyPart, ...]
    """As declared. An entry's key goes on with what is missing of the table's."""
    storing: tuple[int, ...] = ()
    unique: bool = False
    """NULLs count as equal, unless they are filtered."""
    null_filtered: bool = False
    where_not_null: tuple[int, ...] = ()
    parent_id: int | None = None
    managed: bool = False
    """It backs foreign keys, and goes when the last of them does."""
    state: State = State.PUBLIC

    @cached_property
    def filtered_ids(self) -> frozenset[int]:
        """A row with NULL in any of these columns has no entry."""
        declared = (part.column_id for part in self.key if self.null_filtered)
        return frozenset((*declared, *self.where_not_null))


class ForeignKey(_Stored, frozen=True):
    """A row with NULL in any of its columns satisfies it."""

    name: str
    table_id: int
    column_ids: tuple[int, ...]
    referenced_table_id: int
    referenced_column_ids: tuple[int, ...]
    index_id: int | None = None
    """An index whose key starts with `column_ids` in some order. None if the table's own does, or
    if the constraint is not enforced."""
    referenced_index_id: int | None = None
    """A unique index on `referenced_column_ids` in some order. None if they are the primary key."""
    cascade: bool = False
    enforced: bool = True
    is_named: bool = True
    state: State = State.PUBLIC


class Check(_Stored, frozen=True):
    name: str
    expression: Expression
    is_named: bool = True
    state: State = State.PUBLIC


class DeletionPolicy(_Stored, frozen=True):
    column_id: int
    days: int


class Table(_Stored, frozen=True):
    id: int
    name: str
    """With its named schema, if it is in one: `sales.Orders`."""
    columns: tuple[Column, ...]
    key: tuple[KeyPart, ...]
    next_column_id: int
    parent_id: int | None = None
    cascade: bool = False
    """Whether deleting the parent row deletes these rows. Otherwise they forbid it."""
    needs_parent: bool = True
    """False for INTERLEAVE IN without PARENT: rows need no parent row, and outlive theirs."""
    new_columns: tuple[Column, ...] = ()
    """Being backfilled. Writes give them their default or generated values; nothing names them."""
    indexes: tuple[Index, ...] = ()
    foreign_keys: tuple[ForeignKey, ...] = ()
    checks: tuple[Check, ...] = ()
    deletion_policy: DeletionPolicy | None = None
    synonym: str | None = None

    @cached_property
    def written_columns(self) -> tuple[Column, ...]:
        return (*self.columns, *self.new_columns)

    @cached_property
    def columns_by_id(self) -> dict[int, Column]:
        return {column.id: column for column in self.written_columns}

    @cached_property
    def key_columns(self) -> tuple[Column, ...]:
        return tuple(self.columns_by_id[part.column_id] for part in self.key)

    @cached_property
    def readable_indexes(self) -> tuple[Index, ...]:
        return tuple(index for index in self.indexes if index.state is State.PUBLIC)

    @property
    def constraints(self) -> tuple[ForeignKey | Check, ...]:
        return (*self.foreign_keys, *self.checks)

    @cached_property
    def claimed_names(self) -> frozenset[str]:
        """In lower case, those that it and its parts take up in the schema."""
        names = (
            *(self.name, self.synonym or self.name),
            *(index.name for index in self.indexes),
            *(self.qualify(constraint.name) for constraint in self.constraints),
        )
        return frozenset(name.lower() for name in names)

    def qualify(self, name: str) -> str:
        """A name in the same named schema as this table."""
        return self.name[: self.name.find(".") + 1] + name

    @cached_property
    def _columns_by_name(self) -> dict[str, Column]:
        return _by_name(self.columns)

    @cached_property
    def _entries(self) -> dict[int, "Table"]:
        return {index.id: self._entries_of(index) for index in self.indexes}

    def find_column(self, name: str) -> Column | None:
        return self._columns_by_name.get(name.lower())

    def column(self, name: str) -> Column:
        if column := self.find_column(name):
            return column
        raise NotFound(f"Column not found in table {self.name}: {name}")

    def entries(self, index: Index) -> "Table":
        """An index as the table that it is stored as. Its columns are this table's own."""
        return self._entries[index.id]

    def sources(self, column_ids: Iterable[int]) -> list[Column]:
        """The columns, and all that they are generated from."""
        found: dict[int, Column] = {}
        waiting = list(column_ids)
        while waiting:
            if (id_ := waiting.pop()) not in found:
                found[id_] = column = self.columns_by_id[id_]
                waiting += column.generated.column_ids if column.generated else ()
        return list(found.values())

    def _entries_of(self, index: Index) -> "Table":
        declared = {part.column_id for part in index.key}
        key = (*index.key, *(part for part in self.key if part.column_id not in declared))
        ids = (*(part.column_id for part in key), *index.storing)
        columns = tuple(self.columns_by_id[id_] for id_ in ids)
        return Table(index.id, index.name, columns, key, 0, index.parent_id, needs_parent=False)


COUNTERS = Table(
    0,
    "_Counters",
    (Column(1, "SequenceId", types.INT64), Column(2, "Next", types.INT64)),
    (KeyPart(1),),
    3,
)
"""Where sequences keep count. It has a place only in a database that has one."""


class View(_Stored, frozen=True):
    name: str
    text: str
    """Its query."""
    columns: tuple[tuple[str, Type], ...]
    uses: tuple[str, ...] = ()
    """The tables and views that the query names."""
    security: str = "INVOKER"


class Remains(_Stored, frozen=True):
    """What a dropped object left among rows that live on, until it has been swept up."""

    lineage: tuple[Table, ...]
    """From a root table down to the one in question, with only their key columns."""
    column_id: int | None = None
    """None if all of its rows are to go."""


class Change(_Stored, frozen=True):
    """A statement that has to visit existing rows, and has not finished."""

    job: str
    before: "Schema"
    stage: int = 0


class Schema(_Stored, frozen=True):
    tables: tuple[Table, ...] = ()
    """In the order of their creation, so a parent comes before its children."""
    next_table_id: int = 1
    retention_s: int = 3_600
    """How far back the database can be read."""
    retention_period: str | None = None
    """The same as it was written, if it has been set."""
    migrations: tuple[str, ...] = ()
    """The statements that a SpannerDatabase has had applied, kept here to commit with them."""
    restored_by: str = ""
    """The id of the restore that made the database, if one did."""
    views: tuple[View, ...] = ()
    sequences: tuple[Sequence, ...] = ()
    named_schemas: tuple[str, ...] = ()
    proto_types: tuple[Type, ...] = ()
    """The proto bundle."""
    proto_descriptors: bytes = b""
    """A FileDescriptorSet that describes it."""
    options: tuple[tuple[str, str | int], ...] = ()
    """Database options other than the retention period."""
    has_counters: bool = False
    """Whether it has ever had a sequence. `COUNTERS` has a fixed id, so it is never dropped."""
    remains: tuple[Remains, ...] = ()
    change: Change | None = None

    @staticmethod
    def empty() -> "Schema":
        return Schema()

    def encode(self) -> bytes:
        return msgspec.msgpack.encode((FORMAT, self))

    @staticmethod
    def decode(data: bytes) -> "Schema":
        version, body = msgspec.msgpack.decode(data, type=tuple[int, msgspec.Raw])
        check_format("The schema", version, FORMAT)
        return msgspec.msgpack.decode(body, type=Schema)

    @property
    def settled(self) -> "Schema":
        """Without the change that is under way."""
        return self.change.before if self.change else self

    @cached_property
    def tables_by_id(self) -> dict[int, Table]:
        return {table.id: table for table in self.tables}

    @cached_property
    def indexes_by_id(self) -> dict[int, Index]:
        return {index.id: index for table in self.tables for index in table.indexes}

    @cached_property
    def _tables_by_name(self) -> dict[str, Table]:
        synonyms = {table.synonym.lower(): table for table in self.tables if table.synonym}
        return _by_name(self.tables) | synonyms

    @cached_property
    def _indexes_by_name(self) -> dict[str, Index]:
        return _by_name(tuple(index for table in self.tables for index in table.readable_indexes))

    @cached_property
    def _views_by_name(self) -> dict[str, View]:
        return _by_name(self.views)

    @cached_property
    def _sequences_by_name(self) -> dict[str, Sequence]:
        return _by_name(self.sequences)

    @cached_property
    def _tables_by_parent(self) -> dict[int | None, list[Table]]:
        by_parent: dict[int | None, list[Table]] = {}
        for table in self.tables:
            by_parent.setdefault(table.parent_id, []).append(table)
        return by_parent

    @cached_property
    def _foreign_keys_by_target(self) -> dict[int, list[ForeignKey]]:
        by_target: dict[int, list[ForeignKey]] = {}
        for table in self.tables:
            for foreign_key in table.foreign_keys:
                by_target.setdefault(foreign_key.referenced_table_id, []).append(foreign_key)
        return by_target

    @cached_property
    def root_table_ids(self) -> tuple[int, ...]:
        """Everything that has a span of keys to itself, and so is placed in groups."""
        tables = (table.id for table in self.tables if table.parent_id is None)
        indexes = (index.id for index in self.indexes_by_id.values() if index.parent_id is None)
        return (
            *([COUNTERS.id] if self.has_counters else []),
            *tables,
            *indexes,
        )

    def find_table(self, name: str) -> Table | None:
        """By its name or its synonym."""
        return self._tables_by_name.get(name.lower())

    def table(self, name: str) -> Table:
        if table := self.find_table(name):
            return table
        raise NotFound(f"Table not found: {name}")

    def find_index(self, name: str) -> Index | None:
        """Only one that can be read."""
        return self._indexes_by_name.get(name.lower())

    def find_view(self, name: str) -> View | None:
        return self._views_by_name.get(name.lower())

    def find_sequence(self, name: str) -> Sequence | None:
        return self._sequences_by_name.get(name.lower())

    def option(self, name: str) -> str | int | None:
        return dict(self.options).get(name)

    def entries(self, index: Index) -> Table:
        return self.tables_by_id[index.table_id].entries(index)

    def references_to(self, table: Table) -> tuple[ForeignKey, ...]:
        return tuple(self._foreign_keys_by_target.get(table.id, ()))

    def parent(self, table: Table) -> Table | None:
        return None if table.parent_id is None else self.tables_by_id[table.parent_id]

    def children(self, table: Table) -> tuple[Table, ...]:
        return tuple(self._tables_by_parent.get(table.id, ()))

    def descendants(self, table: Table) -> list[Table]:
        return [
            each for child in self.children(table) for each in (child, *self.descendants(child))
        ]

    def lineage(self, table: Table) -> tuple[Table, ...]:
        """The tables from the root of `table`'s hierarchy down to `table`."""
        parent = self.parent(table)
        return (*self.lineage(parent), table) if parent else (table,)


_Named = TypeVar("_Named", Column, Table, Index, View, Sequence)


def _by_name(objects: tuple[_Named, ...]) -> dict[str, _Named]:
    return {each.name.lower(): each for each in objects}
