"""FORMAT."""

import decimal
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from truespan.schema import intervals, values
from truespan.schema.types import FLOAT32, FLOAT64, INT64, JSON, NUMERIC, STRING, Kind, Type, Value
from truespan.sql.functions import casts, civil
from truespan.sql.functions.json_values import pretty, typed
from truespan.sql.functions.signatures import OWN, Functions, Signature, all_checked
from truespan.sql.functions.sizes import MAX_GENERATED_BYTES, check_size, remembered

_SPECIFIER = re.compile(r"%([-+ #0']*)(\*|[0-9]*)(?:\.(\*|[0-9]*))?(.?)", re.S)
_ACCEPTED: dict[str, tuple[Type, ...]] = {
    **dict.fromkeys("dioxX", (INT64,)),
    **dict.fromkeys("fFeEgG", (FLOAT64, FLOAT32, NUMERIC)),
    **dict.fromkeys("pP", (JSON,)),
    **dict.fromkeys("tT", ()),
    "s": (STRING,),
}
_GROUPS = {"o": (4, ","), "x": (4, ":"), "X": (4, ":")}
_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\"}


class _Specifier(NamedTuple):
    flags: str
    width: str
    precision: str | None
    letter: str


@remembered
def parse(pattern: str, types: tuple[Type, ...]) -> list[str | _Specifier]:
    """Raises ValueError unless the pattern takes arguments of just these types."""
    pieces: list[str | _Specifier] = []
    wanted: list[tuple[Type, ...]] = []
    at = 0
    for match in _SPECIFIER.finditer(pattern):
        pieces.append(pattern[at : match.start()])
        at, specifier = match.end(), _Specifier(*match.groups())
        if match[0] == "%%":
            pieces.append("%")
            continue
        if specifier.letter not in _ACCEPTED:
            raise ValueError(f"Invalid format specifier in FORMAT string: {match[0]}")
        for size in (specifier.width, specifier.precision):
            if size == "*":
                wanted.append((INT64,))
            elif size:
                _check_width(int(size[:20]))
        wanted.append(_ACCEPTED[specifier.letter])
        pieces.append(specifier)
    if len(wanted) != len(types):
        raise ValueError(f"The pattern of FORMAT takes {len(wanted)} arguments, not {len(types)}")
    for position, (accepted, type_) in enumerate(zip(wanted, types, strict=True), 2):
        if accepted and type_ not in accepted:
            raise ValueError(
                f"Invalid type for argument {position} to FORMAT; "
                f"Expected {accepted[0]}; Got {type_}"
            )
    return [*pieces, pattern[at:]]


def _check_width(width: int) -> None:
    if width > MAX_GENERATED_BYTES:
        raise ValueError(f"Width {width} exceeds the maximum supported output width of FORMAT")


def _format(types: Sequence[Type], pattern: str | None, *arguments: Value) -> str | None:
    if pattern is None:
        return None
    remaining = iter(zip(types[1:], arguments, strict=True))
    parts, size = [], 0
    for piece in parse(pattern, tuple(types[1:])):
        if isinstance(piece, _Specifier):
            width = next(remaining)[1] if piece.width == "*" else int(piece.width or 0)
            given = "-1" if piece.precision is None else piece.precision
            precision = next(remaining)[1] if given == "*" else int(given or 0)
            type_, value = next(remaining)
            if None in (width, precision) or (value is None and piece.letter not in "tT"):
                return None
            _check_width(max(abs(width), precision))
            piece = _field(piece, width, precision if precision >= 0 else None, type_, value)
        parts.append(piece)
        check_size("FORMAT", size := size + len(piece))
    return "".join(parts)


def _field(
    specifier: _Specifier, width: int, precision: int | None, type_: Type, value: Value
) -> str:
    flags, letter = specifier.flags + "-" * (width < 0), specifier.letter
    text: str
    prefix, may_pad_with_zeros = "", False
    if letter in "sp":
        text = value[:precision]
    elif letter in "PtT":
        text = (pretty(value) if letter == "P" else _write(type_, value, letter == "T"))[:precision]
    else:
        prefix = "-" if value < 0 else "+" if "+" in flags else " " * (" " in flags)
        if type_ == INT64:
            text = _integer(abs(value), flags, precision, letter)
            prefix += f"0{letter}" * ("#" in flags and letter in "xX" and value != 0)
            may_pad_with_zeros = precision is None
        else:
            magnitude = value.copy_abs() if type_ == NUMERIC else abs(value)
            text = _real(magnitude, flags, 6 if precision is None else precision, letter)
            may_pad_with_zeros = math.isfinite(value)
    if "-" in flags:
        return (prefix + text).ljust(abs(width))
    if "0" in flags and may_pad_with_zeros:
        return prefix + text.rjust(width - len(prefix), "0")
    return (prefix + text).rjust(width)


