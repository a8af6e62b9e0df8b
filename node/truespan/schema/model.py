"""A database's tables, as an immutable value. Names match in any case, as in Spanner."""

from functools import cached_property

import msgspec

from truespan.errors import NotFound, check_format
from truespan.schema.types import Type

FORMAT = 1


class _Stored(msgspec.Struct, frozen=True, omit_defaults=True, dict=True, cache_hash=True):
    """Stored with field names and without defaults, so a new field needs no migration."""


class Column(_Stored, frozen=True):
    id: int
    """The number of its cell in a row."""
    name: str
    type: Type
    max_length: int | None = None
    """Characters of a STRING or bytes of a BYTES, in an array or not. None is MAX."""
    not_null: bool = False
    allow_commit_timestamp: bool = False


class KeyPart(_Stored, frozen=True):
    column_id: int
    descending: bool = False


class Table(_Stored, frozen=True):
    id: int
    name: str
    columns: tuple[Column, ...]
    key: tuple[KeyPart, ...]
    next_column_id: int
    parent_id: int | None = None
    cascade: bool = False
    """Whether deleting the parent row deletes these rows. Otherwise they forbid it."""

    @cached_property
    def key_columns(self) -> tuple[Column, ...]:
        by_id = {column.id: column for column in self.columns}
        return tuple(by_id[part.column_id] for part in self.key)

    @cached_property
    def _columns_by_name(self) -> dict[str, Column]:
        return {column.name.lower(): column for column in self.columns}

    def find_column(self, name: str) -> Column | None:
        return self._columns_by_name.get(name.lower())

    def column(self, name: str) -> Column:
        if column := self.find_column(name):
            return column
        raise NotFound(f"Column not found in table {self.name}: {name}")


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

    @cached_property
    def _tables_by_name(self) -> dict[str, Table]:
        return {table.name.lower(): table for table in self.tables}

    @cached_property
    def _tables_by_id(self) -> dict[int, Table]:
        return {table.id: table for table in self.tables}

    @cached_property
    def _tables_by_parent(self) -> dict[int | None, list[Table]]:
        by_parent: dict[int | None, list[Table]] = {}
        for table in self.tables:
            by_parent.setdefault(table.parent_id, []).append(table)
        return by_parent

    @property
    def root_table_ids(self) -> tuple[int, ...]:
        return tuple(table.id for table in self._tables_by_parent.get(None, ()))

    def find_table(self, name: str) -> Table | None:
        return self._tables_by_name.get(name.lower())

    def table(self, name: str) -> Table:
        if table := self.find_table(name):
            return table
        raise NotFound(f"Table not found: {name}")

    def parent(self, table: Table) -> Table | None:
        return None if table.parent_id is None else self._tables_by_id[table.parent_id]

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
