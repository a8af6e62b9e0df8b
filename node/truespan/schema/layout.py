"""Where a table's rows lie in the key space, and how they are read and written as bytes.

    Singers(1)           prefix  1
    Albums(1, 7)         prefix  1  id(Albums)  7
    Songs(1, 7, 3)       prefix  1  id(Albums)  7  id(Songs)  3
    Singers(2)           prefix  2

Key columns are stored only in the key. A cell that is missing is NULL.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Iterable, Sequence

import msgspec

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.codecs import Convert, cell_codec, key_codec
from truespan.schema.model import Column, Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP, Value
from truespan.storage import keys, spans
from truespan.storage.spans import Span
from truespan.tablet.writes import Row
from truespan.transaction.read_write import PENDING_TIMESTAMP

Key = Sequence[Value]
"""The values of a table's key columns, or of the first few."""

Values = tuple[Value, ...]
PageDecoder = Callable[[Iterable[Row]], list[Values]]

_encode_cells = msgspec.msgpack.Encoder().encode
_decode_cells = msgspec.msgpack.Decoder().decode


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
        self._packers = {
            column.id: codec.pack for column in table.columns if (codec := cell_codec(column.type))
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

    def own_part(self, encoded: bytes) -> bytes | None:
        """Of a root table: the key of its row that another is, or is interleaved under."""
        offset = len(self._tags[0])
        try:
            for _, decode, _ in self._parts:
                _, offset = decode(encoded, offset)
        except (IndexError, ValueError, struct.error):
            return None  # The start of a range that was read, which need not be a whole key.
        return encoded[:offset] if offset <= len(encoded) else None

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

    def encode_cells(self, cells: Iterable[tuple[Column, Value]]) -> tuple[bytes, tuple[int, ...]]:
        """The cells, and the ids of those that are to get the commit timestamp."""
        packed, stamped = {}, []
        for column, value in cells:
            if value is COMMIT_TIMESTAMP:
                stamped.append(column.id)
            elif value is not None and (pack := self._packers.get(column.id)):
                packed[column.id] = pack(value)
            else:
                packed[column.id] = value
        return _encode_cells(packed), tuple(stamped)

    def page_decoder(self, columns: Sequence[Column]) -> PageDecoder:
        """A function from scanned rows to `columns` of those that belong to this table."""
        ids = [column.id for column in columns]
        key_ids = [part.column_id for part in self.table.key]
        stored = {column.id: column for column in columns if column.id not in key_ids}
        unpackers = [(id_, unpack) for id_, each in stored.items() if (unpack := _unpacker(each))]
        decode_key = self.decode_key

        def decode(page: Iterable[Row]) -> list[Values]:
            rows = []
            for encoded_key, encoded_cells in page:
                if (key := decode_key(encoded_key)) is None:
                    continue
                cells = _decode_cells(encoded_cells) if stored else {}
                for id_, unpack in unpackers:
                    if (cell := cells.get(id_)) is not None:
                        cells[id_] = unpack(cell)
                cells.update(zip(key_ids, key, strict=True))
                rows.append(tuple(map(cells.get, ids)))
            return rows

        return decode


def _unpacker(column: Column) -> Convert | None:
    if not (codec := cell_codec(column.type)):
        return None
    unpack = codec.unpack

    def unpack_unless_pending(cell: Value) -> Value:
        if cell == PENDING_TIMESTAMP:
            raise InvalidArgument(
                f"Column {column.name} cannot be accessed because it, or its associated index, "
                "has a pending CommitTimestamp"
            )
        return unpack(cell)

    return unpack_unless_pending if column.allow_commit_timestamp else unpack


@functools.lru_cache(maxsize=4096)
def _layout(prefix: bytes, lineage: tuple[Table, ...]) -> Layout:
    return Layout(prefix, lineage)


def layout_of(database: Database, schema: Schema, table: Table) -> Layout:
    lineage = schema.lineage(table)
    return _layout(database.table_prefix(lineage[0].id), lineage)