def _grouped(digits: str, size: int = 3, separator: str = ",") -> str:
    ends = reversed(range(len(digits), 0, -size))
    return separator.join(digits[max(0, end - size) : end] for end in ends)


def _integer(magnitude: int, flags: str, precision: int | None, letter: str) -> str:
    digits = format(magnitude, letter.replace("i", "d")) if magnitude or precision != 0 else ""
    digits = digits.rjust(precision or 0, "0")
    if "'" in flags:
        digits = _grouped(digits, *_GROUPS.get(letter, (3, ",")))
    return "0" * ("#" in flags and letter == "o" and not digits.startswith("0")) + digits


def _real(magnitude: float | Decimal, flags: str, precision: int, letter: str) -> str:
    if isinstance(magnitude, Decimal):
        text = _decimal(magnitude, "#" in flags, precision, letter.lower())
        text = text.upper() if letter.isupper() else text
    else:
        text = format(magnitude, f"{'#' * ('#' in flags)}.{precision}{letter}")
    return re.sub(r"^\d+", lambda whole: _grouped(whole[0]), text) if "'" in flags else text


def _decimal(magnitude: Decimal, keeps_point: bool, precision: int, letter: str) -> str:
    """As C would write it, were its floats exact and its halves rounded up."""
    if letter == "g":
        digits = max(precision, 1) - 1
        exponent = int(_decimal(magnitude, False, digits, "e").partition("e")[2])
        letter, precision = ("f", digits - exponent) if -4 <= exponent <= digits else ("e", digits)
        text = _decimal(magnitude, keeps_point, precision, letter)
        return (
            text
            if keeps_point or "." not in text
            else re.sub(r"\.?0*(e.*|)$", r"\1", text, count=1)
        )
    with decimal.localcontext(values.EXACT):
        mantissa, _, power = format(magnitude, f".{precision}{letter}").partition("e")
    mantissa += "." * (keeps_point and not precision)
    return f"{mantissa}e{int(power) if magnitude else 0:+03}" if power else mantissa


def _quoted(text: str, is_bytes: bool = False) -> str:
    quote = "'" if '"' in text and "'" not in text else '"'
    return quote + _escaped(text, quote, is_bytes) + quote


def _escaped(text: str, quotes: str, is_bytes: bool) -> str:
    def escape(match: re.Match[str]) -> str:
        if match[0] in quotes + "\\":
            return "\\" + match[0]
        return (not is_bytes and _ESCAPES.get(match[0])) or f"\\x{ord(match[0]):02x}"

    return re.sub(rf"[\x00-\x1f\\{quotes}\x7f" + (r"-\xff]" if is_bytes else "]"), escape, text)


def _write(type_: Type, value: Value, as_sql: bool) -> str:
    """What `%t` gives, or `%T`, which is a literal."""
    if value is None:
        return "NULL"
    match type_.kind:
        case Kind.ARRAY:
            return f"[{', '.join([_write(type_.scalar, each, as_sql) for each in value])}]"
        case Kind.STRUCT:
            fields = zip(type_.fields, value, strict=True)
            listed = ", ".join([_write(field, each, as_sql) for (_, field), each in fields])
            return f"{'STRUCT' * (as_sql and len(value) < 2)}({listed})"
        case Kind.BYTES:
            text = value.decode("latin-1")
            return "b" + _quoted(text, is_bytes=True) if as_sql else _escaped(text, "'\"", True)
        case Kind.BOOL | Kind.INT64:
            return str(value).lower()
        case Kind.FLOAT32 | Kind.FLOAT64:
            text = (casts.format_float32 if type_ == FLOAT32 else casts.format_float64)(value)
            if math.isfinite(value):
                return text + ".0" * text.lstrip("-").isdigit() if value else str(value)
        case Kind.NUMERIC:
            text = values.format_numeric(value)
        case Kind.TIMESTAMP:
            text = civil.to_string(value, values.UTC)
        case Kind.INTERVAL:
            text = intervals.format_canonical(value)
        case _:
            text = str(value)
    return (
        _LITERALS.get(type_.kind, "{1} {0}").format(_quoted(text), type_) if as_sql else str(text)
    )


_LITERALS = {
    **dict.fromkeys((Kind.FLOAT32, Kind.FLOAT64, Kind.UUID), "CAST({0} AS {1})"),
    Kind.STRING: "{0}",
    Kind.INTERVAL: "{1} {0} YEAR TO SECOND",
}

FUNCTIONS: Functions = all_checked(
    {
        "FORMAT": [
            Signature((STRING, OWN), STRING, typed(_format), optional=1, repeats=1, sees_null=True)
        ]
    }
)
