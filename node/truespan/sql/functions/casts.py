"""CAST, between each pair of types that allows it."""

import uuid
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Decimal

from truespan.errors import OutOfRange
from truespan.schema import intervals, values
from truespan.schema.types import Kind, Type, Value
from truespan.sql.functions import civil
from truespan.sql.functions.protos import Bundle

Cast = Callable[[Value], Value]


def round_to_int64(value: float | Decimal) -> int:
    if abs(float(value)) < 2**64:
        rounded = int(Decimal(value).to_integral_value(ROUND_HALF_UP))
        if values.MIN_INT64 <= rounded <= values.MAX_INT64:
            return rounded
    raise ValueError(f"int64 out of range: {value}")


def _to_numeric(value: float) -> Decimal:
    return values.to_numeric(Decimal(value))


def _to_float32(value: float | Decimal) -> float:
    return values.to_float32(float(value))


def format_float64(value: float) -> str:
    short = f"{value + 0.0:.15g}"  # Adding zero turns -0.0 into 0.0.
    return short if float(short) == value else f"{value:.17g}"


def format_float32(value: float) -> str:
    for digits in (6, 8):
        if values.to_float32(float(text := f"{value + 0.0:.{digits}g}")) == value:
            return text
    return f"{value:.9g}"


def parse_bool(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"Bad bool value: {text}")
    return text.lower() == "true"


_FROM_FLOAT: dict[Kind, Cast] = {
    Kind.INT64: round_to_int64,
    Kind.NUMERIC: _to_numeric,
    Kind.FLOAT32: _to_float32,
    Kind.FLOAT64: float,
}
_CASTS: dict[Kind, dict[Kind, Cast]] = {
    Kind.BOOL: {Kind.INT64: int, Kind.STRING: lambda value: str(value).lower()},
    Kind.INT64: {**_FROM_FLOAT, Kind.BOOL: bool, Kind.STRING: str},
    Kind.FLOAT32: {**_FROM_FLOAT, Kind.STRING: format_float32},
    Kind.FLOAT64: {**_FROM_FLOAT, Kind.STRING: format_float64},
    Kind.NUMERIC: {**_FROM_FLOAT, Kind.STRING: values.format_numeric},
    Kind.STRING: {
        Kind.BOOL: parse_bool,
        Kind.INT64: values.parse_int64,
        Kind.FLOAT32: lambda text: values.to_float32(values.parse_float(text)),
        Kind.FLOAT64: values.parse_float,
        Kind.NUMERIC: values.parse_numeric,
        Kind.BYTES: str.encode,
        Kind.DATE: values.parse_date,
        Kind.TIMESTAMP: values.parse_timestamp,
        Kind.UUID: values.parse_uuid,
        Kind.INTERVAL: intervals.parse,
    },
    Kind.BYTES: {Kind.STRING: bytes.decode, Kind.UUID: lambda value: uuid.UUID(bytes=value)},
    Kind.DATE: {Kind.STRING: str, Kind.TIMESTAMP: lambda date: values.parse_timestamp(str(date))},
    Kind.TIMESTAMP: {
        Kind.STRING: civil.to_string,
        Kind.DATE: lambda timestamp_ns: civil.at(timestamp_ns, values.DEFAULT_ZONE).date(),
    },
    Kind.UUID: {Kind.STRING: str, Kind.BYTES: lambda value: value.bytes},
    Kind.INTERVAL: {Kind.STRING: intervals.format_canonical},
}


def find_cast(source: Type, target: Type, bundle: Bundle | None = None) -> Cast | None:
    """Arrays and structs convert part by part, though SQL can ask that only of structs."""
    if source.element and target.element:
        element = find_cast(source.element, target.element, bundle)
        return element and (
            lambda array: [None if each is None else element(each) for each in array]
        )
    if source.kind is target.kind is Kind.STRUCT:
        return _struct_cast(source, target, bundle)
    if source == target:
        return lambda value: value
    if source.name or target.name:
        convert = bundle.find_cast(source, target) if bundle else None
    else:
        convert = _CASTS.get(source.kind, {}).get(target.kind)
    if not convert:
        return None

    def cast(value: Value) -> Value:
        try:
            return convert(value)
        except ValueError as error:
            raise OutOfRange(f"Cannot cast {source} to {target}: {error!s:.200}") from None

    return cast


def _struct_cast(source: Type, target: Type, bundle: Bundle | None) -> Cast | None:
    pairs = zip(source.fields, target.fields, strict=False)
    casts = [cast for (_, old), (_, new) in pairs if (cast := find_cast(old, new, bundle))]
    if not len(casts) == len(source.fields) == len(target.fields):
        return None
    return lambda struct: tuple(
        None if field is None else cast(field) for cast, field in zip(casts, struct, strict=True)
    )
