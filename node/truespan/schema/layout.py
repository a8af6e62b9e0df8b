"""Where a table's rows lie in the key space, and how they are read and written as bytes.

    Singers(1)           prefix  1
    Albums(1, 7)         prefix  1  id(Albums)  7
    Songs(1, 7, 3)       prefix  1  id(Albums)  7  id(Songs)  3
    Singers(2)           prefix  2

Key columns are stored only in the key. A cell that is missing is NULL.

An index is stored as one more table, whose key is the index's columns and then the rest of the
indexed table's key, and whose cells are the columns that it stores.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

import msgspec

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.codecs import Convert, cell_codec, key_codec
from truespan.schema.model import COUNTERS, Column, Index, Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP, Kind, Value
from truespan.storage import keys, spans
from truespan.storage.spans import Span
from truespan.tablet.writes import PENDING_TIMESTAMP, Row

Key = Sequence[Value]
"""The values of a table's key columns, or of the first few."""

Values = tuple[Value, ...]
PageDecoder = Callable[[Sequence[Row]], list[Values]]

_encode_cells = msgspec.msgpack.Encoder().encode
_decode_cells = msgspec.msgpack.Decoder().decode
_ARRAY, _CELLS = b"\xdd", itemgetter(1)
_SOLE_PARTS = {Kind.INT64: keys.sole_naturals, Kind.STRING: keys.sole_strings}


class Layout:
    def __init__(self, prefix: bytes, lineage: tuple[Table, ...]) -> None:
        self.table = table = lineage[-1]
        self.parent = _layout(prefix, lineage[:-1]) if len(lineage) > 1 else None
        # `_tags[n]` comes after the first n key parts: the ids of tables whose parts start there.
        self._tags = [prefix] + [b""] * len(table.key)
        for parent, child in itertools.pairwise(lineage):
            self._tags[len(parent.key)] += keys.encode_int(child.id)
        self._parts = [
            (*key_codec(column.type, part.descending), tag)
            for column, part, tag in zip(table.key_columns, table.key, self._tags[1:], strict=True)
        ]
        is_simple = len(table.key) == 1 and not (table.key[0].descending or self._tags[1])
        self._sole_parts = _SOLE_PARTS.get(table.key_columns[0].type.kind) if is_simple else None
        self._packers = {
            column.id: codec.pack
            for column in table.written_columns
            if (codec := cell_codec(column.type))
        }

    def encode_key(self, key: Key) -> bytes:
        """A row's key or, from the first few values, what the keys that start with them share."""
        encoded = self._tags[0]
        for value, (encode, _, tag) in zip(key, self._parts, strict=False):
            encoded += encode(value) + tag
        return encoded

    def decode_key(self, encoded: bytes) -> list[Value] | None:
        """None for a row of another table of the hierarchy, even one that has been dropped."""
        if not encoded.startswith(self._tags[0]):
            return None
        offset = len(self._tags[0])
        key = []
        for _, decode, tag in self._parts:
            value, offset = decode(encoded, offset)
            key.append(value)
            if tag:
                if not encoded.startswith(tag, offset):
                    return None
                offset += len(tag)
        return key if offset == len(encoded) else None

    def own_part(self, encoded: bytes, length: int | None = None) -> bytes | None:
        """Of a root table: a stored key up to the end of the table's parts, or `length` of them."""
        offset = len(self._tags[0])
        try:
            for _, decode, _ in self._parts[:length]:
                _, offset = decode(encoded, offset)
        except (IndexError, ValueError, struct.error):
            return None  # The start of a range that was read, which need not be a whole key.
        return encoded[:offset] if offset <= len(encoded) else None

    def leading_parts(self, encoded: bytes) -> tuple[list[Value], int] | None:
        """The values that any bound begins with, and their bytes. None if it is not among rows."""
        if not encoded.startswith(self._tags[0]):
            return None
        key, offset = [], len(self._tags[0])
        for _, decode, tag in self._parts:
            try:
                value, end = decode(encoded, offset)
            except (IndexError, ValueError, ArithmeticError, struct.error):
                break
            if end > len(encoded) or not encoded.startswith(tag, end):
                break
            key.append(value)
            offset = end + len(tag)
        # Before its own tag, the values are its ancestors'.
        is_own = not any(self._tags[len(key) + 1 :])
        return (key, offset) if is_own else None

    def span(self, key: Key) -> Span:
        """The rows whose keys start with `key`. A whole key gives one row, without its children."""
        encoded = self.encode_key(key)
        return spans.point(encoded) if len(key) == len(self._parts) else spans.with_prefix(encoded)

    def span_between(self, start: Key, start_closed: bool, end: Key, end_closed: bool) -> Span:
        """A closed bound takes in, and an open one leaves out, every key that starts with it."""
        first, last = self.encode_key(start), self.encode_key(end)
        return (
            first if start_closed else spans.prefix_end(first),
            spans.prefix_end(last) if end_closed else last,
        )

    def encode_cells(self, cells: Mapping[int, Value]) -> tuple[bytes, tuple[int, ...]]:
        """From values by column id. Also gives the ids of those to get the commit timestamp."""
        if not self._packers:  # Only a TIMESTAMP can be stamped, and those are packed.
            return _encode_cells(cells), ()
        packed, stamped = {}, []
        for id_, value in cells.items():
            if value is COMMIT_TIMESTAMP:
                stamped.append(id_)
            elif value is not None and (pack := self._packers.get(id_)):
                packed[id_] = pack(value)
            else:
                packed[id_] = value
        return _encode_cells(packed), tuple(stamped)

    def page_decoder(self, columns: Sequence[Column]) -> PageDecoder:
        """A function from scanned rows to `columns` of those that belong to this table."""
        places = {part.column_id: at for at, part in enumerate(self.table.key)}
        sources = [(each, places.get(each.id), _unpacker(each)) for each in columns]
        reads_cells = any(place is None for _, place, _ in sources)

        def decode(page: Sequence[Row]) -> list[Values]:
            page, key_columns = self._own_rows(page)
            if not (page and columns):
                return [()] * len(page)
            stored = _all_cells(page) if reads_cells else []
            decoded: list[Sequence[Value]] = []
            for column, place, unpack in sources:
                if place is None:
                    values = list(map(dict.get, stored, itertools.repeat(column.id)))
                    decoded.append(
                        [v if v is None else unpack(v) for v in values] if unpack else values
                    )
                    continue
                decoded.append(key_columns[place])
                if column.allow_commit_timestamp and PENDING_TIMESTAMP in key_columns[place]:
                    _refuse_pending(column, PENDING_TIMESTAMP)
            return list(zip(*decoded, strict=True))

        return decode

    def _own_rows(self, page: Sequence[Row]) -> tuple[Sequence[Row], Sequence[Sequence[Value]]]:
        """Those of this table, and each column of their keys."""
        if self._sole_parts and len(found := self._sole_parts(page, self._tags[0])) == len(page):
            return page, [found]
        whole = [self.decode_key(encoded) for encoded, _ in page]
        if None in whole:
            page = [row for row, key in zip(page, whole, strict=True) if key is not None]
        return page, list(zip(*[key for key in whole if key is not None], strict=True))


