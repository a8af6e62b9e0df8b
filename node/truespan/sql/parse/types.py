"""The names of types."""

from truespan.schema import types
from truespan.schema.types import Type
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind

MAX_TYPE_DEPTH = 15

_NAMES = {**types.SCALARS, "BOOLEAN": types.BOOL}


def type_name(cursor: Cursor, depth: int = 0) -> Type:
    """Any other name is given as a PROTO, for the resolver to look up in the proto bundle."""
    if depth > MAX_TYPE_DEPTH:
        raise cursor.invalid(f"The type is nested more than {MAX_TYPE_DEPTH} levels deep")
    if cursor.accept("INTERVAL"):
        return types.INTERVAL
    if cursor.accept("ARRAY"):
        cursor.expect("<")
        if cursor.sees("ARRAY"):
            raise cursor.invalid("Arrays of arrays are not supported")
        element = type_name(cursor, depth + 1)
        cursor.expect(">")
        return types.array_of(element)
    if cursor.accept("STRUCT"):
        if cursor.accept("<>") or cursor.accept("<", ">"):
            return types.struct_of(())
        cursor.expect("<")
        fields = cursor.comma_list(lambda _: _field(cursor, depth + 1))
        cursor.expect(">")
        return types.struct_of(fields)
    cursor.refuse({"TOKENLIST": "The type TOKENLIST"})
    name = cursor.name().text
    while cursor.accept("."):
        name += "." + field_name(cursor)
    if cursor.sees("(") and name.upper() in _NAMES:
        raise cursor.invalid("Parameterized types are not supported")
    return _NAMES.get(name.upper()) or types.proto_named(name)


def _field(cursor: Cursor, depth: int) -> tuple[str, Type]:
    is_named = cursor.token.kind is TokenKind.NAME and cursor.peek(1).word not in (",", ">", ".")
    return cursor.name().text if is_named else "", type_name(cursor, depth)


def field_name(cursor: Cursor) -> str:
    """After a dot, even a reserved word is a name."""
    return (
        str(cursor.advance().value)
        if cursor.token.kind is TokenKind.KEYWORD
        else cursor.name().text
    )
