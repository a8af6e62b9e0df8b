"""Schema statements."""

from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.ddl import clauses, tables
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.source import Source
from truespan.sql.parse.syntax import ddl as syntax

_LACKING = (
    *("SEARCH INDEX", "VECTOR INDEX", "CHANGE STREAM", "ROLE", "MODEL", "PROPERTY GRAPH"),
    *("LOCALITY GROUP", "PLACEMENT", "FUNCTION", "STATISTICS", "QUEUE"),
)
_UNSUPPORTED_STATEMENTS = {
    phrase: phrase
    for phrase in (
        *(
            f"{verb} {name}"
            for verb in ("CREATE", "CREATE OR REPLACE", "ALTER", "DROP")
            for name in _LACKING
        ),
        *("GRANT", "REVOKE", "ANALYZE"),
    )
}
_DROPPABLE = ("TABLE", "INDEX", "VIEW", "SEQUENCE", "SCHEMA")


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
    if cursor.accept("CREATE"):
        statement = _create(cursor)
    elif cursor.accept("ALTER"):
        statement = _alter(cursor)
    elif cursor.accept("DROP"):
        statement = _drop(cursor)
    elif cursor.accept("RENAME", "TABLE"):
        statement = syntax.RenameTables(cursor.comma_list(_rename))
    else:
        raise cursor.expected("a DDL statement")
    cursor.expect_end()
    return statement


def _create(cursor: Cursor) -> syntax.SchemaStatement:
    if cursor.accept("TABLE"):
        return tables.create_table(cursor)
    if cursor.token.word in ("UNIQUE", "NULL_FILTERED", "INDEX"):
        return _create_index(cursor)
    if cursor.token.word in ("OR", "VIEW"):
        return _create_view(cursor)
    if cursor.accept("SEQUENCE"):
        if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
        name, options = clauses.path(cursor), clauses.sequence_clauses(cursor)
        if cursor.accept("OPTIONS"):
            listed = clauses.options(cursor)
            if both := sorted(listed.keys() & options.keys()):
                raise cursor.invalid(f"{both[0]} is set by both a clause and an option")
            options |= listed
        return syntax.CreateSequence(name, if_not_exists, options)
    if cursor.accept("SCHEMA"):
        if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
        return syntax.CreateSchema(cursor.name().text, if_not_exists)
    if cursor.accept("PROTO", "BUNDLE"):
        return syntax.CreateProtoBundle(clauses.listed(cursor, clauses.path))
    raise cursor.expected("TABLE, INDEX, VIEW, SEQUENCE, SCHEMA or PROTO BUNDLE")


def _alter(cursor: Cursor) -> syntax.SchemaStatement:
    if cursor.accept("TABLE"):
        return syntax.AlterTable(clauses.path(cursor), tables.alteration(cursor))
    if cursor.accept("INDEX"):
        name = clauses.path(cursor)
        cursor.refuse({"SET OPTIONS": "OPTIONS on an index"})
        stores = clauses.one_of(cursor, "ADD", "DROP") == "ADD"
        cursor.expect("STORED", "COLUMN")
        return syntax.AlterIndex(name, cursor.name().text, stores)
    if cursor.accept("SEQUENCE"):
        if_exists, name = cursor.accept("IF", "EXISTS"), clauses.path(cursor)
        if cursor.accept("SET", "OPTIONS"):
            return syntax.AlterSequence(name, if_exists, clauses.options(cursor))
        return syntax.AlterSequence(name, if_exists, clauses.sequence_changes(cursor))
    if cursor.accept("PROTO", "BUNDLE"):
        inserted, updated, deleted = (
            clauses.listed(cursor, clauses.path) if cursor.accept(verb) else ()
            for verb in ("INSERT", "UPDATE", "DELETE")
        )
        return syntax.AlterProtoBundle(inserted, updated, deleted)
    if cursor.accept("DATABASE"):
        name = cursor.name().text
        cursor.expect("SET", "OPTIONS")
        return syntax.AlterDatabase(name, clauses.options(cursor))
    raise cursor.expected("TABLE, INDEX, SEQUENCE, PROTO BUNDLE or DATABASE")


def _drop(cursor: Cursor) -> syntax.SchemaStatement:
    if cursor.accept("PROTO", "BUNDLE"):
        return syntax.DropProtoBundle()
    kind = clauses.one_of(cursor, *_DROPPABLE)
    if_exists = cursor.accept("IF", "EXISTS")
    return syntax.DropObject(kind, clauses.path(cursor), if_exists)


def _rename(cursor: Cursor) -> tuple[str, str]:
    old = clauses.path(cursor)
    cursor.expect("TO")
    return old, clauses.path(cursor)


def _create_index(cursor: Cursor) -> syntax.CreateIndex:
    unique, null_filtered = cursor.accept("UNIQUE"), cursor.accept("NULL_FILTERED")
    cursor.expect("INDEX")
    if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
    name = clauses.path(cursor)
    cursor.expect("ON")
    table = clauses.path(cursor)
    cursor.refuse({"( (": "An index on an expression"})
    key = clauses.key(cursor)
    storing = clauses.names(cursor) if cursor.accept("STORING") else ()
    not_null: list[str] = []
    while cursor.accept("AND" if not_null else "WHERE"):
        not_null.append(cursor.name().text)
        cursor.expect("IS", "NOT", "NULL")
    is_interleaved = cursor.accept(",", "INTERLEAVE", "IN") or cursor.accept("INTERLEAVE", "IN")
    parent = clauses.path(cursor) if is_interleaved else None
    cursor.refuse(dict.fromkeys(("OPTIONS", ", OPTIONS"), "OPTIONS on an index"))
    return syntax.CreateIndex(
        name, if_not_exists, table, key, unique, null_filtered, storing, tuple(not_null), parent
    )


def _create_view(cursor: Cursor) -> syntax.CreateView:
    or_replace = cursor.accept("OR", "REPLACE")
    cursor.expect("VIEW")
    name = clauses.path(cursor)
    cursor.expect("SQL", "SECURITY")
    security = clauses.one_of(cursor, "INVOKER", "DEFINER")
    cursor.expect("AS")
    start = cursor.token.at
    while cursor.token.kind is not TokenKind.END and not cursor.sees(";"):
        cursor.advance()
    query = cursor.source.text[start : cursor.token.at].rstrip()
    return syntax.CreateView(name, or_replace, security, query)
