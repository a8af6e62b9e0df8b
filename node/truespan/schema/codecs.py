"""How a value of each type is stored, as a key part and as a cell.

These encodings are part of the schema's format: changing one means raising `model.FORMAT`.
"""

import datetime
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from truespan.schema import values
from truespan.schema.intervals import Interval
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
    Kind.ENUM: _INT,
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
    Kind.INTERVAL: CellCodec(
        lambda value: (value.months, value.days, *divmod(value.nanos, values.SECOND_NS)),
        lambda cell: Interval(cell[0], cell[1], _unpack_timestamp(cell[2:])),
    ),
}


def cell_codec(type_: Type) -> CellCodec | None:
    """None where MessagePack holds the value as it is. Any type has one, storable or not."""
    if type_.element:
        codec = cell_codec(type_.element)
        return codec and CellCodec(_for_each(codec.pack), _for_each(codec.unpack))
    if type_.kind is Kind.STRUCT:
        fields = [cell_codec(field) for _, field in type_.fields]
        return CellCodec(
            _by_field([each and each.pack for each in fields]),
            _by_field([each and each.unpack for each in fields]),
        )
    return _CELL_CODECS.get(type_.kind)


def _by_field(converts: list[Convert | None]) -> Convert:
    return lambda fields: tuple(
        convert(field) if convert and field is not None else field
        for convert, field in zip(converts, fields, strict=True)
    )


def _for_each(convert: Convert) -> Convert:
    return lambda items: [None if item is None else convert(item) for item in items]
