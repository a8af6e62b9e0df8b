"""SQL values to JSON, and back."""

import base64
import contextlib
import json
import math
from collections.abc import Callable, Sequence
from decimal import Decimal

from truespan.errors import Unimplemented
from truespan.schema import documents, intervals, values
from truespan.schema.documents import Document
from truespan.schema.types import (
    BOOL,
    FLOAT32,
    FLOAT64,
    INT64,
    JSON,
    STRING,
    Kind,
    Type,
    Value,
    array_of,
)
from truespan.sql.functions import casts, civil
from truespan.sql.functions.signatures import (
    ARRAY,
    OWN,
    Apply,
    ByType,
    Functions,
    Option,
    Signature,
    all_checked,
    checked,
    safely,
)
from truespan.sql.functions.sizes import check_size

_MAX_EXACT_INTEGER = 2**53
"""Past this, a reader that takes every number as a float would get another."""

_TYPE_NAMES = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}
_AS_STRING: dict[Kind, Callable[[Value], str]] = {
    Kind.STRING: str,
    Kind.BYTES: lambda value: base64.b64encode(value).decode(),
    Kind.DATE: str,
    Kind.UUID: str,
    Kind.INTERVAL: intervals.format_iso,
    Kind.TIMESTAMP: lambda time_ns: (
        civil.to_string(time_ns, values.UTC).replace(" ", "T")[:-3] + "Z"
    ),
}


def check_has_text(type_: Type) -> None:
    if type_.scalar.name:
        raise Unimplemented(f"Writing a {type_.scalar.kind.name} as text or JSON is not supported")
    for _, field in type_.scalar.fields:
        check_has_text(field)


def _non_finite(value: float) -> str:
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def to_document(type_: Type, value: Value, quote_wide: bool = False) -> Document:
    if value is None or type_.kind is Kind.BOOL:
        return value
    match type_.kind:
        case Kind.ARRAY:
            return [to_document(type_.scalar, each, quote_wide) for each in value]
        case Kind.STRUCT:
            fields = reversed(list(zip(type_.fields, value, strict=True)))
            return {name: to_document(field, each, quote_wide) for (name, field), each in fields}
        case Kind.JSON:
            return documents.load(value)
        case Kind.FLOAT32 | Kind.FLOAT64:
            return value + 0.0 if math.isfinite(value) else _non_finite(value)
        case Kind.INT64 | Kind.NUMERIC:
            return _exact_number(Decimal(value), quote_wide)
    return _AS_STRING[type_.kind](value)


def _exact_number(value: Decimal, quote_wide: bool) -> Document:
    if value == (whole := int(value)) and -(2**63) <= whole < 2**64:
        return str(whole) if quote_wide and abs(whole) > _MAX_EXACT_INTEGER else whole
    if Decimal(repr(float(value))) == value:
        return float(value)
    if not quote_wide:
        raise ValueError(f"{values.format_numeric(value)} cannot be a JSON number without loss")
    return values.format_numeric(value)


def finished(document: Document) -> str:
    check_size("a JSON function", len(text := documents.dump(document)))
    return text


def _quote(text: str) -> str:
    quoted = json.dumps(text, ensure_ascii=False)
    return quoted.replace("\u2028", "\\u2028").replace("\u2029", "\\u2029")


def pretty(text: str) -> str:
    return json.dumps(documents.load(text), indent=2, ensure_ascii=False)


def _to_text(type_: Type, value: Value, newline: str) -> str:
    """`newline` starts a line at this depth, or is empty for text that has no lines."""
    inner = newline and newline + "  "
    if value is None or type_.kind is Kind.BOOL:
        return documents.dump(value)
    match type_.kind:
        case Kind.ARRAY:
            brackets, parts = "[]", [_to_text(type_.scalar, each, inner) for each in value]
        case Kind.STRUCT:
            brackets = "{}"
            parts = [
                f"{_quote(name)}:{newline and ' '}{_to_text(field, each, inner)}"
                for (name, field), each in zip(type_.fields, value, strict=True)
            ]
        case Kind.JSON:
            return pretty(value).replace("\n", newline) if newline else str(value)
        case Kind.FLOAT32 | Kind.FLOAT64:
            write = casts.format_float32 if type_ == FLOAT32 else casts.format_float64
            return write(value) if math.isfinite(value) else _quote(_non_finite(value))
        case Kind.INT64 | Kind.NUMERIC:
            digits = values.format_numeric(Decimal(value))
            return (
                digits if "." not in digits and abs(value) <= _MAX_EXACT_INTEGER else _quote(digits)
            )
        case _:
            return _quote(_AS_STRING[type_.kind](value))
    check_size("TO_JSON_STRING", sum(map(len, parts)))
    return (
        brackets[0] + inner + f",{inner}".join(parts) + newline + brackets[1] if parts else brackets
    )


def typed(apply: Apply) -> ByType:
    """For a function that writes any value as text or JSON, and is given the types first."""

    def make(types: Sequence[Type]) -> Apply:
        for each in types:
            check_has_text(each)
        return lambda *arguments: apply(types, *arguments)

    return ByType(make)


def _to_json_string(types: Sequence[Type], value: Value, is_pretty: bool | None = False) -> Value:
    return None if is_pretty is None else _to_text(types[0], value, "\n" * is_pretty)


