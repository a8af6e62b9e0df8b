"""Bytes as text, text as code points, and new UUIDs."""

import base64
import re
import uuid

from truespan.schema.types import BYTES, INT64, STRING, UUID, Value, array_of
from truespan.sql.functions.signatures import Apply, Functions, Signature, all_checked
from truespan.sql.functions.sizes import MAX_RESULT_BYTES, check_size
from truespan.sql.functions.strings import TEXT, of_text

# Each of these stands for one byte that was not UTF-8.
_REPLACEMENTS = dict.fromkeys(range(0xDC80, 0xDD00), "\ufffd")


def _to_text(name: str, encode: Apply) -> Functions:
    def apply(value: bytes) -> str:
        check_size(name, len(text := encode(value).decode()), 2 * MAX_RESULT_BYTES)
        return str(text)

    return {name: [Signature((BYTES,), STRING, apply)]}


def _from_base64(text: str) -> bytes:
    compact = re.sub(r"\s", "", text, flags=re.A)
    digits = compact.rstrip("=")
    padding = "=" * (-len(digits) % 4)
    if compact not in (digits, digits + padding) or len(padding) == 3:
        raise ValueError("Failed to decode invalid base64 string")
    return base64.b64decode(digits + padding, validate=True)


def _from_base32(text: str) -> bytes:
    return base64.b32decode(text + "=" * (-len(text) % 8), casefold=True)


def _from_hex(text: str) -> bytes:
    return base64.b16decode("0" * (len(text) % 2) + text, casefold=True)


def _from_code_points(points: list[Value]) -> str | None:
    if None in points:
        return None
    if invalid := [each for each in points if not 0 <= each < 0x110000 or 0xD800 <= each < 0xE000]:
        raise ValueError(f"Invalid codepoint {invalid[0]}")
    return "".join(map(chr, points))


def _code_points(value: str | bytes) -> list[int]:
    return list(value if isinstance(value, bytes) else map(ord, value))


def _repaired(value: bytes) -> str:
    return value.decode(errors="surrogateescape").translate(_REPLACEMENTS)


FUNCTIONS: Functions = all_checked(
    {
        **_to_text("TO_BASE64", base64.b64encode),
        **_to_text("TO_BASE32", base64.b32encode),
        **_to_text("TO_HEX", lambda value: value.hex().encode()),
        "FROM_BASE64": [Signature((STRING,), BYTES, _from_base64)],
        "FROM_BASE32": [Signature((STRING,), BYTES, _from_base32)],
        "FROM_HEX": [Signature((STRING,), BYTES, _from_hex)],
        "TO_CODE_POINTS": of_text((TEXT,), array_of(INT64), _code_points),
        "CODE_POINTS_TO_STRING": [Signature((array_of(INT64),), STRING, _from_code_points)],
        "CODE_POINTS_TO_BYTES": [
            Signature(
                (array_of(INT64),), BYTES, lambda points: None if None in points else bytes(points)
            )
        ],
        "SAFE_CONVERT_BYTES_TO_STRING": [Signature((BYTES,), STRING, _repaired)],
        "NEW_UUID": [Signature((), UUID, uuid.uuid4, volatile=True)],
        "GENERATE_UUID": [Signature((), STRING, lambda: str(uuid.uuid4()), volatile=True)],
    }
)
