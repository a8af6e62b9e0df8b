"""Valid values from text, and canonical text from values.

Every function here that can fail raises ValueError, since the status that a bad value earns depends
on where it came from: a literal, a CAST, a parameter or a mutation.
"""

import datetime
import decimal
import json
import math
import re
import struct
import uuid
import zoneinfo
from decimal import Decimal
from typing import Any, NoReturn

MIN_INT64, MAX_INT64 = -(2**63), 2**63 - 1
SECOND_NS = 10**9
MIN_TIMESTAMP_NS = -62_135_596_800 * SECOND_NS
MAX_TIMESTAMP_NS = 253_402_300_800 * SECOND_NS - 1
MAX_JSON_DEPTH = 80

EXACT = decimal.Context(prec=100, rounding=decimal.ROUND_HALF_UP)
"""Wide enough for the product of any two NUMERICs. Python's default context would round it."""

DEFAULT_ZONE = zoneinfo.ZoneInfo("America/Los_Angeles")

_NUMERIC_STEP = Decimal("1e-9")
_NUMERIC_BOUND = Decimal("1e29")
_EPOCH = datetime.datetime(1970, 1, 1)
_ONE_SECOND = datetime.timedelta(seconds=1)
_FLOAT32 = struct.Struct("f")

_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,9})?", re.A | re.I)
_NON_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.A | re.I)
_INTEGER = re.compile(r"[+-]?(?:(0x[0-9a-f]+)|\d+)", re.A | re.I)
_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)", re.A)
_TIMESTAMP = re.compile(
    _DATE.pattern + r"(?:[ Tt](\d\d?):(\d\d?):(\d\d?)(?:\.(\d{1,9}))?)?"
    r"(?: ?[Zz]| ?(?:UTC)?([+-])(\d\d?)(?::?([0-5]\d))?| ([A-Za-z][\w/+-]{1,40}))?",
    re.A,
)
_UUID = re.compile(r"[0-9a-f](-?[0-9a-f]){31}", re.I)


def parse_int64(text: str) -> int:
    match = _INTEGER.fullmatch(text.strip())
    if match and MIN_INT64 <= (value := int(match[0], 16 if match[1] else 10)) <= MAX_INT64:
        return value
    raise ValueError(f"Bad int64 value: {text}")


def to_enum(number: int) -> int:
    if not -(2**31) <= number < 2**31:
        raise ValueError(f"Out of range for an enum: {number}")
    return number


def parse_float(text: str) -> float:
    if _DECIMAL.fullmatch(text.strip()) or _NON_FINITE.fullmatch(text.strip()):
        return float(text)
    raise ValueError(f"Bad double value: {text}")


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
        raise ValueError(f"Invalid NUMERIC value: {text}")
    return to_numeric(Decimal(text))


def format_numeric(value: Decimal) -> str:
    return f"{EXACT.normalize(value):f}"


def parse_date(text: str) -> datetime.date:
    if not (match := _DATE.fullmatch(text.strip())):
        raise ValueError(f"Invalid date: '{text}'")
    return datetime.date(int(match[1]), int(match[2]), int(match[3]))


def parse_timestamp(text: str) -> int:
    """Reads RFC 3339 and GoogleSQL's looser forms. With no zone, it is in `DEFAULT_ZONE`."""
    if not (match := _TIMESTAMP.fullmatch(text.strip())):
        raise ValueError(f"Invalid timestamp: '{text}'")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, sign, zone_hours, zone_minutes, zone_name = match.groups()[6:]
    civil = datetime.datetime(year, month, day, hour, minute, 59 if second == 60 else second)
    if sign:
        offset_s = int(sign + "60") * (int(zone_hours) * 60 + int(zone_minutes or 0))
    elif zone_name:
        offset_s = _offset_s(civil, _zone(zone_name))
    else:
        offset_s = 0 if match[0][-1] in "Zz" else _offset_s(civil, DEFAULT_ZONE)
    seconds = (civil - _EPOCH) // _ONE_SECOND - offset_s
    # A leap second is read as the start of the next minute.
    nanos = SECOND_NS if second == 60 else int((fraction or "").ljust(9, "0"))
    timestamp_ns = seconds * SECOND_NS + nanos
    if abs(offset_s) > 16 * 3600 or not MIN_TIMESTAMP_NS <= timestamp_ns <= MAX_TIMESTAMP_NS:
        raise ValueError(f"Timestamp is out of the supported range: '{text}'")
    return timestamp_ns


def _zone(name: str) -> datetime.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError):
        raise ValueError(f"Invalid time zone: {name}") from None


def _offset_s(civil: datetime.datetime, zone: datetime.tzinfo) -> int:
    return (zone.utcoffset(civil) or datetime.timedelta()) // _ONE_SECOND


def format_timestamp(timestamp_ns: int) -> str:
    """RFC 3339, in UTC."""
    seconds, nanos = divmod(timestamp_ns, SECOND_NS)
    fraction = f".{nanos:09}".rstrip("0") if nanos else ""
    return f"{(_EPOCH + seconds * _ONE_SECOND).isoformat()}{fraction}Z"


def local_time(timestamp_ns: int) -> datetime.datetime:
    """The whole second that holds `timestamp_ns`, in `DEFAULT_ZONE`."""
    utc = (_EPOCH + timestamp_ns // SECOND_NS * _ONE_SECOND).replace(tzinfo=datetime.UTC)
    try:
        return utc.astimezone(DEFAULT_ZONE)
    except OverflowError:
        raise ValueError(
            f"Out of range as a local time: {format_timestamp(timestamp_ns)}"
        ) from None


def parse_uuid(text: str) -> uuid.UUID:
    digits = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    if not _UUID.fullmatch(digits):
        raise ValueError(f"Invalid UUID: '{text}'")
    return uuid.UUID(digits)


def parse_json(text: str) -> str:
    """The text as Spanner keeps it: no spaces, keys sorted, and the first of duplicate keys."""
    try:
        document = json.loads(
            text,
            object_pairs_hook=lambda pairs: dict(reversed(pairs)),
            parse_constant=_refuse_constant,
        )
    except RecursionError:
        raise ValueError(f"JSON is nested more than {MAX_JSON_DEPTH} levels deep") from None
    _check_depth(document)
    normalized = json.dumps(
        document, separators=(",", ":"), sort_keys=True, ensure_ascii=False, allow_nan=False
    )
    normalized.encode()  # Refuses an escape that names half of a surrogate pair.
    return normalized


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not valid JSON")


def _check_depth(document: Any) -> None:
    level = [document]
    for _ in range(MAX_JSON_DEPTH + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        level = [
            item
            for each in containers
            for item in (each if isinstance(each, list) else each.values())
        ]
    raise ValueError(f"JSON is nested more than {MAX_JSON_DEPTH} levels deep")
