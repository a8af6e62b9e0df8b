"""How a value of each type is stored, as a key part and as a cell.

These encodings are part of the schema's format: changing one means raising `model.FORMAT`.
"""

import datetime
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from truespan.schema import values
from truespan.schema.types import Kind, Type, Value
from truespan.storage import keys

Convert = Callable[[Value], Value]


class KeyCodec(NamedTuple):
    encode: Callable[[Value], bytes]
    decode: keys.Decoder


class CellCodec(NamedTuple):
    """To and from what MessagePack can hold. Neither function is given None."""

    pack: Convert
    unpack: Convert


def _through(base: KeyCodec, lower: Convert, lift: Convert) -> KeyCodec:
    def decode(key: bytes, offset: int) -> tuple[Value, int]:
        value, end = base.decode(key, offset)
        return lift(value), end

    return KeyCodec(lambda value: base.encode(lower(value)), decode)


_INT = KeyCodec(keys.encode_int, keys.decode_int)
_FLOAT = KeyCodec(keys.encode_float, keys.decode_float)
_BYTES = KeyCodec(keys.encode_bytes, keys.decode_bytes)

_KEY_CODECS = {
    Kind.BOOL: _through(_INT, int, bool),
    Kind.INT64: _INT,
    Kind.FLOAT32: _FLOAT,
    Kind.FLOAT64: _FLOAT,
    Kind.NUMERIC: _through(
        _INT,
        lambda value: int(values.EXACT.scaleb(value, 9)),
        lambda billionths: values.EXACT.scaleb(billionths, -9),
    ),
    Kind.STRING: _through(_BYTES, str.encode, bytes.decode),
    Kind.BYTES: _BYTES,
    Kind.DATE: _through(_INT, datetime.date.toordinal, datetime.date.fromordinal),
    Kind.TIMESTAMP: _INT,
    Kind.UUID: _through(_INT, int, lambda number: uuid.UUID(int=number)),
}


def key_codec(type_: Type, descending: bool = False) -> KeyCodec:
    base = _KEY_CODECS[type_.kind]
    return KeyCodec(
        keys.part_encoder(base.encode, descending), keys.part_decoder(base.decode, descending)
    )


def _pack_timestamp(timestamp_ns: int) -> int | tuple[int, int]:
    # 64 bits of nanoseconds reach only from 1677 to 2262.
    if values.MIN_INT64 <= timestamp_ns <= values.MAX_INT64:
        return timestamp_ns
    return divmod(timestamp_ns, values.SECOND_NS)


def _unpack_timestamp(cell: int | list[int]) -> int:
    return cell if isinstance(cell, int) else cell[0] * values.SECOND_NS + cell[1]


_CELL_CODECS = {
    Kind.NUMERIC: CellCodec(values.format_numeric, Decimal),
    Kind.DATE: CellCodec(datetime.date.toordinal, datetime.date.fromordinal),
    Kind.TIMESTAMP: CellCodec(_pack_timestamp, _unpack_timestamp),
    Kind.UUID: CellCodec(lambda value: value.bytes, lambda cell: uuid.UUID(bytes=cell)),
}


def cell_codec(type_: Type) -> CellCodec | None:
    """None where MessagePack holds the value as it is."""
    codec = _CELL_CODECS.get(type_.scalar.kind)
    if codec and type_.element:
        return CellCodec(_for_each(codec.pack), _for_each(codec.unpack))
    return codec


def _for_each(convert: Convert) -> Convert:
    return lambda items: [None if item is None else convert(item) for item in items]
