"""Hints: which there are, where each may stand, and the values that it takes."""

from collections.abc import Container, Mapping

from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind

Allowed = Mapping[str, Container[str] | type]
"""For each name, its keywords, or the type of its value."""

_JOIN_METHODS = ("HASH_JOIN", "APPLY_JOIN", "MERGE_JOIN", "PUSH_BROADCAST_HASH_JOIN", "LOOP_JOIN")
_OLD_NAMES = {"JOIN_TYPE": "JOIN_METHOD", "GROUP_TYPE": "GROUP_METHOD"}
_MAX_DIGITS = 18

JOIN: Allowed = {
    "JOIN_METHOD": _JOIN_METHODS,
    "FORCE_JOIN_ORDER": bool,
    "HASH_JOIN_BUILD_SIDE": ("BUILD_LEFT", "BUILD_RIGHT"),
    "HASH_JOIN_EXECUTION": ("ONE_PASS", "MULTI_PASS"),
    "BATCH_MODE": bool,
    "FACTORIZED_MODE": ("FACTORIZE_LEFT", "FACTORIZE_RIGHT", "FACTORIZE_BOTH"),
}
GROUP: Allowed = {"GROUP_METHOD": ("HASH_GROUP", "STREAM_GROUP")}
_SCAN: Allowed = {
    "GROUPBY_SCAN_OPTIMIZATION": bool,
    "INDEX_STRATEGY": ("FORCE_INDEX_UNION",),
    "SCAN_METHOD": ("AUTO", "BATCH", "ROW", "COLUMNAR", "NO_COLUMNAR"),
}
TABLE: Allowed = {**_SCAN, "FORCE_INDEX": str, "SEEKABLE_KEY_SIZE": int}
STATEMENT: Allowed = {
    **JOIN,
    **_SCAN,
    "FORCE_INDEX": ("_BASE_TABLE",),
    "LOCK_SCANNED_RANGES": ("EXCLUSIVE", "SHARED"),
    "EXECUTION_METHOD": ("DEFAULT", "BATCH", "ROW"),
    "PARAMETER_SENSITIVE": ("ALWAYS", "AUTO", "NEVER"),
    "OPTIMIZER_VERSION": object,
    "OPTIMIZER_STATISTICS_PACKAGE": str,
    "PDML_MAX_PARALLELISM": int,
    "USE_ADDITIONAL_PARALLELISM": bool,
    "USE_UNENFORCED_FOREIGN_KEY": bool,
    "ALLOW_DISTRIBUTED_MERGE": bool,
    "ALLOW_TIMESTAMP_PREDICATE_PUSHDOWN": bool,
    "ALLOW_SEARCH_INDEXES_IN_TRANSACTION": bool,
    "CONSTANT_FOLDING": bool,
    "ENABLE_ADAPTIVE_PLANS": bool,
}
_RANGES = {"SEEKABLE_KEY_SIZE": range(17), "PDML_MAX_PARALLELISM": range(1, 1_001)}


def hints(cursor: Cursor, allowed: Allowed, *implied: syntax.Hint) -> tuple[syntax.Hint, ...]:
    """Those that come next, if any do, with those that keywords have `implied`."""
    found = {each.name: each for each in implied}
    if cursor.accept("@{"):
        for hint in filter(None, cursor.comma_list(lambda _: _hint(cursor, allowed))):
            if found.setdefault(hint.name, hint) is not hint:
                raise cursor.source.invalid(hint.at, f"Multiple values for hint: {hint.name}")
        cursor.expect("}")
    side, method = found.get("HASH_JOIN_BUILD_SIDE"), found.get("JOIN_METHOD")
    if side and not (method and method.value == "HASH_JOIN"):
        raise cursor.source.invalid(side.at, f"The hint {side.name} is only for HASH joins")
    return tuple(found.values())


def _hint(cursor: Cursor, allowed: Allowed) -> syntax.Hint | None:
    """None for a hint to another engine, which Spanner ignores."""
    written = cursor.dotted_name()
    cursor.expect("=")
    value = _value(cursor)
    engine, _, name = written.text.upper().rpartition(".")
    if engine not in ("", "SPANNER"):
        return None
    name = _OLD_NAMES.get(name, name)
    if name not in allowed:
        raise cursor.source.invalid(written.at, f"Unsupported hint: {written.text}")
    values = allowed[name]
    if isinstance(value, str) and values is not str:
        value = value.upper()
    if not _is_valid(name, value, values):
        raise cursor.source.invalid(written.at, f"Invalid hint value for {name}: {value!s:.100}")
    return syntax.Hint(written.at, name, value)


def _is_valid(name: str, value: str | int | bool, values: Container[str] | type) -> bool:
    if name == "OPTIMIZER_VERSION":
        return str(value).isdigit() or value in ("LATEST", "LATEST_VERSION", "DEFAULT_VERSION")
    if isinstance(values, type):
        return type(value) is values and (name not in _RANGES or value in _RANGES[name])
    return value in values


def _value(cursor: Cursor) -> str | int | bool:
    token = cursor.token
    if token.kind is TokenKind.NAME:
        return cursor.dotted_name().text
    if token.word in ("TRUE", "FALSE"):
        return cursor.advance().word == "TRUE"
    if token.kind is TokenKind.INTEGER and token.value.isdigit():
        if len(token.value) <= _MAX_DIGITS:
            return int(cursor.advance().value)
    elif token.kind in (TokenKind.STRING, TokenKind.KEYWORD):
        return str(cursor.advance().value)
    raise cursor.expected("the value of a hint")
