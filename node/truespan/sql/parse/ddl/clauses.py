"""The pieces that several schema statements share."""

from collections.abc import Callable
from typing import TypeVar

from truespan.schema import values
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax.ddl import KeyColumns, Options

T = TypeVar("T")

_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}


def one_of(cursor: Cursor, *words: str) -> str:
    if cursor.token.word not in words:
        raise cursor.expected(f"{', '.join(words[:-1])} or {words[-1]}")
    return cursor.advance().word


def path(cursor: Cursor) -> str:
    parts = [cursor.name().text]
    while cursor.accept("."):
        is_keyword = cursor.token.kind is TokenKind.KEYWORD
        parts.append(cursor.advance().value if is_keyword else cursor.name().text)
    return ".".join(parts)


def listed(cursor: Cursor, item: Callable[[Cursor], T]) -> tuple[T, ...]:
    """In parentheses. The list may be empty, or end in a comma."""
    items = []
    cursor.expect("(")
    while not cursor.sees(")"):
        items.append(item(cursor))
        if not cursor.accept(","):
            break
    cursor.expect(")")
    return tuple(items)


def names(cursor: Cursor) -> tuple[str, ...]:
    return cursor.parenthesized(lambda cursor: cursor.name().text)


def key(cursor: Cursor) -> KeyColumns:
    return listed(cursor, lambda cursor: (cursor.name().text, cursor.descending()))


def integer(cursor: Cursor, what: str = "an integer") -> int:
    sign = "-" if cursor.accept("-") else ""
    if cursor.token.kind is not TokenKind.INTEGER:
        raise cursor.expected(what)
    token = cursor.advance()
    try:
        return values.parse_int64(sign + token.value)
    except ValueError:
        raise cursor.source.invalid(token.at, "Invalid integer literal") from None


def expression_text(cursor: Cursor) -> str:
    """What is in the parentheses that come next. It is parsed when it is compiled."""
    start, depth = cursor.token.at + 1, 0
    cursor.expect("(")
    while cursor.token.kind is not TokenKind.END and (depth or not cursor.sees(")")):
        depth += {"(": 1, ")": -1}.get(cursor.advance().word, 0)
    text = cursor.source.text[start : cursor.token.at]
    cursor.expect(")")
    # A comment at the end needs its line break, or it would swallow a printed parenthesis.
    return text.lstrip().rstrip(" \t" if "--" in text or "#" in text else None)


def options(cursor: Cursor) -> Options:
    found: Options = {}

    def option(cursor: Cursor) -> None:
        name = cursor.name()
        if name.text.lower() in found:
            raise cursor.source.invalid(name.at, f"Duplicate option: {name.text}")
        cursor.expect("=")
        found[name.text.lower()] = _option_value(cursor)

    cursor.parenthesized(option)
    return found


def _option_value(cursor: Cursor) -> str | int | bool | None:
    if cursor.token.word in _CONSTANTS:
        return _CONSTANTS[cursor.advance().word]
    if cursor.token.kind is TokenKind.STRING:
        return str(cursor.advance().value)
    return integer(cursor, "a string, an integer, true, false or null")


def sequence_clauses(cursor: Cursor) -> Options:
    """As the options that say the same."""
    found: Options = {}
    while True:
        if "sequence_kind" not in found and cursor.accept("BIT_REVERSED_POSITIVE"):
            found["sequence_kind"] = "bit_reversed_positive"
        elif "skip_range_min" not in found and cursor.sees("SKIP"):
            found |= _skip_range(cursor)
        elif "start_with_counter" not in found and cursor.accept("START", "COUNTER", "WITH"):
            found["start_with_counter"] = integer(cursor)
        else:
            return found


def sequence_changes(cursor: Cursor) -> Options:
    found: Options = {}
    if cursor.accept("NO", "SKIP", "RANGE"):
        found = {"skip_range_min": None, "skip_range_max": None}
    elif cursor.sees("SKIP"):
        found = _skip_range(cursor)
    if cursor.accept("RESTART", "COUNTER", "WITH"):
        found["start_with_counter"] = integer(cursor)
    if not found:
        raise cursor.expected("SKIP RANGE, NO SKIP RANGE or RESTART COUNTER WITH")
    return found


def _skip_range(cursor: Cursor) -> Options:
    cursor.expect("SKIP", "RANGE")
    least = integer(cursor)
    cursor.expect(",")
    return {"skip_range_min": least, "skip_range_max": integer(cursor)}
