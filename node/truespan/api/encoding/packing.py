"""Rows of scalars as protobuf bytes, a column at a time.

Adding values to a message one by one makes a Python object of each, and takes ten times as long as
having the message parse these bytes.
"""

import functools
import struct
from collections.abc import Iterable, Sequence
from operator import itemgetter

from truespan.api.encoding.chunking import Plain
from truespan.api.encoding.values import encoder
from truespan.schema.types import Kind, Type, Value

_FIRST_FIELD, _SECOND_FIELD, _STRING_VALUE = b"\x0a", b"\x12", b"\x1a"
_NULL, _FALSE, _TRUE = b"\x08\x00", b"\x20\x00", b"\x20\x01"
_NUMBER = struct.Struct("<Bd")
_NUMBER_VALUE = 0x11
_CELL_BYTES = 24
_LONGEST_REMEMBERED = 4_096
_OF_ANY_LENGTH = (Kind.STRING, Kind.JSON, Kind.BYTES, Kind.PROTO)
_NOT_TEXT = (Kind.BOOL, Kind.FLOAT32, Kind.FLOAT64)

Rows = Sequence[Sequence[Value]]


def _varint(number: int) -> bytes:
    return (
        bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
    )


class _Heads(dict[int, bytes]):
    """What comes before a body of each length, when it is nested in these fields."""

    def __init__(self, *tags: bytes) -> None:
        self._tags = tags

    def __missing__(self, length: int) -> bytes:
        head = b""
        for tag in reversed(self._tags):
            head = tag + _varint(length + len(head)) + head
        if length <= _LONGEST_REMEMBERED:
            self[length] = head
        return head


_STRING_HEADS = _Heads(_STRING_VALUE)
_HEADS = {tag: (_Heads(tag), _Heads(tag, _STRING_VALUE)) for tag in (_FIRST_FIELD, _SECOND_FIELD)}


class Packer:
    def __init__(self, types: Sequence[Type]) -> None:
        self._columns = [(encoder(each), each.kind) for each in types]
        self._long = [itemgetter(at) for at, t in enumerate(types) if t.kind in _OF_ANY_LENGTH]

    def rough_bytes(self, rows: Rows) -> int:
        """The packed form is at most four times this."""
        size = _CELL_BYTES * len(rows) * len(self._columns)
        for cell_of in self._long:
            size += sum(map(len, filter(None, map(cell_of, rows))))
        return size

    def as_values(self, rows: Rows) -> bytes:
        """Of a PartialResultSet."""
        columns = self._pieces(rows, _SECOND_FIELD)
        interleaved = [b""] * (len(rows) * len(columns))
        for at, column in enumerate(columns):
            interleaved[at :: len(columns)] = column
        return b"".join(interleaved)

    def as_rows(self, rows: Rows) -> bytes:
        """Of a ResultSet."""
        heads = _HEADS[_SECOND_FIELD][0]
        lists = map(b"".join, zip(*self._pieces(rows, _FIRST_FIELD), strict=True))
        return b"".join([heads[len(each)] + each for each in lists])

    def _pieces(self, rows: Rows, tag: bytes) -> list[list[bytes]]:
        """For each column, its values' heads and then their bodies."""
        pieces = []
        for (encode, kind), values in zip(self._columns, zip(*rows, strict=True), strict=True):
            is_text = kind not in _NOT_TEXT and None not in values
            if is_text:
                texts: Iterable[Value] = values if kind is Kind.STRING else map(encode, values)
                bodies = list(map(str.encode, texts))
            else:
                bodies = [_NULL if each is None else _value(encode(each)) for each in values]
            pieces += [list(map(_HEADS[tag][is_text].__getitem__, map(len, bodies))), bodies]
        return pieces


def _value(plain: Plain) -> bytes:
    if isinstance(plain, str):
        return _STRING_HEADS[len(text := plain.encode())] + text
    if isinstance(plain, bool):
        return _TRUE if plain else _FALSE
    return _NUMBER.pack(_NUMBER_VALUE, plain)


@functools.lru_cache(maxsize=1_024)
def packer_for(columns: tuple[tuple[str, Type], ...]) -> Packer | None:
    types = [type_ for _, type_ in columns]
    is_flat = not any(each.kind in (Kind.ARRAY, Kind.STRUCT) for each in types)
    return Packer(types) if types and is_flat else None