class IndexLayout(Layout):
    """`table` is the index as a table: see `Table.entries`."""

    def __init__(self, prefix: bytes, lineage: tuple[Table, ...], index: Index, of: Table) -> None:
        super().__init__(prefix, lineage)
        self.index = index
        self._key_ids = [part.column_id for part in self.table.key]
        self._stored = index.storing
        self._row_key_at = [self._key_ids.index(part.column_id) for part in of.key]

    def entry_key(self, row: Mapping[int, Value]) -> list[Value] | None:
        """From a row's values by column id. None if the index leaves the row out."""
        if any(row.get(id_) is None for id_ in self.index.filtered_ids):
            return None
        return [row.get(id_) for id_ in self._key_ids]

    def entry_cells(self, row: Mapping[int, Value]) -> tuple[bytes, tuple[int, ...]]:
        """As `encode_cells`."""
        return self.encode_cells(
            {id_: row[id_] for id_ in self._stored if row.get(id_) is not None}
        )

    def rivals(self, entry_key: Key) -> Span:
        """Where a unique index may have only one entry. It lies in one directory."""
        return self.span(entry_key[: len(self.index.key)])

    def row_key(self, entry_key: Key) -> list[Value]:
        return [entry_key[at] for at in self._row_key_at]


def _all_cells(page: Sequence[Row]) -> list[dict[int, Value]]:
    """In one call, as the elements of an array."""
    array = b"".join([_ARRAY, len(page).to_bytes(4), *map(_CELLS, page)])
    cells: list[dict[int, Value]] = _decode_cells(array)
    return cells


def _refuse_pending(column: Column, value: Value) -> None:
    if value == PENDING_TIMESTAMP:
        raise InvalidArgument(
            f"Column {column.name} cannot be accessed because it, or its associated index, "
            "has a pending CommitTimestamp"
        )


def _as_string(cell: Value) -> Value:
    if isinstance(cell, list):
        return list(map(_as_string, cell))
    return cell.decode() if isinstance(cell, bytes) else cell


def _as_bytes(cell: Value) -> Value:
    if isinstance(cell, list):
        return list(map(_as_bytes, cell))
    return cell.encode() if isinstance(cell, str) else cell


def _unpacker(column: Column) -> Convert | None:
    if column.retyped:
        return _as_string if column.type.scalar.kind is Kind.STRING else _as_bytes
    if not (codec := cell_codec(column.type)):
        return None
    unpack = codec.unpack

    def unpack_unless_pending(cell: Value) -> Value:
        _refuse_pending(column, cell)
        return unpack(cell)

    return unpack_unless_pending if column.allow_commit_timestamp else unpack


@functools.lru_cache(maxsize=4096)
def _layout(prefix: bytes, lineage: tuple[Table, ...]) -> Layout:
    return Layout(prefix, lineage)


def layout_of(database: Database, schema: Schema, table: Table) -> Layout:
    lineage = schema.lineage(table)
    return _layout(database.table_prefix(lineage[0].id), lineage)


_index_layout = functools.lru_cache(maxsize=4096)(IndexLayout)


def index_layout_of(database: Database, schema: Schema, index: Index) -> IndexLayout:
    table = schema.tables_by_id[index.table_id]
    lineage = schema.lineage(table.entries(index))
    return _index_layout(database.table_prefix(lineage[0].id), lineage, index, table)


def directory_of(database: Database, schema: Schema, key: bytes) -> bytes | None:
    """The first key of the directory that holds a stored key, unless its owner has been dropped."""
    id_ = database.table_id_of(key)
    if not key.startswith(database.table_prefix(id_)):
        return None
    if index := schema.indexes_by_id.get(id_):
        layout = index_layout_of(database, schema, index)
        return layout.own_part(key, len(index.key) if index.unique else None)
    table = COUNTERS if id_ == COUNTERS.id else schema.tables_by_id.get(id_)
    return layout_of(database, schema, table).own_part(key) if table else None
