"""Schema statements."""

from truespan.schema import types, values
from truespan.schema.types import Kind, Type
from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import scalar_type
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.source import Source

_OBJECTS = (
    *("INDEX", "SEARCH INDEX", "VECTOR INDEX", "VIEW", "SEQUENCE", "SCHEMA", "CHANGE STREAM"),
    *("ROLE", "MODEL", "PROTO BUNDLE", "PROPERTY GRAPH", "LOCALITY GROUP", "PLACEMENT", "FUNCTION"),
)
_UNSUPPORTED_STATEMENTS = {
    phrase: phrase
    for phrase in (
        *(f"{verb} {name}" for verb in ("CREATE", "ALTER", "DROP") for name in _OBJECTS),
        *(f"CREATE OR REPLACE {name}" for name in ("VIEW", "MODEL", "PROPERTY GRAPH", "FUNCTION")),
        *("CREATE UNIQUE INDEX", "CREATE NULL_FILTERED INDEX", "CREATE UNIQUE NULL_FILTERED INDEX"),
        *("ALTER TABLE", "ALTER STATISTICS", "RENAME TABLE"),
        *("GRANT", "REVOKE", "ANALYZE"),
    )
}
_UNSUPPORTED_ELEMENTS = {
    "FOREIGN KEY": "FOREIGN KEY",
    "CHECK (": "CHECK",
    "SYNONYM (": "SYNONYM",
}
_UNSUPPORTED_COLUMN_CLAUSES = {
    "DEFAULT": "DEFAULT",
    "AS": "A generated column",
    "GENERATED": "An identity column",
    "AUTO_INCREMENT": "AUTO_INCREMENT",
    "ON UPDATE": "ON UPDATE",
    "HIDDEN": "HIDDEN",
    "PLACEMENT KEY": "PLACEMENT KEY",
    "( VECTOR_LENGTH": "vector_length",
}
_UNSUPPORTED_TABLE_CLAUSES = {
    ", INTERLEAVE IN": "INTERLEAVE IN without PARENT",
    ", ROW DELETION": "ROW DELETION POLICY",
    ", OPTIONS": "OPTIONS on a table",
}


def parse_database_name(source: Source) -> str:
    cursor = Cursor(source)
    cursor.expect("CREATE", "DATABASE")
    name = cursor.name().text
    cursor.expect_end()
    return name


def parse_schema_statement(source: Source) -> syntax.SchemaStatement:
    cursor = Cursor(source)
    cursor.refuse(_UNSUPPORTED_STATEMENTS)
    statement: syntax.SchemaStatement
    if cursor.accept("DROP"):
        cursor.expect("TABLE")
        if_exists = cursor.accept("IF", "EXISTS")
        statement = syntax.DropTable(_table_name(cursor), if_exists)
    elif cursor.accept("CREATE"):
        cursor.expect("TABLE")
        statement = _create_table(cursor)
    elif cursor.accept("ALTER", "DATABASE"):
        name = cursor.name().text
        cursor.expect("SET", "OPTIONS")
        statement = syntax.AlterDatabase(name, cursor.parenthesized(_retention_option)[-1])
    else:
        raise cursor.expected("a DDL statement")
    cursor.expect_end()
    return statement


def _retention_option(cursor: Cursor) -> str | None:
    option = cursor.name()
    if option.text.lower() != "version_retention_period":
        raise cursor.source.unsupported(option.at, f"The database option {option.text}")
    cursor.expect("=")
    if cursor.accept("NULL"):
        return None
    if cursor.token.kind is not TokenKind.STRING:
        raise cursor.expected("a string or null")
    return str(cursor.advance().value)


def _table_name(cursor: Cursor) -> str:
    name = cursor.name().text
    cursor.refuse({".": "A named schema"})
    return name


def _create_table(cursor: Cursor) -> syntax.CreateTable:
    if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
    name = _table_name(cursor)
    columns: list[syntax.ColumnDefinition] = []
    keys: list[tuple[tuple[str, bool], ...]] = []
    cursor.expect("(")
    while not cursor.sees(")"):
        if cursor.sees("CONSTRAINT") and cursor.peek(2).word in ("FOREIGN", "CHECK"):
            cursor.advance()
            cursor.name()
        cursor.refuse(_UNSUPPORTED_ELEMENTS)
        if cursor.accept("PRIMARY", "KEY"):
            keys.append(_key(cursor))
        else:
            column, is_key = _column(cursor)
            columns.append(column)
            keys += [((column.name, False),)] if is_key else []
        if not cursor.accept(","):
            break
    cursor.expect(")")
    if not keys or cursor.sees("PRIMARY"):
        cursor.expect("PRIMARY", "KEY")
        keys.append(_key(cursor))
    if len(keys) > 1:
        raise cursor.invalid(f"Table {name} has more than one PRIMARY KEY")
    parent, cascade = None, False
    if cursor.accept(",", "INTERLEAVE", "IN", "PARENT"):
        parent = _table_name(cursor)
        if cursor.accept("ON", "DELETE") and not (cascade := cursor.accept("CASCADE")):
            cursor.expect("NO", "ACTION")
    cursor.refuse(_UNSUPPORTED_TABLE_CLAUSES)
    return syntax.CreateTable(name, if_not_exists, tuple(columns), keys[0], parent, cascade)


def _key(cursor: Cursor) -> tuple[tuple[str, bool], ...]:
    if cursor.accept("(", ")"):
        return ()
    return cursor.parenthesized(lambda cursor: (cursor.name().text, cursor.descending()))


def _column(cursor: Cursor) -> tuple[syntax.ColumnDefinition, bool]:
    """The column, and whether it declares itself the primary key."""
    name = cursor.name().text
    type_, max_length = _column_type(cursor)
    not_null = cursor.accept("NOT", "NULL")
    cursor.refuse(_UNSUPPORTED_COLUMN_CLAUSES)
    is_key = cursor.accept("PRIMARY", "KEY")
    stamps = cursor.accept("OPTIONS") and cursor.parenthesized(_commit_timestamp_option)[-1]
    return syntax.ColumnDefinition(name, type_, max_length, not_null, stamps), is_key


def _column_type(cursor: Cursor) -> tuple[Type, int | None]:
    is_array = cursor.accept("ARRAY", "<")
    type_, max_length = scalar_type(cursor), None
    if type_.kind in (Kind.STRING, Kind.BYTES):
        cursor.expect("(")
        if not cursor.accept("MAX"):
            max_length = _length(cursor)
        cursor.expect(")")
    if is_array:
        cursor.expect(">")
    return (types.array_of(type_) if is_array else type_), max_length


def _length(cursor: Cursor) -> int:
    if cursor.token.kind is not TokenKind.INTEGER:
        raise cursor.expected("a length or MAX")
    token = cursor.advance()
    try:
        return values.parse_int64(token.value)
    except ValueError:
        raise cursor.source.invalid(token.at, "Invalid length") from None


def _commit_timestamp_option(cursor: Cursor) -> bool:
    cursor.refuse({"LOCALITY_GROUP": "The option locality_group"})
    option = cursor.name()
    if option.text != "allow_commit_timestamp":
        raise cursor.source.invalid(option.at, f"Option: {option.text} is unknown")
    cursor.expect("=")
    if cursor.token.word not in ("TRUE", "FALSE", "NULL"):
        raise cursor.expected("true, false or null")
    return cursor.advance().word == "TRUE"