def _to_json(types: Sequence[Type], value: Value, quote_wide: bool | None = True) -> Value:
    return None if quote_wide is None else finished(to_document(types[0], value, quote_wide))


def _array(types: Sequence[Type], *elements: Value) -> str:
    return finished(list(map(to_document, types, elements)))


def _object(keys: Sequence[str | None] | None, members: Sequence[Document] | None) -> str:
    if keys is None or members is None or None in keys:
        raise ValueError("Invalid input to JSON_OBJECT: a key or an array is NULL")
    if len(keys) != len(members):
        raise ValueError("Invalid input to JSON_OBJECT: The number of keys and values must match")
    return finished(dict(zip(reversed(keys), reversed(members), strict=True)))


def _object_of_pairs(types: Sequence[Type], *pairs: Value) -> str:
    return _object(pairs[::2], list(map(to_document, types[1::2], pairs[1::2])))


def _object_of_arrays(types: Sequence[Type], keys: Value, members: Value) -> str:
    return _object(keys, to_document(types[1], members))


def _may_round(mode: str) -> bool:
    if mode not in ("exact", "round"):
        raise ValueError(f"Invalid `wide_number_mode` specified: {mode}")
    return mode == "round"


def _expect(node: Document, *kinds: type) -> Document:
    if type(node) not in kinds:
        wanted = _TYPE_NAMES.get(kinds[0], "number")
        raise ValueError(f"The provided JSON input is not of the type {wanted}")
    return node


def _integer(node: Document) -> int:
    if _expect(node, int, float) != int(node) or not values.MIN_INT64 <= node <= values.MAX_INT64:
        raise ValueError(f"The provided JSON number: {node} cannot be converted to an integer")
    return int(node)


def _float(narrow: Callable[[float], float]) -> Apply:
    def convert(node: Document, may_round: bool) -> float:
        result = narrow(float(_expect(node, int, float)))
        if result != node and not may_round:
            raise ValueError(f"JSON number: {node} cannot be converted without loss of precision")
        return result

    return convert


def _converters(type_: Type, convert: Apply) -> Functions:
    options = [Option("wide_number_mode", STRING, "round")] * (type_ in (FLOAT32, FLOAT64))

    def one(text: str, *mode: str) -> Value:
        return convert(documents.load(text), *map(_may_round, mode))

    def each(text: str, *mode: str) -> list[Value]:
        may_round = list(map(_may_round, mode))
        return [convert(node, *may_round) for node in _expect(documents.load(text), list)]

    return {
        f"{type_}": [Signature((JSON,), type_, one, options=options)],
        f"{type_}_ARRAY": [Signature((JSON,), array_of(type_), each, options=options)],
    }


def _lax(type_: Type, by_kind: dict[type, Apply]) -> list[Signature]:
    def convert(text: str) -> Value:
        node = documents.load(text)
        with contextlib.suppress(ValueError, ArithmeticError):
            return by_kind[type(node)](node) if type(node) in by_kind else None
        return None

    return [Signature((JSON,), type_, convert)]


def _lax_int64(text: str) -> int:
    return casts.round_to_int64(values.parse_numeric(text))


_ROUND = casts.round_to_int64

FUNCTIONS: Functions = all_checked(
    {
        "PARSE_JSON": [
            Signature(
                (STRING,),
                JSON,
                lambda text, mode: documents.parse(text, _may_round(mode)),
                options=[Option("wide_number_mode", STRING, "exact")],
            )
        ],
        "TO_JSON": [
            Signature(
                (OWN,),
                JSON,
                typed(_to_json),
                options=[Option("stringify_wide_numbers", BOOL, False)],
                sees_null=True,
            )
        ],
        "SAFE_TO_JSON": [Signature((OWN,), JSON, typed(safely(checked(_to_json))), sees_null=True)],
        "TO_JSON_STRING": [
            Signature((OWN, BOOL), STRING, typed(_to_json_string), optional=1, sees_null=True)
        ],
        "JSON_ARRAY": [
            Signature((OWN,), JSON, typed(_array), optional=1, repeats=1, sees_null=True)
        ],
        "JSON_OBJECT": [
            Signature(
                (STRING, OWN), JSON, typed(_object_of_pairs), optional=2, repeats=2, sees_null=True
            ),
            Signature((array_of(STRING), ARRAY), JSON, typed(_object_of_arrays), sees_null=True),
        ],
        "JSON_TYPE": [
            Signature(
                (JSON,), STRING, lambda text: _TYPE_NAMES.get(type(documents.load(text)), "number")
            )
        ],
        **_converters(BOOL, lambda node: _expect(node, bool)),
        **_converters(STRING, lambda node: _expect(node, str)),
        **_converters(INT64, _integer),
        **_converters(FLOAT64, _float(float)),
        **_converters(FLOAT32, _float(values.to_float32)),
        "LAX_BOOL": _lax(BOOL, {bool: bool, int: bool, float: bool, str: casts.parse_bool}),
        "LAX_INT64": _lax(INT64, {bool: int, int: _ROUND, float: _ROUND, str: _lax_int64}),
        "LAX_FLOAT64": _lax(FLOAT64, {int: float, float: float, str: values.parse_float}),
        "LAX_STRING": _lax(
            STRING, {bool: documents.dump, int: str, float: casts.format_float64, str: str}
        ),
    }
)
