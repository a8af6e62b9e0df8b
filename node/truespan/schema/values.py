"""Valid values from text, and canonical text from values.

Every function here that can fail raises ValueError, since the status that a bad value earns depends
on where it came from: a literal, a CAST, a parameter or a mutation.
"""

import contextlib
import datetime
import decimal
import functools
import math
import re
import struct
import uuid
import zoneinfo
from decimal import Decimal

MIN_INT64, MAX_INT64 = -(2**63), 2**63 - 1
SECOND_NS = 10**9
MIN_TIMESTAMP_NS = -62_135_596_800 * SECOND_NS
MAX_TIMESTAMP_NS = 253_402_300_800 * SECOND_NS - 1

EXACT = decimal.Context(prec=100, rounding=decimal.ROUND_HALF_UP)
"""Wide enough for the product of any two NUMERICs. Python's default context would round it."""

UTC = datetime.UTC
DEFAULT_ZONE = zoneinfo.ZoneInfo("America/Los_Angeles")

_NUMERIC_STEP = Decimal("1e-9")
_NUMERIC_BOUND = Decimal("1e29")
_EPOCH = datetime.datetime(1970, 1, 1)
_ONE_SECOND = datetime.timedelta(seconds=1)
_FOUR_CENTURIES = datetime.timedelta(days=146_097)
_FLOAT32 = struct.Struct("f")

_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,9})?", re.A | re.I)
_NON_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.A | re.I)
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]{1,200}", re.I)
_INTEGER = re.compile(r"[+-]?(?:(0x[0-9a-f]+)|\d+)", re.A | re.I)
_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)", re.A)
_TIMESTAMP = re.compile(
    r"(\d{4,5})-(\d\d?)-(\d\d?)(?:[ Tt](\d\d?):(\d\d?):(\d\d?)(?:\.(\d{1,9}))?"
    r"(?:([Zz]|[+-][\d:]+)| ([A-Za-z]\S*))?)?",
    re.A,
)
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d?)(?::?([0-5]?\d))?", re.A)
_ZONE_NAME = re.compile(r"[A-Za-z][\w/+-]{1,40}", re.A)
_UUID = re.compile(r"[0-9a-f](-?[0-9a-f]){31}", re.I)


def parse_int64(text: str) -> int:
    match = _INTEGER.fullmatch(text.strip())
    if match and MIN_INT64 <= (value := int(match[0], 16 if match[1] else 10)) <= MAX_INT64:
        return value
    raise ValueError(f"Bad int64 value: {text:.100}")


def to_enum(number: int) -> int:
    if not -(2**31) <= number < 2**31:
        raise ValueError(f"Out of range for an enum: {number}")
    return number


def parse_float(text: str) -> float:
    if _DECIMAL.fullmatch(text.strip()) or _NON_FINITE.fullmatch(text.strip()):
        return float(text)
    if _HEXADECIMAL.fullmatch(text.strip()):
        return float.fromhex(text)
    raise ValueError(f"Bad double value: {text:.100}")


def to_float32(value: float) -> float:
    """The nearest FLOAT32."""
    try:
        rounded: float = _FLOAT32.unpack(_FLOAT32.pack(value))[0]
    except OverflowError:
        rounded = math.inf
    if math.isinf(rounded) and math.isfinite(value):
        raise ValueError(f"float out of range: {value}")
    return rounded


def to_numeric(value: Decimal) -> Decimal:
    """`value` rounded, half away from zero, to NUMERIC's nine decimal places."""
    if value.is_finite() and value.copy_abs() < _NUMERIC_BOUND:
        rounded = EXACT.plus(EXACT.quantize(value, _NUMERIC_STEP))
        if rounded.copy_abs() < _NUMERIC_BOUND:
            return rounded
    raise ValueError(f"numeric overflow: {value}")


def parse_numeric(text: str) -> Decimal:
    if not _DECIMAL.fullmatch(text.strip()):
        raise ValueError(f"Invalid NUMERIC value: {text:.100}")
    return to_numeric(Decimal(text))


def format_numeric(value: Decimal) -> str:
    return f"{EXACT.normalize(value):f}"


def parse_date(text: str) -> datetime.date:
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(f"Invalid date: '{text:.100}'")
    return datetime.date(int(match[1]), int(match[2]), int(match[3]))


def to_timestamp(timestamp_ns: int) -> int:
    if not MIN_TIMESTAMP_NS <= timestamp_ns <= MAX_TIMESTAMP_NS:
        raise ValueError("Timestamp is out of the supported range")
    return timestamp_ns


def parse_timestamp(text: str, zone: datetime.tzinfo | None = None, fold: int = 0) -> int:
    """Reads RFC 3339 and GoogleSQL's looser forms. Only the text or the caller may give a zone.

    `fold` is as in `datetime`.
    """
    if not (match := _TIMESTAMP.fullmatch(text)) or (zone and (match[8] or match[9])):
        raise ValueError(f"Invalid timestamp: '{text:.100}'")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, offset, zone_name = match.groups()[6:]
    if offset or zone_name:
        zone = UTC if offset in ("Z", "z") else zone_named(offset or zone_name)
    # The years 0 and 10000 hold some valid times. The calendar repeats every 400 years.
    cycles = (year == 0) - (year == 10_000)
    clock = datetime.datetime(
        year + 400 * cycles, month, day, hour, minute, 59 if second == 60 else second, fold=fold
    )
    utc_offset = (zone or DEFAULT_ZONE).utcoffset(clock) or datetime.timedelta()
    seconds = (clock - _EPOCH - utc_offset - cycles * _FOUR_CENTURIES) // _ONE_SECOND
    # A leap second is read as the start of the next minute.
    nanos = SECOND_NS if second == 60 else int((fraction or "").ljust(9, "0"))
    return to_timestamp(seconds * SECOND_NS + nanos)


@functools.lru_cache(maxsize=256)
def zone_named(name: str) -> datetime.tzinfo:
    """From a name in the tz database, or an offset such as `-08:00`."""
    if match := _OFFSET.fullmatch(name):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        if minutes <= 14 * 60:
            return datetime.timezone(datetime.timedelta(minutes=int(f"{match[1]}{minutes}")))
    elif _ZONE_NAME.fullmatch(name):
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
            return zoneinfo.ZoneInfo(name)
    raise ValueError(f"Invalid time zone: {name:.100}")


def format_timestamp(timestamp_ns: int) -> str:
    """RFC 3339, in UTC."""
    seconds, nanos = divmod(timestamp_ns, SECOND_NS)
    fraction = f".{nanos:09}".rstrip("0") if nanos else ""
    return f"{(_EPOCH + seconds * _ONE_SECOND).isoformat()}{fraction}Z"


def parse_uuid(text: str) -> uuid.UUID:
    digits = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    if not _UUID.fullmatch(digits):
        raise ValueError(f"Invalid UUID: '{text:.100}'")
    return uuid.UUID(digits)
