"""LIKE and regular expressions. RE2 matches both, so no pattern can make it backtrack."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, AnyStr

import re2

from truespan.errors import OutOfRange
from truespan.schema.types import BOOL, Value
from truespan.sql.functions.signatures import Apply, Functions
from truespan.sql.functions.sizes import check_size, in_time, remembered
from truespan.sql.functions.strings import TEXT, TEXTS, encoded, of_text

_LIKE_PIECE = re.compile(r"%+|\\.|[^%_\\]+|.", re.S)
_REWRITE_ESCAPE = re.compile(rb"\\(.?)", re.S)


@remembered
def _compiled(pattern: str | bytes) -> Any:
    """It matches bytes either way: UTF-8 for a string, and one byte to a character otherwise."""
    options = re2.Options()
    options.log_errors = False
    options.max_mem = 2 << 20
    if isinstance(pattern, bytes):
        options.encoding = re2.Options.Encoding.LATIN1
    try:
        return re2.compile(encoded(pattern), options)
    except re2.error as error:
        reason = error.args[0]
        reason = reason.decode(errors="replace") if isinstance(reason, bytes) else reason
        raise OutOfRange(f"Cannot parse regular expression: {reason:.200}") from None


def _typed_as(original: str | bytes, data: bytes) -> Value:
    """`data` as a string or as bytes, whichever `original` is."""
    return data.decode(errors="replace") if isinstance(original, str) else data


@remembered
def _like_test(pattern: str | bytes) -> Apply:
    text = pattern if isinstance(pattern, str) else pattern.decode("latin-1")
    pieces = _LIKE_PIECE.findall(text)
    if "\\" in pieces:
        raise OutOfRange("LIKE pattern ends with a backslash")

    def as_given(text: str) -> Value:
        return text if isinstance(pattern, str) else text.encode("latin-1")

    # The common shapes are ten times faster without a regular expression.
    plain = as_given(text.strip("%"))
    match ["%" if each[0] == "%" else "_" if each[0] in "_\\" else "a" for each in pieces]:
        case ["a"]:
            return lambda value: value == plain
        case ["a", "%"]:
            return lambda value: value.startswith(plain)
        case ["%", "a"]:
            return lambda value: value.endswith(plain)
        case ["%", "a", "%"]:
            return lambda value: plain in value
    regex = _compiled(as_given("(?s)" + "".join(map(_translate, pieces))))
    return lambda value: regex.fullmatch(encoded(value)) is not None


def _translate(piece: str) -> str:
    if piece[0] in "%_":
        return ".*" if piece[0] == "%" else "."
    return "".join(f"\\x{{{ord(each):x}}}" for each in (piece[1] if piece[0] == "\\" else piece))


def like_prefix(pattern: AnyStr) -> AnyStr:
    """Something that every match of `pattern` starts with."""
    if isinstance(pattern, bytes):
        return re.split(rb"[%_\\]", pattern, maxsplit=1)[0]
    return re.split(r"[%_\\]", pattern, maxsplit=1)[0]


def _contains(value: AnyStr, pattern: AnyStr) -> bool:
    return _compiled(pattern).search(encoded(value)) is not None


def _extractor(pattern: str | bytes) -> Any:
    if (regex := _compiled(pattern)).groups > 1:
        raise OutOfRange(
            "Regular expressions passed into extraction functions must not have more than 1 "
            "capturing group"
        )
    return regex


def _extract(value: AnyStr, pattern: AnyStr) -> Value:
    regex = _extractor(pattern)
    match = regex.search(encoded(value))
    return (
        None if not match or match[regex.groups] is None else _typed_as(value, match[regex.groups])
    )


def _after_character(data: bytes, at: int, is_utf8: bool) -> int:
    at += 1
    while is_utf8 and at < len(data) and data[at] & 0xC0 == 0x80:
        at += 1
    return at


def _extract_all(value: AnyStr, pattern: AnyStr) -> list[Value]:
    regex, data, at, found = _extractor(pattern), encoded(value), 0, []
    for _ in in_time("REGEXP_EXTRACT_ALL", itertools.count()):
        if not (match := regex.search(data, at)):
            break
        found.append(_typed_as(value, match[regex.groups] or b""))
        at = (
            match.end() if match[0] else _after_character(data, match.end(), isinstance(value, str))
        )
        if at >= len(data):
            break
    return found


def _matches(regex: Any, data: bytes, is_utf8: bool) -> Iterator[Any]:
    """Those that do not overlap, leaving out an empty one that touches the one before."""
    at, last_end = 0, -1
    while at <= len(data) and (match := regex.search(data, at)):
        if match.start() == match.end() == last_end:
            at = _after_character(data, at, is_utf8)
        else:
            yield match
            at = last_end = match.end()


def _replace(value: AnyStr, pattern: AnyStr, replacement: AnyStr) -> Value:
    regex, data = _compiled(pattern), encoded(value)
    pieces = _REWRITE_ESCAPE.split(encoded(replacement))  # Every second one follows a backslash.
    for escaped in pieces[1::2]:
        if escaped != b"\\" and not (escaped.isdigit() and int(escaped) <= regex.groups):
            raise OutOfRange(
                "In the replacement of REGEXP_REPLACE, a backslash must be followed by another, or "
                "by the number of a group"
            )
    result, copied = bytearray(), 0
    for match in in_time("REGEXP_REPLACE", _matches(regex, data, isinstance(value, str))):
        result += data[copied : match.start()]
        for index, piece in enumerate(pieces):
            result += (match[int(piece)] or b"") if index % 2 and piece != b"\\" else piece
            check_size("REGEXP_REPLACE", len(result))
        copied = match.end()
    return _typed_as(value, bytes(result) + data[copied:])


FUNCTIONS: Functions = {
    "$LIKE": of_text((TEXT, TEXT), BOOL, lambda value, pattern: _like_test(pattern)(value)),
    "REGEXP_CONTAINS": of_text((TEXT, TEXT), BOOL, _contains),
    "REGEXP_EXTRACT": of_text((TEXT, TEXT), TEXT, _extract),
    "REGEXP_EXTRACT_ALL": of_text((TEXT, TEXT), TEXTS, _extract_all),
    "REGEXP_REPLACE": of_text((TEXT, TEXT, TEXT), TEXT, _replace),
}
